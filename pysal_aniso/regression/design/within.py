"""A panel lined up with the weights, with its unit and period effects swept out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedTermWarning, Noted
from pysal_aniso.inputs.labels import Alignment, positions_in
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import Neighbours
from pysal_aniso.inputs.options import check_flag
from pysal_aniso.inputs.panel_matching import match_long
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.terms import Terms

from .design import Design, drop_units
from .panel import Panel
from .past_y import check_past_y
from .regressors import RegressorRecipe, require_full_rank
from .sample import Sample


@dataclass(frozen=True, eq=False)
class Within:
    """Sweeps the effects out of arrays whose first axes are units and periods.

    A shock to every y of one period reaches the innovations as (I - S) 1. So period
    effects span 1 and the row sums of each term, and M is the projection off that span.
    """

    basis: np.ndarray  # orthonormal, units x q; no columns without period effects

    @classmethod
    def of(cls, terms: Terms, period_effects: bool) -> "Within":
        if not period_effects:
            return cls(np.empty((terms.n, 0)))
        ones, nothing = np.ones((terms.n, 1)), np.empty((terms.n, 0))
        recipe = RegressorRecipe([], True, []).with_row_sums(ones, terms)
        assert recipe is not None
        sums = recipe.build(nothing, terms)
        return cls(np.linalg.qr(sums)[0])

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def demean(self, values: np.ndarray) -> np.ndarray:
        """Less each unit's mean and, with period effects, each period's."""
        values = values - values.mean(axis=1, keepdims=True)
        return values - values.mean(axis=0) if self.rank else values

    def project(self, values: np.ndarray) -> np.ndarray:
        """M times the values."""
        if not self.rank:
            return values
        along = np.tensordot(self.basis.T, values, 1)
        return values - np.tensordot(self.basis, along, 1)

    def lags(self, system: System, values: np.ndarray) -> np.ndarray:
        """M W_j times the values for each term, along a new last axis."""
        return self.project(np.moveaxis(system.lags(values), 0, -1))

    def swept(self, values: np.ndarray) -> np.ndarray:
        """What the effects leave of each variable; exactly 0 if only rounding error."""
        left = self.project(self.demean(values))
        sizes = [np.linalg.norm(part, axis=(0, 1)) for part in (left, values)]
        return left * (sizes[0] > 1e-13 * sizes[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelDesign(Design):
    """``sample.y`` and ``x`` are demeaned, and have a second axis for the periods."""

    within: Within
    panel: Panel  # the fitted units as they were given, in the order of the weights
    corrects_past_y: bool

    @property
    def observations(self) -> int:
        """How many independent innovations the effects leave."""
        n, t = self.sample.y.shape
        return (n - self.within.rank) * (t - 1)

    def with_response(self, y: np.ndarray) -> Self:
        return super().with_response(self.within.demean(y))

    def without(self, shapes: np.ndarray) -> "PanelDesign | None":
        """Less each unit's own fit of some shapes in time; None if too little is left.

        Clustered errors need not know of the periods that this uses up.
        """
        sample, n = self.sample, len(self.x) - self.within.rank
        away = np.linalg.pinv(shapes) @ shapes
        y, x = sample.y - sample.y @ away, self.x - away @ self.x
        offset = None if sample.offset is None else sample.offset - sample.offset @ away
        columns = self.within.project(x).reshape(y.size, -1)
        kept = independent_columns(columns, np.linalg.norm(self.x, axis=(0, 1)), 1e-7)
        if n * (y.shape[1] - len(shapes)) <= kept.sum() + len(sample.blocks[0]) + 1:
            return None
        names = [name for name, is_kept in zip(self.recipe.names, kept) if is_kept]
        x = x[..., kept]
        return replace(
            self,
            sample=replace(sample, y=y, x=x, offset=offset, names_of_x=names),
            recipe=RegressorRecipe(names, False, list(range(len(names)))),
            x=x,
        )

    def slopes(self, symbol: str) -> np.ndarray | None:
        """The mean over the periods, since impacts are linear in the slopes."""
        formula, keys, rows = self.panel.formula, self.panel.keys, self.panel.rows
        assert formula is not None and keys is not None
        found = formula.slopes(symbol, keys[rows.ravel()])
        return (
            None if found is None else found.to_numpy().reshape(*rows.shape, -1).mean(1)
        )

    def with_terms(self, terms: Terms) -> NoReturn:
        raise ValueError(
            "This is a panel fit. Fit it again with the directional weights as w, and "
            "call its isotropy_test()."
        )


def prepare_panel(
    panel: Panel,
    terms: Terms,
    *,
    period_effects: bool = False,
    missing: str = "raise",
    missing_codes: MissingCodes = "auto",
    islands: str = "warn",
    lagged_y: str = "correct",
    match: str | None = None,
    slx_lags: int = 0,
    slx_vars: str | Sequence[bool] = "All",
    slx_by_direction: bool = False,
) -> PanelDesign:
    """Drop what was asked to be dropped, build the regressors, and demean."""
    panel, alignment = _line_up(panel, terms.neighbours, match)
    panel.checked(missing)
    whole = Sample(
        panel.y,
        panel.x,
        [terms],
        alignment,
        name_y=panel.name_y,
        names_of_x=panel.names_of_x,
        formula=panel.formula,
        offset=panel.offset,
    ).without_codes(missing_codes, missing)
    panel = replace(panel, y=whole.y, x=whole.x, offset=whole.offset).checked(missing)
    sample, cautions = drop_units(whole, islands)
    terms = sample.blocks[0]
    within = Within.of(terms, check_flag("period_effects", period_effects))

    varying = within.swept(sample.x).any(axis=(0, 1))
    effects = "unit and period effects" if within.rank else "unit effects"
    how = "over time, or only as every unit does" if within.rank else "over time"
    if not varying.all():
        fact = (
            f"Left out the regressors {some(np.array(sample.names_of_x)[~varying])}: "
            f"they do not vary {how}, so the {effects} absorb them."
        )
        is_common = bool(np.ptp(sample.x[..., ~varying], axis=1).any())
        remedy = "time_effects=False keeps one that all units share." * is_common
        cautions.append(Caution(DroppedTermWarning, fact, remedy, "options of a model"))
    recipe = RegressorRecipe(sample.names_of_x, False, np.flatnonzero(varying).tolist())
    recipe = recipe.with_lags(terms, slx_lags, slx_vars, slx_by_direction)
    recipe, repeated = _without_repeated_lags(recipe, sample, within)
    corrects_past_y, biased = check_past_y(sample, recipe.columns, lagged_y)
    cautions += repeated + biased
    x = _regressors(recipe, sample)

    offset = None if sample.offset is None else within.demean(sample.offset)
    design = PanelDesign(
        replace(sample, y=within.demean(sample.y), offset=offset),
        whole,
        recipe,
        within.demean(x),
        cautions,
        is_unit_free=True,
        within=within,
        panel=panel,
        corrects_past_y=corrects_past_y,
    )
    if design.observations <= (parameters := x.shape[2] + len(terms) + 1):
        raise ValueError(
            f"Too few rows: the {effects} leave {design.observations} for {parameters} "
            "parameters. Use fewer regressors or spatial terms."
        )
    if not (left := within.swept(sample.y_less_offset).ravel()).any():
        raise ValueError(
            f"y does not vary {how}, so the {effects} leave nothing to explain. Fit "
            "one period with ML_Lag or ML_Error."
        )
    require_full_rank(within.swept(x).reshape(len(left), -1), left, recipe.names)
    if len(sample.y) < len(whole.y):
        kept = np.flatnonzero(design.kept)
        assert panel.units is not None
        design = replace(design, panel=panel.take(kept, panel.units[kept]))
    return design


def _regressors(recipe: RegressorRecipe, sample: Sample) -> np.ndarray:
    periods = [recipe.build(x, sample.blocks[0]) for x in sample.x.swapaxes(0, 1)]
    return np.stack(periods, axis=1)


def _without_repeated_lags(
    recipe: RegressorRecipe, sample: Sample, within: Within
) -> Noted[RegressorRecipe]:
    """A regressor that all units share, such as a year's dummy, may be its own lag."""
    is_common = ~np.ptp(sample.x, axis=0).any(axis=0)
    if not any(is_common[lag.column] for lag in recipe.lags):
        return recipe, []
    x = _regressors(recipe, sample)
    columns = within.swept(x).reshape(-1, x.shape[2])
    sizes = np.linalg.norm(within.demean(x), axis=(0, 1))
    first = len(recipe.columns)
    adds_rank = independent_columns(columns, sizes, 1e-9)[first:]
    keep = adds_rank | ~is_common[[lag.column for lag in recipe.lags]]
    if keep.all():
        return recipe, []
    fact = (
        f"Left out the lags {some(np.array(recipe.names[first:])[~keep])}: their"
        " regressors are the same for all units in a period, so they add nothing."
    )
    remedy = "For an effect of each period, prefer time_effects=True to dummies."
    lags = [lag for lag, kept in zip(recipe.lags, keep) if kept]
    caution = Caution(DroppedTermWarning, fact, remedy, "options of a model")
    return replace(recipe, lags=lags), [caution]


def _line_up(
    panel: Panel, neighbours: Neighbours, rule: str | None
) -> tuple[Panel, Alignment]:
    """The panel in the order of the weights, and the order of the caller's units.

    Long data have no order of units, so they take that of the weights.
    """
    if panel.long is None:
        alignment = neighbours.matched(panel.units, len(panel.y), "the panel", rule)
        order = np.argsort(alignment.positions)
        return panel.take(order, alignment.index[order]), alignment
    alignment = match_long(panel.long, neighbours, rule, "the panel", add_absent=True)
    units = alignment.index[np.argsort(alignment.positions)]
    return panel.take(positions_in(panel.long.units, units), units), alignment
