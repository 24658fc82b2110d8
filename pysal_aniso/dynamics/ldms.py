"""The local directional Moran scatter plot."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from pysal_aniso._display import (
    Block,
    Tabular,
    counted,
    paragraph_block,
    some,
    table_block,
)
from pysal_aniso._limits import require_memory
from pysal_aniso._warnings import announced
from pysal_aniso.inputs.argument_types import (
    PanelRegressors,
    TableLike,
    UnitChoice,
    WeightsLike,
)
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.inputs.panel_regressors import Layout
from pysal_aniso.plotting.records import Look
from pysal_aniso.resampling.runner import Job
from pysal_aniso.resampling.seeds import Seed

from .attractors import Attractors
from .covariates.reading import read_covariates, read_future
from .field import Field, FieldOptions, has_logarithms
from .forecasting.backtest import Backtest
from .forecasting.forecast import Forecast
from .inference.effects import effects_table
from .inference.significance import FieldTest, dependence_test, movement_test
from .lattice import as_points, check_extent
from .panel import read_moran_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LDMS(Tabular):
    r"""The local directional Moran scatter plot: a vector field in Moran space.

    Every unit and pair of periods `tau` apart gives a vector, with origin
    :math:`z_j = (y, Wy)` and movement :math:`\Delta z_j`. The expected movement per
    unit of time, such as a year, at a point :math:`z` is

    .. math::
        \mu(z) = \frac{1}{\tau} \sum_j \omega_j(z) \Delta z_j, \qquad
        \omega_j(z) \propto \max\{0, 1 - (z - z_j)' S^{-1} (z - z_j) / h^2\},

    where :math:`S` is the covariance of the origins and the weights sum to one
    (Fiaschi, Gianmoena and Parenti 2015). With covariates, a unit's movement is
    :math:`\mu(z) + x'b` plus an error, and the field is net of :math:`x'b`.

    Parameters
    ----------
    Y : array, DataFrame or Series
        Units x periods; or long data, with `unit`, `period` and `value`, or as a
        Series indexed by (unit, period).
    w : W, Graph or sparse matrix
        Spatial weights without islands, used as given.
    tau : int
        The span of a vector, in the unit of the period labels: with years as labels,
        10 means ten years however the columns are spaced. The columns of a bare array
        count as consecutive.
    x : Series, DataFrame, dict, array or column names, optional
        Covariates, matched to `Y` by label. A fixed one is a Series by unit, or a
        column of a DataFrame by unit. One that varies is a DataFrame of units x
        periods, is indexed by (unit, period), or is a column of a long `Y`. A dict
        names any mix of these. Text and categoricals are categories. A vector's x is
        the mean from its start up to, but not including, its end.
    log : bool, optional
        Move in logarithms, so that forecasts are positive. Movements and slopes are
        then growth rates, and Wy is the neighbours' geometric mean. Positions, extents
        and forecasts stay on the scale of y. This is the default where every value is
        positive and the rows of `w` sum to one. Otherwise steps add up, and stop at
        zero if no value is negative. False is the paper's form: they add up freely.
    relative : bool
        Divide each period by its mean.
    grid : int
        The number of lattice points along each axis.
    extent : tuple, optional
        ``(y_low, y_high, wy_low, wy_high)``, or ``(low, high)`` for both axes. By
        default, the range of the data without far outliers.
    bandwidth : float, optional
        :math:`h`, in standard deviations. By default :math:`2.40 m^{-1/6}` for
        :math:`m` vectors.
    adaptive : bool
        Widen the kernels of vectors in sparse regions, by Silverman's rule.
    unit, period, value : label, optional
        The columns of long data.
    match : {"label", "position"}, optional
        As for :class:`SpatialModel`.
    missing_codes : "auto" or list of float
        Numbers that stand for a missing value in `Y` or `x`, and so are refused.
        "auto" finds the usual ones, such as -9999. ``[]`` says that all are real.

    Attributes
    ----------
    vectors : DataFrame
        One row a unit and starting period: ``y, wy``, and ``dy, dwy`` per unit of
        time. With covariates, also ``dy_net, dwy_net``, which the field averages.
    field : DataFrame
        One row a lattice point: ``y, wy``; ``dy, dwy`` per unit of time, NaN with no
        vector in reach; and the number of ``units`` in reach.
    effects : DataFrame
        One row a covariate or category: the ``coefficient``, which is what one more
        of it adds to dy; its ``std_err``; the 95% interval, ``ci_lower`` and
        ``ci_upper``; and the ``p_value``. They allow for shocks that units share.
    bandwidth : float
        The :math:`h` used.
    extent : tuple
        The limits of the lattice.
    log : bool
        Whether movement is in logarithms.

    Examples
    --------
    >>> import libpysal, pandas as pd, pysal_aniso as aniso
    >>> income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"))
    >>> w = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read()
    >>> w.transform = "r"
    >>> ldms = aniso.LDMS(income.loc[:, "1929":].to_numpy(), w, tau=10)
    >>> len(ldms.vectors)
    3408
    >>> (ldms.predict([[0.6, 0.7], [1.5, 1.3]]) > 0).tolist()  # the poor catch up
    [[True, True], [False, False]]
    >>> list(ldms.bootstrap(seed=0).table)
    ['y', 'wy', 'dy', 'dwy', 'units', 'p_y', 'p_wy']
    >>> ldms.forecast(steps=2, replications=100, seed=0).draws.shape
    (100, 48)
    """

    def __init__(
        self,
        Y: TableLike,
        w: WeightsLike,
        tau: int = 10,
        *,
        x: PanelRegressors | None = None,
        log: bool | None = None,
        relative: bool = True,
        grid: int = 50,
        extent: ArrayLike | None = None,
        bandwidth: float | None = None,
        adaptive: bool = False,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        value: Hashable | None = None,
        match: str | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> None:
        self.tau, self.grid = check_count("tau", tau), check_count("grid", grid, 2)
        self.relative = check_flag("relative", relative)
        self.adaptive = check_flag("adaptive", adaptive)
        panel = read_moran_panel(
            Y, w, self.relative, unit, period, value, match, missing_codes
        )
        self.log = has_logarithms(panel) if log is None else check_flag("log", log)
        if bandwidth is not None:
            bandwidth = check_number("bandwidth", bandwidth, 0)
        options = FieldOptions(
            tau=self.tau,
            grid=self.grid,
            extent=None if extent is None else check_extent(extent),
            bandwidth=bandwidth,
            adaptive=self.adaptive,
            log=self.log,
            log_is_given=log is not None,
        )
        self._layout = Layout(panel.alignment.index, unit, period)
        self._missing_codes = missing_codes
        covariates = None
        if x is not None:
            layout = Layout(panel.alignment.index, unit, period, Y)
            covariates = read_covariates(x, panel, layout, missing_codes)
        self._field = field = Field(panel, options, covariates)
        self.vectors, self.field = field.vectors_table(), field.table()
        self.bandwidth, self.extent = field.bandwidth, field.extent
        self.effects = announced(effects_table(field))

    def predict(self, points: TableLike) -> np.ndarray | pd.DataFrame:
        """The expected movement per unit of time at any points.

        Parameters
        ----------
        points : array or DataFrame
            m x 2 values of (y, Wy), or a DataFrame with columns ``y`` and ``wy``.

        Returns
        -------
        ndarray or DataFrame
            m x 2 values of (dy, dWy), NaN with no vector in reach. A DataFrame gives a
            DataFrame with its index.
        """
        moves = self._field.smoother.at(self._points(points))
        if isinstance(points, pd.DataFrame):
            return pd.DataFrame(moves, points.index, ["dy", "dwy"])
        return moves

    def probabilities(self, points: TableLike | None = None) -> sparse.csr_array:
        r"""The probability :math:`\omega_j(z)` of each observed movement at each point.

        Parameters
        ----------
        points : array or DataFrame, optional
            As in `predict`. By default the lattice.

        Returns
        -------
        scipy.sparse.csr_array
            One row a point and one column a row of `vectors`. A row sums to one, or
            is empty if no vector is in reach.
        """
        smoother = self._field.smoother
        points = self._field.lattice.points if points is None else self._points(points)
        pairs = smoother.in_reach(points)
        work = f"The probabilities are about {pairs:,.0f} numbers"
        require_memory(24 * pairs, work, "Ask for fewer points.")
        blocks = [smoother.probabilities(block) for block in smoother.blocks(points)]
        numbers = np.arange(len(smoother)).reshape(smoother.units, -1)
        order = self._field.panel.alignment.to_caller(numbers).ravel()
        return sparse.vstack(blocks, format="csr")[:, order].sorted_indices()

    def _points(self, points: TableLike) -> np.ndarray:
        return self._field.from_user(as_points(points), "points")

    def bootstrap(
        self,
        replications: int = 300,
        resample: str = "periods",
        seed: Seed = None,
        *,
        min_units: int = 10,
        n_jobs: int = 1,
    ) -> FieldTest:
        """Test each component of the expected movement against zero.

        Parameters
        ----------
        replications : int
            The number of resamples.
        resample : {"periods", "units", "vectors"}
            ``"periods"`` flips the sign of each period's whole cross-section of steps,
            so it allows for shocks that units share. It needs seven periods.
            ``"units"`` draws whole units, and so takes them as independent.
            ``"vectors"`` is the paper's test. It takes a unit's overlapping vectors
            as independent too, and finds movement where there is none.
        seed : int or Generator, optional
            The source of randomness.
        min_units : int
            Points with fewer units in reach get no p-value.
        n_jobs : int
            The number of workers. It does not change the result.

        Returns
        -------
        FieldTest
            With ``table``, ``adjusted``, ``significant()`` and ``plot()``.
        """
        job = Job("replications", replications, seed, n_jobs)
        return movement_test(self._field, job, resample=resample, min_units=min_units)

    def permute(
        self,
        permutations: int = 300,
        seed: Seed = None,
        *,
        resample: str = "periods",
        min_units: int = 10,
        n_jobs: int = 1,
    ) -> FieldTest:
        """Test for local spatial dependence, in each component.

        The null hypothesis is that neighbours do not matter for a unit's expected
        movement, which may still depend on its own y.

        Parameters
        ----------
        permutations : int
            The number of random rearrangements.
        resample : {"periods", "units"}
            ``"periods"`` takes from every step what the period and the unit's own y
            explain, and flips the sign of each period's whole cross-section of the
            rest. It allows for shocks that units share, and needs seven periods.
            ``"units"`` shuffles the units' series over the map, so shared shocks and
            clustered levels count as dependence too.
        min_units : int
            Points with fewer units in reach get no p-value. A shuffled map counts at
            a point only if it has as many there.
        seed, n_jobs
            As in `bootstrap`.

        Returns
        -------
        FieldTest
            With ``table``, ``adjusted``, ``significant()`` and ``plot()``.
        """
        job = Job("permutations", permutations, seed, n_jobs)
        return dependence_test(self._field, job, resample=resample, min_units=min_units)

    def attractors(self) -> Attractors:
        r"""Find the regions of steadiness, and which units flow to each.

        An attractor is a stable zero of the field. Paths :math:`\dot z = \mu(z)` are
        followed from each unit's last position and from each lattice point. This
        describes the estimate and is no test: noise has attractors too.

        Returns
        -------
        Attractors
            With ``table``, ``membership``, ``basins`` and ``plot()``.
        """
        return Attractors(self._field)

    def forecast(
        self,
        steps: int = 5,
        replications: int = 1000,
        seed: Seed = None,
        *,
        x: PanelRegressors | None = None,
        hold: bool = False,
        alpha: float = 0.05,
        resample: str = "periods",
        n_jobs: int = 1,
    ) -> Forecast:
        """Simulate the cross-section at the time ``steps * tau`` after the last period.

        In a step each unit moves by the field at the nearest lattice point that has an
        estimate, plus the effect of its covariates and a shock. Then y is rescaled to
        mean one, if it is `relative`, and Wy is computed anew.

        Parameters
        ----------
        steps : int
            The number of steps of `tau`.
        replications : int
            The number of simulated futures.
        x : Series, DataFrame, dict or array, optional
            Future covariates, in the forms and under the names of the fit: one value
            a unit for the whole horizon, or values by period from the last period of
            `Y` on. Each holds until the next. Fixed covariates may be left out.
        hold : bool
            Where `x` does not give the future of a covariate that varies, keep its
            last value. The forecast is then of that scenario alone.
        alpha : float
            The bands and intervals have level ``1 - alpha``.
        resample : {"periods", "vectors"}
            ``"periods"`` gives every future its own draw of the field's error, and
            builds shocks from whole periods' cross-sections, so that units keep their
            own variances and move together. ``"vectors"`` is the paper's forecast:
            each unit draws an observed vector on its own, with the kernel weights.
            Its intervals are too narrow.
        seed, n_jobs
            As in `bootstrap`.

        Returns
        -------
        Forecast
            With ``table``, ``density``, ``draws`` and plots.
        """
        field, future = self._field, None
        steps, alpha = check_count("steps", steps), check_number("alpha", alpha, 0, 1)
        if field.covariates is not None:
            horizon = steps * self.tau
            future = read_future(
                x,
                field.covariates,
                field.panel,
                self._layout,
                self._missing_codes,
                horizon,
            )
            if not check_flag("hold", hold):
                future.require_known()
        elif x is not None:
            raise ValueError("The field has no covariates. Pass x to LDMS itself too.")
        job = Job("replications", replications, seed, n_jobs)
        return Forecast(
            field, future, job, steps=steps, level=1 - alpha, resample=resample
        )

    def backtest(
        self,
        steps: int = 1,
        replications: int = 1000,
        seed: Seed = None,
        *,
        split: Hashable | None = None,
        x: str = "held",
        resample: str = "periods",
        n_jobs: int = 1,
    ) -> Backtest:
        r"""Fit on the periods up to `split`, and score forecasts of later ones.

        That one fit forecasts from `split` and from each later period whose outcome is
        known. The field, the stochastic kernel and "no change" are scored by the
        continuous ranked probability score of each unit's forecast :math:`X`,

        .. math:: \mathrm{CRPS} = E|X - y| - E|X - X'| / 2.

        Parameters
        ----------
        steps : int
            The number of steps of `tau` in each forecast.
        replications : int
            The number of simulated futures in each forecast.
        split : label, optional
            The last period of the fit. By default the latest possible.
        x : {"held", "observed"}
            Whether a forecast holds the covariates at their values at its start, or is
            told their later ones. Their slopes are fitted up to `split` either way.
        resample : {"periods", "vectors"}
            As in `forecast`. The stochastic kernel always draws units on their own, so
            ``"vectors"`` shows what space alone adds to it.
        seed, n_jobs
            As in `bootstrap`.

        Returns
        -------
        Backtest
            With ``table`` and ``scores``.
        """
        check_count("replications", replications, 2)
        return Backtest(
            self._field,
            Job("replications", replications, seed, n_jobs),
            split=split,
            steps=check_count("steps", steps),
            observed_x=check_choice("x", x, ("held", "observed")) == "observed",
            resample=resample,
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        labels: UnitChoice = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw the field, and the units in the last period.

        The view is of those units and of the points with 10 units in reach, or else of
        the `extent`, if one was given.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        labels : bool or list
            True to name every unit, or the units to name.
        scale : float, optional
            The time that an arrow spans, in the unit of the period labels. By default
            arrows fill the space between them, the longest few are shortened, and those
            that rest on fewer than 10 units show only their direction.
        every : int, optional
            Draw every n-th lattice point along each axis. By default about 20 a side.
        """
        from pysal_aniso.plotting.dynamics.vector_field import plot_field

        look = Look(labels=labels, scale=scale, every=every)
        return plot_field(self._field.picture(), ax, look)

    def plot_comparison(
        self,
        ax: "Sequence[Axes] | np.ndarray | None" = None,
        *,
        labels: UnitChoice = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> np.ndarray:
        """Draw the field without the covariates, and beside it the field net of them.

        Both have the same view and scale. `ax` is a pair of axes, as is the result. The
        other options are those of `plot`.
        """
        from pysal_aniso.plotting.dynamics.vector_field import plot_comparison

        field = self._field
        if field.covariates is None:
            raise ValueError("There is no field to compare with. Pass x to LDMS.")
        plain = Field(field.user_panel, field.options, None)
        look = Look(labels=labels, scale=scale, every=every)
        return plot_comparison(plain.picture(), field.picture(), ax, look)

    def plot_vectors(
        self,
        ax: "Axes | None" = None,
        *,
        labels: UnitChoice = False,
        scale: float | None = None,
    ) -> "Axes":
        """Draw the observed vectors. The options are those of `plot`."""
        from pysal_aniso.plotting.dynamics.vector_field import plot_observed

        look = Look(labels=labels, scale=scale)
        return plot_observed(
            self._field.picture(), ax, look, vectors=self.vectors, tau=self.tau
        )

    def _caption(self) -> str:
        periods, units = self._field.panel.periods, len(self._field.panel)
        tau = self._field.timeline.span_text(self.tau)
        return (
            f"Local directional Moran scatter plot: {counted(units, 'unit')}"
            f", {periods[0]} to {periods[-1]}, tau = {tau}"
        )

    def _frame(self) -> pd.DataFrame:
        return self.vectors.agg(["mean", "std", "min", "max"])

    def _remark(self) -> str:
        panel, movement = self._field.panel, "growth" if self.log else "movement"
        remark = (
            f"{counted(len(self.vectors), 'vector')}, with {movement} per "
            f"{self._field.time_unit}; "
            f"{'adaptive' if self.adaptive else 'fixed'} bandwidth "
            f"{self.bandwidth:.3g}; estimates at {(self._field.units > 0).sum():,} of "
            f"{len(self.field):,} lattice points."
        )
        unused = panel.periods.delete(np.union1d(*self._field.windows))
        if len(unused):
            remark += f" No period is tau away from {some(unused)}."
        return remark

    def _blocks(self, notebook: bool) -> list[Block]:
        blocks = super()._blocks(notebook)
        if self._field.covariates is not None:
            lead = f"{self._field.net_remark} Their slopes, with 95% intervals:"
            blocks += [paragraph_block(lead, width=88), table_block(self.effects, 60)]
        return blocks
