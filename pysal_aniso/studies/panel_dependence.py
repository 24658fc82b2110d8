"""Directional dependence in each period of a detrended panel."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted, some
from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._warnings import (
    BoundaryWarning,
    Caution,
    ConvergenceWarning,
    DroppedDataWarning,
    IslandWarning,
    announce,
    announced,
)
from pysal_aniso.inputs.argument_types import GeometryLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.options import check_choice, check_count, check_flag
from pysal_aniso.inputs.panel_matching import match_panel
from pysal_aniso.inputs.panels import as_panel
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.regressors import RegressorRecipe
from pysal_aniso.regression.design.sample import Sample, locations_of
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel, is_robust
from pysal_aniso.regression.results.cautions import NEAR_BOUNDARY, weak_identification
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.terms import Terms

from .pooled_fit import Deviations, PeriodFit, Pooled, PooledFit
from .unit_trends import fit_trends

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PanelDependence(Tabular):
    r"""Remove each unit's trend, then fit spatial dependence period by period.

    .. math:: y_{it} = \sum_{p} \beta_{ip} t^p + u_{it}

    Each period's deviations :math:`u_t` follow their own CAR or error model (Zhu, Ghosh
    and Goodwin). A period with missing units is fitted on the units it has.

    Parameters
    ----------
    Y : DataFrame, Series or array
        Units x periods, or long data with ``unit``, ``period`` and ``value``.
    w : weights
        As for :class:`SpatialModel`; usually :class:`AxisWeights`.
    model : {"car", "error"}
    trend : int or None
        Degree of each unit's trend. 0 removes its mean, and None nothing. A unit
        with fewer than ``trend + 2`` periods is left out, with a warning.
    period_effects : bool
        Give each period its own mean. Without it, a shock common to all units counts
        as dependence and pushes the estimates to the boundary.
    unit, period, value : column names, optional
    method : {"robust", "lr"}
        The test of isotropy in ``table``, as in :meth:`SpatialModel.isotropy_test`.
    robust, information, match, missing_codes
        As for :class:`SpatialModel`.

    Attributes
    ----------
    spatial, std_err : DataFrame
        Periods x terms.
    sig2, logll, isotropic : Series
        By period. ``isotropic`` is the one coefficient of the isotropic fit.
    models : dict
        The fitted model of each period.
    pooled : PooledFit
    trend : DataFrame
        Units x coefficients ``t0``, ``t1``, ... of the time since the first period.
    residuals : DataFrame
        Units x periods: the data less the trend.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w, plots)
    >>> seasons = aniso.ML_CAR(plots["yield"], None, dw).simulate(12, seed=1)
    >>> aniso.PanelDependence(seasons, dw).pooled.spatial.idxmax()
    'S-N'
    """

    def __init__(
        self,
        Y: TableLike,
        w: ModelWeights,
        model: str = "car",
        trend: int | None = 1,
        period_effects: bool = True,
        *,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        value: Hashable | None = None,
        method: str = "robust",
        robust: str | None = "white",
        information: str = "expected",
        match: str | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> None:
        self._kind = model_named(check_choice("model", model, ("car", "error")))
        check_flag("period_effects", period_effects)
        self._method = check_choice("method", method, ("robust", "lr"))
        check_choice("information", information, ("expected", "observed"))
        panel, self._terms = as_panel(Y, unit, period, value), as_terms(w)
        self._alignment = rows = match_panel(panel, self._terms.neighbours, match)
        announce(rows.cautions)
        panel = replace(panel, index=rows.index)
        panel.require_finite(allow_missing=True)
        values = without_codes(value or "Y", panel.values, panel.rows, missing_codes)
        panel = replace(panel, values=announced(values))
        self._periods = panel.periods
        coefficients, residuals = np.empty((len(panel), 0)), panel.values
        trends = np.full(residuals.shape, np.nan)
        if trend is not None:
            degree = check_count("trend", trend, 0)
            order = rows.to_caller(np.arange(len(panel)))
            links = self._terms.neighbours.matrix[order][:, order]
            coefficients, trends = fit_trends(panel, degree, period_effects, links)
            residuals = panel.values - trends
            # What rounding leaves of an exact trend is no data.
            residuals[np.abs(residuals) < 1e-12 * np.abs(panel.values)] = 0
        self.trend = pd.DataFrame(coefficients, panel.index).add_prefix("t")
        self.residuals = pd.DataFrame(residuals, panel.index, panel.periods)
        residuals, trends = rows.to_weights(residuals), rows.to_weights(trends)
        line = panel.timeline
        times = np.arange(len(panel.periods)) if line is None else line.times
        spent = coefficients.shape[1]
        data = Deviations(residuals, trends, panel.periods, times, rows, spent)
        with threads_for(len(self._terms.system.values)):
            self._fit_periods(data, period_effects, information, is_robust(robust))
        self._tabulate()
        announce(self._cautions(period_effects))

    def _fit_periods(
        self, data: Deviations, constant: bool, information: str, robust: bool
    ) -> None:
        @cache  # so that periods with the same units share their factors
        def among(seen: tuple[bool, ...]) -> tuple[Terms, Terms]:
            """The terms that these units can identify, and all terms."""
            if all(seen):
                return self._terms, self._terms
            all_terms = self._terms.subset(np.array(seen), all_terms=True)
            return all_terms.independent(), all_terms

        self.models: dict[Hashable, SpatialModel] = {}
        self._skipped: dict[Hashable, str] = {}
        recipe, parts = RegressorRecipe([], bool(constant), []), {}
        rows, no_x = self._alignment, np.empty((self._terms.n, 0))
        fits: dict[int, PeriodFit] = {}
        for at, (label, y) in enumerate(zip(self._periods, data.values.T)):
            seen, name = ~np.isnan(y), str(label)
            whole = Sample(y, no_x, [self._terms], rows, name)
            try:
                terms, all_terms = among(tuple(seen.tolist()))
                sample = Sample(y[seen], no_x[seen], [terms], rows.subset(seen), name)
                design = Design(sample, whole, recipe, recipe.build(sample.x, terms))
                design.checked()
            except ValueError as error:
                self._skipped[label] = str(error)
                continue
            estimator = self._kind.on(design, information, robust)
            fits[at] = fit = PeriodFit(estimator)
            self.models[label] = present(self._kind.model, fit)
            _ = fit.covariance, fit.near_boundary  # while its factor is at hand
            if len(terms) < len(all_terms):
                pooled = replace(sample, blocks=[all_terms])
                estimator = estimator.on(replace(design, sample=pooled))
            parts[at] = estimator.likelihood
        if not self.models:
            raise ValueError(
                f"No period can be fitted. {next(iter(self._skipped.values()), '')}"
            )
        self._pooled = Pooled(parts, self._terms, data, information, robust)
        self.pooled = PooledFit(self._pooled)
        for at, fit in fits.items():
            fit.pooled, fit.position = self._pooled, at
            parts[at].process.release()

    def _tabulate(self) -> None:
        names, rows = self._terms.names, []
        values = np.full((2, len(self._periods), len(names)), np.nan)
        for at, label in enumerate(self._periods):
            if (model := self.models.get(label)) is None:
                rows.append((0, np.nan, np.nan, False, False, np.nan))
                continue
            fit = fit_of(model)
            own = [names.index(name) for name in fit.process.blocks[0].names]
            values[:, at, own] = model.spatial, model.std_err[-len(own) :]
            flags = model.converged, model.near_boundary
            rows.append((model.n, model.sig2, model.logll, *flags, fit.isotropic_level))
        self.spatial = pd.DataFrame(values[0], self._periods, names)
        self.std_err = pd.DataFrame(values[1], self._periods, names)
        columns = "units sig2 logll converged near_boundary isotropic".split()
        self._fits = pd.DataFrame(rows, self._periods, columns)
        self.isotropic = self._fits.pop("isotropic")
        self.sig2, self.logll = self._fits["sig2"].copy(), self._fits["logll"].copy()

    @cached_property
    def table(self) -> pd.DataFrame:
        """By period: ``units``, ``sig2``, ``logll``, the test of isotropy
        (``statistic``, ``df``, ``p_value``), ``converged`` and ``near_boundary``.
        """
        rows = [
            vars(fit.isotropy_test(self._method))
            if fit is not None and fit_of(fit).process.is_directional
            else {}
            for fit in map(self.models.get, self._periods)
        ]
        tests = pd.DataFrame(rows, self._periods, ["statistic", "df", "p_value"])
        parts = self._fits.iloc[:, :3], tests, self._fits.iloc[:, 3:]
        return pd.concat(parts, axis=1)

    def _cautions(self, period_effects: bool) -> Iterator[Caution]:
        table, links = self._fits[self._fits["units"] > 0], self._terms.neighbours
        if links.islands.any():
            yield Caution(
                IslandWarning,
                f"The weights have islands ({some(links.labels[links.islands])}). They"
                " count as independent of all other units.",
            )
        if len(short := self.trend.index[self.trend.isna().any(axis=1)]):
            yield Caution(
                DroppedDataWarning,
                f"Left out {counted(len(short), 'unit')} with too few periods for the"
                f" trend: {some(short)}.",
                "Lower trend to keep more." if self.trend.shape[1] > 1 else "",
            )
        if len(partial := table.index[table["units"] < len(links) - len(short)]):
            yield Caution(
                DroppedDataWarning,
                f"Periods {some(partial)} lack some units, and were fitted on those"
                " they have; see table['units'].",
            )
        if self._skipped:
            yield Caution(
                DroppedDataWarning,
                f"Periods {some(self._skipped)} could not be fitted, and have NaN."
                f" {next(iter(self._skipped.values()))}",
            )
        failed = list(table.index[~table["converged"]])
        if not self.pooled.converged:
            failed.append("pooled")
        if failed:
            yield Caution(
                ConvergenceWarning,
                f"The fits of {some(failed)} did not converge; do not rely on them.",
            )
        if edge := table["near_boundary"].sum():
            fact = f"In {counted(edge, 'period')} the estimate is {NEAR_BOUNDARY}."
            remedy = ""
            if period_effects:
                fact += " A pattern across the whole map is a common cause."
            else:
                fact += " A shock common to all units is the usual cause."
                remedy = "period_effects=True removes it."
            yield Caution(BoundaryWarning, fact, remedy)
        for model in self.models.values():
            yield from weak_identification(fit_of(model).estimator)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each term's coefficient over time, with its 95% band."""
        from pysal_aniso.plotting.studies import plot_periods

        edge = self._fits["near_boundary"].to_numpy()
        return plot_periods(self.spatial, self.std_err, self.pooled.spatial, edge, ax)

    def plot_trend(
        self,
        power: int = 1,
        ax: "Axes | None" = None,
        *,
        geometry: GeometryLike | None = None,
    ) -> "Axes":
        """Map one trend coefficient: 0 is the first period's level, and 1 the slope.

        ``geometry`` is needed only if the weights have none.
        """
        from pysal_aniso.plotting.studies import plot_trend

        if f"t{power}" not in self.trend:
            raise ValueError(
                f"The trend has no power {power!r}; its coefficients are"
                f" {list(self.trend)}."
            )
        locations = locations_of(self._terms, self._alignment, geometry)
        return plot_trend(locations, self.trend[f"t{power}"].to_numpy(), power, ax)

    def _caption(self) -> str:
        periods = counted(len(self._fits), "period")
        return f"{self._kind.model.__name__} in each of {periods}"

    def _frame(self) -> pd.DataFrame:
        return pd.concat([self.spatial, self.table], axis=1)

    def _remark(self) -> str:
        return self._pooled.finding
