"""The dynamic panel model, which tells from where things travel."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._limits import require_draws
from pysal_aniso._warnings import Caution, announce, announced
from pysal_aniso.inputs.argument_types import GeometryLike, PanelRegressors, TableLike
from pysal_aniso.inputs.labels import Alignment, is_positional
from pysal_aniso.inputs.missing_codes import MissingCodes, columns_without_codes
from pysal_aniso.inputs.options import check_count, check_number
from pysal_aniso.inputs.panel_matching import match_panel
from pysal_aniso.inputs.panel_regressors import Layout, as_regressors, stacked
from pysal_aniso.inputs.panels import as_panel
from pysal_aniso.inputs.values import Table
from pysal_aniso.regression.design.coming_periods import coming_periods
from pysal_aniso.regression.design.families import refuses_panel_family
from pysal_aniso.regression.design.family_advice import response_cautions
from pysal_aniso.regression.design.sample import locations_of
from pysal_aniso.regression.estimators.spacetime.fit import SpaceTimeFit, fit_spacetime
from pysal_aniso.regression.estimators.spacetime.forecast import Forecaster, backtest
from pysal_aniso.regression.estimators.spacetime.travel import ANY_DIRECTION
from pysal_aniso.regression.estimators.spacetime.velocity import Covariances
from pysal_aniso.regression.inference.hypotheses import ISOTROPY, HypothesisTest
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.direction import Direction
from pysal_aniso.regression.results.summary import compose
from pysal_aniso.weights.directional import ModelWeights, as_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SpaceTime(Coefficients):
    r"""A panel in which each unit follows its neighbours' past, by direction.

    .. math::
        y_t = a + \sum_{l} \Big(\tau_l I + \sum_j g_{lj} W_j\Big) y_{t-l}
        + X_t \beta + u_t, \qquad u_t = \lambda W u_t + e_t

    Each unit has its own effect :math:`a`, and its own trend and season if the data
    clearly have them. Travel is also looked for beyond the links, and where it outruns
    them, forecasts and shocks follow its velocity.

    The estimates are corrected for the bias of short panels. Standard errors, tests and
    intervals allow for unequal variances and for any correlation between the shocks of
    one period, and refer to Student's t and Hotelling's T². Cells and whole periods may
    be missing.

    Parameters
    ----------
    Y : DataFrame, Series or array
        Units x periods, or long data with ``unit``, ``period`` and ``value``. Labels
        that are numbers or dates give the order of time and show absent periods. Dates
        and years also tell a season from a cycle that travels.
    w : weights
        :class:`FourierWeights`, or :class:`SectorWeights` with an even number of
        sectors. Other weights give a fit and forecasts, but no source or speed. A dict
        with a matrix and its transpose can also be tested for travel.
    x : optional
        Regressors, without a constant. For wide data: a table like ``Y``, a list or
        dict of them, or an array of units x periods x regressors. For long data also
        column names, or a table with the rows of ``Y``.
    offset : optional
        One more regressor, given as ``x`` is, whose slope is fixed at 1.
    lags : int
        How many earlier periods count.
    unit, period, value : column names, optional
    match, missing_codes
        As for :class:`SpatialModel`.
    latex : bool
        Write the estimates in ``summary`` as LaTeX.

    Attributes
    ----------
    params : Series
        ``own_lag1`` is :math:`\tau_1` and ``cos1_lag1`` a g; then the regressors and
        ``lambda``.
    betas : (k, 1) array
        The values of ``params``, in spreg's shape.
    name_x, name_y : list of str, str
        Names of ``betas``; and ``value``, or else "Y".

    Examples
    --------
    >>> import numpy as np, pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.FourierWeights(w, plots, 1)
    >>> from_west = 0.2 * dw.sparse("mean") - 0.2 * dw.sparse("cos1")
    >>> Y = np.random.default_rng(0).normal(size=(500, 30))
    >>> for t in range(1, 30):
    ...     Y[:, t] += from_west @ Y[:, t - 1]
    >>> model = aniso.SpaceTime(Y, dw)
    >>> model.travel_test().p_value < 0.001, round(model.source / 45) * 45
    (True, 180)
    """

    _latex, _has_period_labels = False, True
    _of_data: Sequence[Caution] = ()

    @refuses_panel_family
    def __init__(
        self,
        Y: TableLike,
        w: ModelWeights,
        x: PanelRegressors | None = None,
        *,
        offset: TableLike | Hashable | None = None,
        lags: int = 1,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        value: Hashable | None = None,
        match: str | None = None,
        missing_codes: MissingCodes = "auto",
        latex: bool = False,
    ) -> None:
        self._latex = bool(latex)
        lags = check_count("lags", lags)
        panel, terms = as_panel(Y, unit, period, value), as_terms(w)
        panel.require_finite(allow_missing=True)
        assumed, periods = panel.check_time_order(), panel.periods
        alignment = match_panel(panel, terms.neighbours, match)
        announce([*assumed, *alignment.cautions])
        layout = Layout(alignment.index, unit, period, Y)
        tables = as_regressors(x, layout)
        offsets = _one_offset(as_regressors(offset, layout))
        name_y = "Y" if value is None else str(value)
        columns = len(periods) if is_positional(periods) else periods
        values = stacked(tables, alignment.index, columns)
        fixed = stacked(offsets, alignment.index, columns)
        everything = np.dstack([panel.values, values, fixed])
        names = [name_y, *tables, *offsets]
        everything, codes = columns_without_codes(
            names, everything, alignment.index, missing_codes
        )
        y, values, fixed = np.dsplit(everything, [1, 1 + len(tables)])
        codes += response_cautions(y[..., 0], name_y, None, "panel")
        announce(codes)
        fit = fit_spacetime(
            terms,
            alignment.to_weights(y[..., 0]),
            alignment.to_weights(values),
            periods,
            lags,
            list(tables),
            alignment.to_weights(fixed[..., 0]) if offsets else None,
        )
        self._has_period_labels, self._of_data = panel.columns is not None, codes
        self._show(fit, alignment, name_y, missing_codes, (unit, period))
        announce(fit.cautions)

    def _show(
        self,
        fit: SpaceTimeFit,
        alignment: Alignment,
        name_y: str,
        missing_codes: MissingCodes,
        keys: tuple[Hashable, Hashable] = (None, None),
    ) -> Self:
        self._fit, self._alignment, self._keys = fit, alignment, keys
        found, self.name_y, self._missing_codes = fit.estimate, name_y, missing_codes
        values = np.append(found.values, found.shocks.lam)
        self._tabulate([*fit.series.names, "lambda"], values, found.covariance)
        self._df = found.covariance.df
        return self

    @property
    def source(self) -> float | None:
        """Where influence comes from, in degrees anticlockwise from east, in [0, 360).

        It means nothing unless :meth:`travel_test` rejects. None if the weights cannot
        give one.
        """
        source = self._fit.travel.source
        return None if source is None else source.angle

    @property
    def source_interval(self) -> tuple[float, float] | None:
        """The 95% interval, anticlockwise from its first limit to its second.

        It does not wrap: ``lower <= source <= upper``, so a limit may lie below 0 or
        above 360. It is ``(0, 360)``, any direction, without clear evidence of travel.
        """
        return self._fit.travel.interval

    @property
    def speed(self) -> float | None:
        """How far the pattern moves in a period, in the unit of other distances.

        That is km on the globe. None without clear travel, or if no velocity fits.
        """
        velocity = self._fit.travel.velocity
        return None if velocity is None else velocity.speed

    @property
    def speed_interval(self) -> tuple[float, float] | None:
        """The 95% interval: from 0 if too slow to measure, and to inf if too fast."""
        velocity = self._fit.travel.velocity
        return None if velocity is None else velocity.limits

    def travel_test(self) -> HypothesisTest:
        """Test that nothing travels, on the links and at several distances.

        The statistic is Wald's at the strongest of the :attr:`scales`, and the p-value
        allows for them all. It is NaN if there are too few periods for the odd terms.
        """
        if (test := self._fit.travel.test) is None:
            raise ValueError(
                "These weights do not tell a direction from its opposite, so travel"
                " cannot be tested. Use FourierWeights with the first harmonic,"
                " SectorWeights with an even number of sectors, or a dict with a matrix"
                " and its transpose."
            )
        return test

    @property
    def scales(self) -> pd.DataFrame:
        """The tests of travel: the links' first, and then one for each distance.

        The columns are ``distance``, ``source`` and ``p_adjusted``, which allows for
        all the rows. The links' distance is their mean length.
        """
        rows = [
            [
                own.distance,
                own.bearing.angle if own.bearing else np.nan,
                own.test.p_value,
            ]
            for own in self._fit.travel.scales
        ]
        names = pd.Index(["links", *range(1, len(rows))][: len(rows)], name="scale")
        return pd.DataFrame(rows, names, ["distance", "source", "p_adjusted"], float)

    @property
    def finding(self) -> str:
        """Whether anything travels, from where and how fast, in words."""
        return self._fit.finding

    def _caption(self) -> str:
        units, periods = self._fit.series.y.shape
        return f"SpaceTime: {counted(units, 'unit')}, {counted(periods, 'period')}"

    @property
    def summary(self) -> str:
        """The fit, its tests, cautions and finding as text."""
        fit, series, tests = self._fit, self._fit.series, {}
        facts = {
            "Dependent Variable": self.name_y,
            "Units": series.terms.n,
            "Periods": fit.calendar.length,
            "Lags": series.lags,
            "Observations used": int(series.used.sum()),
            "Cells missing": f"{np.isnan(series.y).mean():.1%}",
            "Degrees of freedom": fit.estimate.covariance.df,
            "Persistence of a shock": fit.estimate.transition.growth,
        }
        travel, rows = fit.travel.test, series.terms.division.isotropy
        if travel is not None:
            tests["No travel (Wald)"] = travel
        if len(rows) > len(fit.travel.odd):
            tests["Isotropic time lag (Wald)"] = fit.travel.test_of(rows, ISOTROPY)
        method = (
            "Standard errors are clustered by period, and probabilities are from"
            " Student's t and Hotelling's T-squared."
        )
        title = "SPACE-TIME LAG WITH UNIT EFFECTS"
        notes = [*self._of_data, *fit.cautions, method]
        return compose(
            title, facts, self.output, tests, [], notes, self.finding, latex=self._latex
        )

    def forecast(
        self,
        steps: int = 1,
        x: PanelRegressors | None = None,
        *,
        offset: TableLike | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Forecast the periods after the last.

        The intervals allow for the shocks to come, for the error of the coefficients
        and the unit effects, and for gaps in the last periods.

        Parameters
        ----------
        steps : int
        x : optional
            The regressors in those periods, if the model has any: as for wide data, or
            a long table with the columns of the unit, the period and the regressors.
            Labelled periods are matched by label, and may include others.
        offset : optional
            The offset in those periods, if the model has one.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            By unit and step: ``mean``, ``std_err``, ``ci_lower`` and ``ci_upper``.
        """
        steps, alpha = check_count("steps", steps), check_number("alpha", alpha, 0, 1)
        fit, units = self._fit, self._alignment.index
        require_draws(steps, "steps", kept=4 * len(units))
        run = Forecaster(fit.travel.forecasting, fit.series)
        coming = self._coming_x(x, steps), self._coming_offset(offset, steps)
        parts = run(fit.calendar.length - 1, *coming, alpha)
        values = self._alignment.to_caller(np.moveaxis(parts, 0, -1)).reshape(-1, 4)
        keys = [units.to_flat_index(), range(1, steps + 1)]
        index = pd.MultiIndex.from_product(keys, names=[units.name or "unit", "step"])
        return pd.DataFrame(values, index, ["mean", "std_err", "ci_lower", "ci_upper"])

    def _coming_x(self, x: PanelRegressors | None, steps: int) -> np.ndarray:
        """The regressors of the next periods, as regressors x units x steps."""
        names, keys = self._fit.given.name_x, list(self._keys)
        if isinstance(x, pd.DataFrame) and {*keys, *names} <= set(x.columns):
            x = x.set_index(keys)[names]
        tables = as_regressors(x, Layout(self._alignment.index))
        if set(names) <= set(tables) and names:
            tables = {name: tables[name] for name in names}
        elif list(tables) != [f"x{at + 1}" for at in range(len(names))]:
            raise ValueError(
                f"x must hold the model's regressors ({some(names) or 'it has none'})"
                f" for the next {counted(steps, 'period')}."
            )
        return self._coming(tables, steps)[np.isin(names, self._fit.series.name_x)]

    def _coming_offset(self, offset: TableLike | None, steps: int) -> np.ndarray:
        """The offset of the next periods, as units x steps."""
        if self._fit.series.offset is None:
            if offset is not None:
                raise ValueError("The model was fitted without an offset. Pass none.")
            return np.zeros((self._fit.series.terms.n, steps))
        if offset is None:
            raise ValueError(
                "The model has an offset. Pass its values in the next"
                f" {counted(steps, 'period')} as offset=."
            )
        keys = list(self._keys)
        if isinstance(offset, pd.DataFrame) and set(keys) <= set(offset.columns):
            offset = offset.set_index(keys)
        tables = _one_offset(as_regressors(offset, Layout(self._alignment.index)))
        return self._coming(tables, steps)[0]

    def _coming(self, tables: Mapping[str, Table], steps: int) -> np.ndarray:
        calendar, has_labels = self._fit.calendar, self._has_period_labels
        coming = {
            name: announced(coming_periods(own, calendar, steps, has_labels=has_labels))
            for name, own in tables.items()
        }
        for table in coming.values():
            table.require_finite("A forecast needs all of them.")
        units, codes = self._alignment.index, self._missing_codes
        values = stacked(coming, units, pd.RangeIndex(steps))
        announced(columns_without_codes(list(coming), values, units, codes, None))
        return np.moveaxis(self._alignment.to_weights(values), 2, 0)

    def backtest(
        self, steps: int = 1, *, split: Hashable | None = None
    ) -> pd.DataFrame:
        """Fit on early periods, and score forecasts of the later ones.

        Forecasts start from the split and from each later period (at most 400, evenly
        spread), with the coefficients held fixed and the regressors known.

        Parameters
        ----------
        steps : int
            How far ahead each forecast looks.
        split : label, optional
            The last period of the fit. By default the last fifth is held back.

        Returns
        -------
        DataFrame
            For the ``directional`` model, the ``isotropic`` one and ``no_change``:
            ``rmse``, ``absolute_error``, the ``coverage`` of 95% intervals and the
            number of ``forecasts``. If the first uses the velocity, ``links`` is the
            model without it.
        """
        calendar, steps = self._fit.calendar, check_count("steps", steps)
        latest = calendar.length - 1 - steps
        last = min(latest, calendar.length * 4 // 5 - 1)
        if split is not None:
            last = calendar.step_of(split, "split")
        if not 0 <= last <= latest:
            raise ValueError(
                f"A back-test needs {counted(steps, 'period')} after the split. Use an"
                " earlier split, or fewer steps."
            )
        return backtest(self._fit.given, self._fit.clock, last, steps)

    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None) -> "Axes":
        """Draw f of the time lag, summed over the lags, and return the axes.

        It bulges towards the source, unless travel outruns the links: see
        :meth:`plot_lags`. ``kind`` is "polar" (north up) or "cartesian".
        """
        terms, level = self._fit.series.terms, self._fit.isotropic_level
        g, covariance = self._fit.travel.total(np.eye(len(terms)))
        direction = Direction(terms, g, covariance, df=self._df)
        name = f"{self.name_y} on its neighbours' past,"
        return direction.plot(level, None, name, ax, kind)

    def plot_lags(self, ax: "Axes | None" = None) -> "Axes":
        """Map the correlation with the places around, one period earlier.

        If anything travels, the peak lies off the centre, towards the source, and an
        arrow shows one period's travel. Returns the axes.
        """
        from pysal_aniso.plotting.shocks import plot_lags

        travel, locations = self._fit.travel, self._fit.series.terms.locations
        if locations is None:
            raise ValueError(
                "These weights carry no locations. Fit with FourierWeights or"
                " SectorWeights."
            )
        data = travel.anomalies
        return plot_lags(
            data.lattice.offsets,
            Covariances(data, data.broad).correlations,
            locations.unit,
            None if self.source_interval in (None, ANY_DIRECTION) else self.source,
            self.speed,
            data.lattice.spacing,
            ax,
        )

    def shock(self, unit: Hashable, steps: int = 3) -> pd.DataFrame:
        """How y answers in the next periods when one unit's alone rises by 1.

        The result is units x steps.
        """
        index, steps = self._alignment.index, check_count("steps", steps)
        if unit not in index:
            raise KeyError(f"There is no unit {unit!r}; the units are {some(index)}.")
        require_draws(steps, "steps", kept=len(index))
        impulse = np.zeros(len(index))
        impulse[self._alignment.positions[index.get_loc(unit)]] = 1
        transition = self._fit.travel.forecasting.transition
        later = islice(transition.responses(impulse), 1, steps + 1)
        values = self._alignment.to_caller(np.column_stack(list(later)))
        return pd.DataFrame(values, index, pd.RangeIndex(1, steps + 1, name="step"))

    def plot_shock(
        self,
        unit: Hashable,
        ax: "Axes | None" = None,
        *,
        steps: int = 3,
        geometry: GeometryLike | None = None,
    ) -> np.ndarray:
        """Map :meth:`shock`, and return the axes, of which each step has its own.

        ``ax``, if given, holds as many. ``geometry`` is needed only if the weights have
        none.
        """
        from pysal_aniso.plotting.shocks import plot_travel

        responses = self.shock(unit, steps)
        locations = locations_of(self._fit.series.terms, self._alignment, geometry)
        return plot_travel(locations, responses, responses.index.get_loc(unit), ax)


def _one_offset(tables: Mapping[str, Table]) -> dict[str, Table]:
    if len(tables) > 1:
        raise ValueError(
            f"offset must be one variable, but has {some(tables)}. Pass their sum."
        )
    renamed = [replace(table, name="offset") for table in tables.values()]
    return dict(zip(["offset"], renamed))


def spacetime_of(model: SpaceTime) -> SpaceTimeFit:
    """The internal object that a model shows."""
    return model._fit  # noqa: SLF001


def present_spacetime(
    fit: SpaceTimeFit, alignment: Alignment, name_y: str, codes: MissingCodes = "auto"
) -> SpaceTime:
    """A fit from ``fit_spacetime``, under the caller's labels. It gives no warning."""
    model = SpaceTime.__new__(SpaceTime)
    return model._show(fit, alignment, name_y, codes)  # noqa: SLF001
