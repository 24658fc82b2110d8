"""The local directional Moran scatter plot."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import Tabular, counted, some
from pysal_aniso._warnings import announce, announced
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.resampling.seeds import Seed

from .attractors import Attractors
from .backtest import Backtest
from .bootstrap import bootstrap_p_values
from .field import Field
from .flips import flip_p_values
from .forecast import Forecast
from .lattice import as_points, check_extent
from .panel import read_panel
from .paths import Simulator
from .permutation import permutation_p_values
from .significance import FieldTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LDMS(Tabular):
    r"""The local directional Moran scatter plot: a vector field in Moran space.

    Every unit and pair of periods `tau` apart gives a vector, with origin
    :math:`z_j = (y, Wy)` and movement :math:`\Delta z_j`. The expected movement per
    period at a point :math:`z` is

    .. math::
        \mu(z) = \frac{1}{\tau} \sum_j \omega_j(z) \Delta z_j, \qquad
        \omega_j(z) \propto \max\{0, 1 - (z - z_j)' S^{-1} (z - z_j) / h^2\},

    where :math:`S` is the covariance of the origins and the weights sum to one
    (Fiaschi, Gianmoena and Parenti 2015).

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

    Attributes
    ----------
    vectors : DataFrame
        One row a unit and starting period: ``y, wy``, and ``dy, dwy`` per period.
    field : DataFrame
        One row a lattice point: ``y, wy``; ``dy, dwy`` per period, NaN with no vector
        in reach; and the number of ``units`` in reach.
    bandwidth : float
        The :math:`h` used.
    extent : tuple
        The limits of the lattice.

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
        Y: Any,
        w: Any,
        tau: int = 10,
        *,
        relative: bool = True,
        grid: int = 50,
        extent: Any = None,
        bandwidth: float | None = None,
        adaptive: bool = False,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        value: Hashable | None = None,
        match: str | None = None,
    ) -> None:
        self.tau, self.grid = check_count("tau", tau), check_count("grid", grid, 2)
        self.relative = check_flag("relative", relative)
        self.adaptive = check_flag("adaptive", adaptive)
        extent = None if extent is None else check_extent(extent)
        bandwidth = (
            None if bandwidth is None else check_number("bandwidth", bandwidth, 0)
        )
        panel = read_panel(Y, w, self.relative, unit, period, value, match)
        self._field = field = Field(
            panel, self.tau, self.grid, extent, bandwidth, self.adaptive
        )
        self.vectors = panel.stacked(
            np.dstack(field.vectors), field.windows[0], ["y", "wy", "dy", "dwy"]
        )
        self.bandwidth, self.extent = field.bandwidth, field.extent
        self.field = field.table()

    def predict(self, points: Any) -> np.ndarray | pd.DataFrame:
        """The expected movement per period at any points.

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
        moves = self._field.smoother.at(as_points(points))
        if isinstance(points, pd.DataFrame):
            return pd.DataFrame(moves, points.index, ["dy", "dwy"])
        return moves

    def probabilities(self, points: Any = None) -> sparse.csr_array:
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
        points = self._field.lattice.points if points is None else as_points(points)
        blocks = [smoother.probabilities(block) for block in smoother.blocks(points)]
        numbers = np.arange(len(smoother)).reshape(smoother.units, -1)
        order = self._field.panel.alignment.to_caller(numbers).ravel()
        return sparse.vstack(blocks, format="csr")[:, order].sorted_indices()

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
        check_choice("resample", resample, ("periods", "units", "vectors"))
        replications = check_count("replications", replications)
        least = 2 if resample == "units" else 1
        tested = self._tested(check_count("min_units", min_units, least))
        subject = "Significant movement"
        if resample == "periods":
            return self._flip(subject, min_units, replications, seed, n_jobs, False)
        p_values = bootstrap_p_values(
            self._field, tested, resample, replications, seed, n_jobs
        )
        method = f"{counted(replications, 'bootstrap resample')} of {resample}"
        note = (
            "Shocks that units share overstate significance."
            if resample == "units"
            else "Resampling vectors overstates significance."
        )
        return FieldTest(self._field, min_units, p_values, subject, method, note)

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
        seed : int or Generator, optional
            The source of randomness.
        resample : {"periods", "units"}
            ``"periods"`` takes from every step what the period and the unit's own y
            explain, and flips the sign of each period's whole cross-section of the
            rest. It allows for shocks that units share, and needs seven periods.
            ``"units"`` shuffles the units' series over the map, so shared shocks and
            clustered levels count as dependence too.
        min_units : int
            Points with fewer units in reach get no p-value. A shuffled map counts at
            a point only if it has as many there.
        n_jobs : int
            The number of workers. It does not change the result.

        Returns
        -------
        FieldTest
            With ``table``, ``adjusted``, ``significant()`` and ``plot()``.
        """
        check_choice("resample", resample, ("periods", "units"))
        permutations = check_count("permutations", permutations)
        tested = self._tested(check_count("min_units", min_units))
        subject = "Local spatial dependence"
        if resample == "periods":
            return self._flip(subject, min_units, permutations, seed, n_jobs, True)
        p_values, usable = announced(
            permutation_p_values(
                self._field, tested, min_units, permutations, seed, n_jobs
            )
        )
        note = "Shocks that units share count as dependence."
        if weak := int((usable < 39).sum()):
            note += (
                f" At {counted(weak, 'point')} too few shuffled maps have enough units "
                "for p to reach 0.05; where none has, p is NaN."
            )
        method = f"{counted(permutations, 'permutation')} of units"
        return FieldTest(self._field, min_units, p_values, subject, method, note)

    def _flip(
        self,
        subject: str,
        min_units: int,
        flips: int,
        seed: Seed,
        n_jobs: int,
        given_own_level: bool,
    ) -> FieldTest:
        p_values, cautions = flip_p_values(
            self._field, self._tested(min_units), flips, seed, n_jobs, given_own_level
        )
        announce(cautions)
        method = f"{counted(flips, 'sign flip')} of whole periods"
        note = " ".join(map(str, cautions)) or "It allows for shocks that units share."
        return FieldTest(self._field, min_units, p_values, subject, method, note)

    def _tested(self, min_units: int) -> np.ndarray:
        if (most := self._field.units.max()) < min_units:
            raise ValueError(
                f"No lattice point has min_units={min_units} units in reach; the most "
                f"is {most}. Use a larger bandwidth, or lower min_units "
                "and trust the p-values less."
            )
        return self._field.units >= min_units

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
        alpha: float = 0.05,
        resample: str = "periods",
        n_jobs: int = 1,
    ) -> Forecast:
        """Simulate the cross-section ``steps * tau`` periods after the last.

        In a step each unit moves by the field at the nearest lattice point that has an
        estimate, plus a shock. Then y is rescaled to mean one, if it is `relative`, and
        Wy is computed anew.

        Parameters
        ----------
        steps : int
            The number of steps of `tau` periods.
        replications : int
            The number of simulated futures.
        seed : int or Generator, optional
            The source of randomness.
        alpha : float
            The bands and intervals have level ``1 - alpha``.
        resample : {"periods", "vectors"}
            ``"periods"`` gives every future its own draw of the field's error, and
            builds shocks from whole periods' cross-sections, so that units keep their
            own variances and move together. ``"vectors"`` is the paper's forecast:
            each unit draws an observed vector on its own, with the kernel weights.
            Its intervals are too narrow.
        n_jobs : int
            The number of workers. It does not change the result.

        Returns
        -------
        Forecast
            With ``table``, ``density``, ``draws`` and plots.
        """
        steps, alpha = check_count("steps", steps), check_number("alpha", alpha, 0, 1)
        laws, last = Simulator.of(self._field, resample), self._field.panel.y[:, -1]
        futures = announced(laws.run(last, steps, replications, seed, n_jobs))
        return Forecast(self._field, futures, steps, 1 - alpha, resample)

    def backtest(
        self,
        steps: int = 1,
        replications: int = 1000,
        seed: Seed = None,
        *,
        split: Any = None,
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
            The number of steps of `tau` periods in each forecast.
        replications : int
            The number of simulated futures in each forecast.
        seed : int or Generator, optional
            The source of randomness.
        split : label, optional
            The last period of the fit. By default the latest possible.
        resample : {"periods", "vectors"}
            As in `forecast`. The stochastic kernel always draws units on their own, so
            ``"vectors"`` shows what space alone adds to it.
        n_jobs : int
            The number of workers. It does not change the result.

        Returns
        -------
        Backtest
            With ``table`` and ``scores``.
        """
        steps = check_count("steps", steps)
        replications = check_count("replications", replications, 2)
        return Backtest(self._field, split, steps, replications, seed, resample, n_jobs)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Any = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw the field, and the units in the last period.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        labels : bool or list
            True to name every unit, or the units to name.
        scale : float, optional
            The number of periods of movement that an arrow shows. By default arrows
            fill the space between them, the longest few are shortened, and those that
            rest on fewer than 10 units show only their direction.
        every : int, optional
            Draw every n-th lattice point along each axis. By default about 25 a side.
        """
        from pysal_aniso.plotting.field import plot_field

        return plot_field(self._field.picture(), ax, labels, scale, every)

    def plot_vectors(
        self,
        ax: "Axes | None" = None,
        *,
        labels: Any = False,
        scale: float | None = None,
    ) -> "Axes":
        """Draw the observed vectors. The options are those of `plot`."""
        from pysal_aniso.plotting.field import plot_observed

        return plot_observed(
            self._field.picture(), self.vectors.to_numpy(), self.tau, ax, labels, scale
        )

    def _caption(self) -> str:
        periods, units = self._field.panel.periods, len(self._field.panel)
        return (
            f"Local directional Moran scatter plot: {counted(units, 'unit')}"
            f", {periods[0]} to {periods[-1]}, tau = {self.tau}"
        )

    def _frame(self) -> pd.DataFrame:
        return self.vectors.agg(["mean", "std", "min", "max"])

    def _remark(self) -> str:
        panel = self._field.panel
        remark = (
            f"{counted(len(self.vectors), 'vector')}, with movement per period; "
            f"{'adaptive' if self.adaptive else 'fixed'} bandwidth "
            f"{self.bandwidth:.3g}; estimates at {(self._field.units > 0).sum():,} of "
            f"{len(self.field):,} lattice points."
        )
        unused = panel.periods.delete(np.union1d(*self._field.windows))
        if len(unused):
            remark += f" No period is tau away from {some(unused)}."
        return remark
