"""A fit as one column of a table for a paper."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._warnings import silenced
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.inference.covariance import covariance_title
from pysal_aniso.regression.inference.hypotheses import ISOTROPY, HypothesisTest
from pysal_aniso.regression.models.fields.base import PARAMETERS
from pysal_aniso.regression.models.matern import ML_Matern, field_of
from pysal_aniso.regression.models.spacetime import SpaceTime, spacetime_of
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.coefficients import two_sided
from pysal_aniso.regression.results.direction import Direction
from pysal_aniso.regression.results.impacts import PER_COLUMN
from pysal_aniso.regression.results.isotropy import Isotropy
from pysal_aniso.regression.results.panel_fit import PanelFit
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.weights.groups import Grouped
from pysal_aniso.weights.words import COMPASS

from .comparison_rows import Observed, Term
from .pooled_fit import PooledFit, pooled_of

QUANTITIES = ["estimate", "std_err", "p_value"]
# Coefficients that mean something else than rho and lambda do not share their rows.
_SYMBOLS = {
    "CONDITIONAL AUTOREGRESSION": ["CAR"],
    "MESS": ["MESS"],
    "SARMA": ["rho", "moving average"],
}


class Angle(NamedTuple):
    degrees: float
    std_err: float
    name: str  # "S-N"


@dataclass
class FitColumn:
    """What a paper prints of one fit. Both tables have the columns ``QUANTITIES``.

    Any impacts are further columns of ``regressors``, and may have rows of their own.
    """

    model: str
    response: str
    regressors: pd.DataFrame
    spatial: pd.DataFrame
    n: float = np.nan
    logll: float = np.nan
    aic: float = np.nan
    observed: Observed | None = None  # if there is a likelihood
    effects: str = ""
    errors: str = ""  # the kind of covariance
    terms: dict[str, Term] = field(default_factory=dict)  # of the rows of regressors
    axis: Angle | None = None
    source: Angle | None = None
    isotropy: HypothesisTest | None = None
    symmetry: HypothesisTest | None = None
    notes: list[str] = field(default_factory=list)  # sentences, without a capital


def column_of(fit: object, impacts: bool) -> FitColumn:
    """Each model has warned already, and the table's notes say what still matters."""
    with silenced():
        if isinstance(fit, Result):
            return _weights_model(fit, impacts)
        if isinstance(fit, ML_Matern):
            return _field(fit)
        if isinstance(fit, SpaceTime):
            return _spacetime(fit)
        if isinstance(fit, PooledFit):
            return _pooled(fit)
    what = f"the class {fit.__name__}" if isinstance(fit, type) else type(fit).__name__
    raise TypeError(
        f"compare takes fitted models, of pysal_aniso or spreg, and not {what}. Of a"
        " report, pass report.model; of select_model, its .ols, .lag or .error; of"
        " beta_convergence, those of its .selection; of PanelDependence, its .pooled."
    )


def estimates(
    names: Iterable[object], values: ArrayLike, errors: ArrayLike, p_values: ArrayLike
) -> pd.DataFrame:
    """spreg gives no error for some of its last coefficients."""
    columns = [pd.Series(np.ravel(c), dtype=float) for c in (values, errors, p_values)]
    table = pd.concat(columns, axis=1, keys=QUANTITIES).iloc[: len(columns[0])]
    return table.set_axis([str(name) for name in names])


def from_output(output: pd.DataFrame) -> pd.DataFrame:
    numbers = output[["coefficients", "std_err", "prob"]]
    numbers = numbers.apply(pd.to_numeric, errors="coerce")
    return estimates(output["var_names"], *numbers.to_numpy().T)


def _our_column(
    model: Result | ML_Matern | SpaceTime,
    regressors: pd.DataFrame,
    spatial: pd.DataFrame,
) -> FitColumn:
    column = FitColumn(type(model).__name__, str(model.name_y), regressors, spatial)
    if (family := getattr(model, "family", "gaussian")) != "gaussian":
        column.model += f" ({family})"
    column.n = getattr(model, "n", np.nan)
    column.logll = getattr(model, "logll", np.nan)
    column.aic = getattr(model, "aic", np.nan)
    if not getattr(model, "converged", True):
        column.notes.append("the fit did not converge.")
    return column


def errors_title(kind: str) -> str:
    """A covariance's name, as a table gives it."""
    titles = {"het": "robust", "hc3": "robust (HC3)", "hac": "robust (HAC)"}
    titles |= dict.fromkeys(["hom", "unadjusted", "kp98"], "equal variances")
    return titles.get(kind.lower()) or covariance_title(kind)


def _terms(design: Design | LocatedDesign) -> dict[str, Term]:
    """What the regressors of a formula mean, and the lags of any."""
    recipe, formula = design.recipe, design.sample.formula
    meanings = formula.meanings if formula else {}
    terms = {name: Term(factors) for name, factors in meanings.items()}
    for lag in recipe.lags:
        name = recipe.names_of_x[lag.column]
        term = terms.get(name) or Term.named(name)
        terms[f"{lag.label}_{name}"] = term._replace(lag=lag.label)
    return terms


def _observed(design: Design | LocatedDesign) -> Observed:
    sample, rows = design.sample, design.sample.alignment
    trials = 1.0 if sample.trials is None else rows.to_caller(sample.trials)
    y = sample.y + (design.origin if isinstance(design, Design) else 0)
    return Observed(rows.to_caller(y), rows.index, sample.family, trials)


def _add_impacts(column: FitColumn, impacts: pd.DataFrame) -> None:
    for name in impacts.index[impacts.index.str.endswith(PER_COLUMN)]:
        bare = name.removesuffix(PER_COLUMN)
        term = column.terms.get(bare) or Term.named(bare)
        column.terms[name] = term._replace(mark=PER_COLUMN)
    column.regressors = pd.concat([column.regressors, impacts], axis=1, sort=False)


def _term_names(process: Process) -> list[str]:
    symbols = [{"lag": "rho", "error": "lambda"}[role] for role in process.roles]
    for words, own in _SYMBOLS.items():
        if words in process.title:
            symbols = own
    return [
        symbol if block.is_plain else f"{symbol}: {name}"
        for symbol, block in zip(symbols, process.blocks)
        for name in block.names
    ]


def _weights_model(model: Result, impacts: bool) -> FitColumn:
    fit, table = fit_of(model), from_output(model.output)
    process, count = fit.process, len(fit.beta)
    spatial = table.iloc[count:].set_axis(_term_names(process))
    column = _our_column(model, table.iloc[:count], spatial)
    column.terms = _terms(fit.design)
    column.errors = errors_title(fit.estimate.covariance.name)
    observed = _observed(fit.design)
    if isinstance(fit, PanelFit):
        within, rows = fit.design.within, fit.sample.alignment
        column.effects = "unit and period" if within.rank else "unit"
        left = rows.to_caller(within.project(fit.sample.y))
        observed = Observed(left, rows.index, effects=column.effects, rank=within.rank)
    column.observed = observed if np.isfinite(column.logll) else None
    # In an error model without lagged regressors, the impacts are the slopes.
    if impacts and ("lag" in process.roles or fit.design.recipe.lags):
        with suppress(ValueError):  # there are none
            _add_impacts(column, model.impacts())
    if not fit.estimate.admissible:
        column.notes.append("the estimate is outside the admissible region.")
    if process.sign < 0:
        column.notes.append("a negative spatial coefficient means positive dependence.")
    if fit.design.recipe.row_sums or fit.design.recipe.lag_sums:
        column.notes.append(
            "the rowsum regressors keep the fit the same when a constant is added to"
            " a variable."
        )
    if not process.is_directional:
        return column
    _add_test(column, fit.tested)
    if fit.r.any() and not fit.tested.by_verdict:  # at zero, no direction is strongest
        _add_angles(column, fit.steady.direction, sided=not process.is_even)
    if column.source is not None:
        column.symmetry = model.symmetry_test()
        if fit.estimator.weakly_identified:
            column.notes.append("the data barely tell a direction from its opposite.")
    return column


def _add_test(column: FitColumn, tested: Isotropy) -> None:
    """With the verdict's angles, where those of the fit would show the spacing."""
    column.isotropy = tested.test
    if np.isnan(tested.test.p_value):
        column.notes += [c.fact[0].lower() + c.fact[1:] for c in tested.cautions]
    elif tested.by_verdict:
        column.notes.append(
            "links are longer in some directions, so the test and any angles allow for"
            " that spacing, while the spatial coefficients partly reflect it."
        )
    if tested.without:
        column.notes.append(f"the test and any angles are without {tested.without}.")
    column.axis, column.source = (
        found
        and Angle(found.angle, found.margin / 1.96, COMPASS.name(found.angle, ends))
        for found, ends in ((tested.axis, True), (tested.source, False))
    )


def _add_angles(column: FitColumn, direction: Direction, sided: bool) -> None:
    """The axis of the even terms and, if there are odd ones, the strongest side."""
    division = direction.terms.division
    if isinstance(division, Grouped):
        column.notes.append("each group of terms has its own direction.")
        return
    if division.shape is None:
        column.notes.append("the test is that the named weights share one coefficient.")
        return
    for part in direction.even_part(), direction:
        end = part.extremes()[0]
        name = division.words.name(end.angle, end.both_ways)
        if end.both_ways:
            column.axis = Angle(end.angle, end.angle_error, name)
        elif sided and division.symmetry is not None and len(division.symmetry):
            column.source = Angle(end.angle, end.angle_error, name)
    if note := division.words.note:
        column.notes.append(note[0].lower() + note[1:])


def _field(model: ML_Matern) -> FitColumn:
    table = from_output(model.output)
    own = table.index.isin(PARAMETERS)
    spatial = table[own].drop("axis", errors="ignore")
    spatial.loc["smoothness"] = model.smoothness, np.nan, np.nan
    column = _our_column(model, table[~own], spatial.rename("field: {}".format))
    design = field_of(model).design
    column.terms, column.observed = _terms(design), _observed(design)
    column.errors = errors_title(field_of(model).name)
    column.notes.append("the range is in the map's unit, or km if that is degrees.")
    if "axis" in table.index:
        column.isotropy = model.isotropy_test()
        if np.isfinite(model.axis):
            error = table.loc["axis", "std_err"]
            column.axis = Angle(model.axis, error, COMPASS.name(model.axis, True))
    return column


def _spacetime(model: SpaceTime) -> FitColumn:
    fit, table = spacetime_of(model), from_output(model.output)
    series, travel = fit.series, fit.travel
    # The time lags come first, and lambda last.
    is_regressor = np.zeros(len(table), bool)
    is_regressor[len(table) - 1 - len(series.name_x) : -1] = True
    column = _our_column(model, table[is_regressor], table[~is_regressor])
    column.n, column.effects = int(series.used.sum()), "unit"
    column.errors = "clustered by period"
    column.notes.append("the angles and tests are of the time lag.")
    if len(rows := series.terms.division.isotropy):
        column.isotropy, column.symmetry = travel.test_of(rows, ISOTROPY), travel.test
        summed = Direction(series.terms, *travel.total(np.eye(len(series.terms))))
        _add_angles(column, summed, sided=False)
    if model.source is not None:
        name = series.terms.division.words.name(model.source)
        column.source = Angle(model.source, np.nan, name)
    return column


def _pooled(model: PooledFit) -> FitColumn:
    pooled = pooled_of(model)
    likelihood = pooled.likelihood
    names = _term_names(likelihood.parts[0].process)
    p_values = two_sided((model.spatial / model.std_err).to_numpy())
    spatial = estimates(names, model.spatial, model.std_err, p_values)
    column = FitColumn("PooledFit", "", spatial.iloc[:0], spatial, logll=model.logll)
    column.n = likelihood.n
    column.errors = "robust" if pooled.robust else "periods independent"
    y = np.concatenate([part.y for part in likelihood.parts])
    column.observed = Observed(y, effects="trends")
    if likelihood.is_directional:
        _add_test(column, pooled.tested)
        if not (pooled.tested.by_verdict or pooled.tested.without):
            _add_angles(column, pooled.direction, sided=False)
    if not model.converged:
        column.notes.append("the fit did not converge.")
    return column
