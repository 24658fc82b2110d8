"""A fit, ours or spreg's, as one column of a table for a paper."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.regression.inference.hypotheses import (
    ISOTROPY,
    HypothesisTest,
    symmetry,
)
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.models.spacetime import SpaceTime
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.coefficients import two_sided
from pysal_aniso.regression.results.direction import Direction
from pysal_aniso.regression.results.panel_fit import PanelFit
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.weights.groups import Grouped
from pysal_aniso.weights.words import COMPASS

from .pooled_fit import PooledFit

QUANTITIES = ["estimate", "std_err", "p_value"]
FIELD_PARAMETERS = ["range", "sig2", "nugget", "ratio", "axis"]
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
    """What a paper prints of one fit. Both tables have the columns ``QUANTITIES``."""

    model: str
    response: str
    regressors: pd.DataFrame
    spatial: pd.DataFrame
    n: float = np.nan
    logll: float = np.nan
    aic: float = np.nan
    effects: str = ""
    axis: Angle | None = None
    source: Angle | None = None
    isotropy: HypothesisTest | None = None
    robust_isotropy: HypothesisTest | None = None
    symmetry: HypothesisTest | None = None
    robust_symmetry: HypothesisTest | None = None
    notes: list[str] = field(default_factory=list)  # sentences, without a capital


def columns_of(fit: object) -> list[FitColumn]:
    """One column, or one for each equation of a system."""
    if isinstance(fit, Result):
        return [_weights_model(fit)]
    if isinstance(fit, ML_Matern):
        return [_field(fit)]
    if isinstance(fit, SpaceTime):
        return [_spacetime(fit)]
    if isinstance(fit, PooledFit):
        return [_pooled(fit)]
    if any(kind.__module__.startswith("spreg.") for kind in type(fit).__mro__):
        try:
            if hasattr(fit, "n_eq"):
                return [_spreg_equation(fit, at) for at in range(fit.n_eq)]
            return [_spreg_model(fit)]
        except (AttributeError, KeyError) as error:
            raise TypeError(
                f"compare cannot read the coefficients of spreg's {type(fit).__name__}"
                f" ({error}). Pass a fitted regression, such as spreg.ML_Lag."
            ) from error
    what = f"the class {fit.__name__}" if isinstance(fit, type) else type(fit).__name__
    raise TypeError(
        f"compare takes fitted models, of pysal_aniso or spreg, and not {what}. Of a"
        " report, pass report.model; of select_model, its .ols, .lag or .error; of"
        " beta_convergence, those of its .selection; of PanelDependence, its .pooled."
    )


def _estimates(names: Any, values: Any, errors: Any, p_values: Any) -> pd.DataFrame:
    """spreg gives no error for some of its last coefficients."""
    columns = [pd.Series(np.ravel(c), dtype=float) for c in (values, errors, p_values)]
    table = pd.concat(columns, axis=1, keys=QUANTITIES).iloc[: len(columns[0])]
    return table.set_axis([str(name) for name in names])


def _from_output(output: pd.DataFrame) -> pd.DataFrame:
    numbers = output[["coefficients", "std_err", "prob"]]
    numbers = numbers.apply(pd.to_numeric, errors="coerce")
    return _estimates(output["var_names"], *numbers.to_numpy().T)


def _our_column(model: Any, regressors: Any, spatial: Any) -> FitColumn:
    column = FitColumn(type(model).__name__, str(model.name_y), regressors, spatial)
    if (family := getattr(model, "family", "gaussian")) != "gaussian":
        column.model += f" ({family})"
    column.n = getattr(model, "n", np.nan)
    column.logll = getattr(model, "logll", np.nan)
    column.aic = getattr(model, "aic", np.nan)
    if not getattr(model, "converged", True):
        column.notes.append("the fit did not converge.")
    return column


def _errors_note(kind: str) -> str:
    robust = "robust to unequal variances"
    words = {
        "white": f"{robust} (White)",
        "hc3": f"{robust} (HC3)",
        "het": robust,
        "hom": "for equal variances",
        "unadjusted": "for equal variances",
        "kp98": "for equal variances",
        "hac": f"{robust} and spatial correlation (HAC)",
    }
    return f"standard errors are {words.get(kind.lower(), kind)}."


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


def _weights_model(model: Result) -> FitColumn:
    fit, table = fit_of(model), _from_output(model.output)
    process, count = fit.process, len(fit.beta)
    spatial = table.iloc[count:].set_axis(_term_names(process))
    column = _our_column(model, table.iloc[:count], spatial)
    if isinstance(fit, PanelFit):
        column.effects = "unit and period" if fit.design.within.rank else "unit"
    if (errors := fit.estimate.covariance.name) not in ("expected", "observed"):
        column.notes.append(_errors_note(errors))
    if not fit.estimate.admissible:
        column.notes.append("the estimate is outside the admissible region.")
    if process.sign < 0:
        column.notes.append("a negative spatial coefficient means positive dependence.")
    if fit.design.recipe.row_sums:
        column.notes.append(
            "the rowsum regressors keep the fit the same when a constant is added to"
            " the response."
        )
    if not process.is_directional:
        return column
    column.isotropy = fit.isotropy
    if "Isotropy" in fit.robust:
        column.robust_isotropy = fit.robust["Isotropy"][0]
    if fit.r.any():  # else no direction is the strongest
        _add_angles(column, fit.direction, sided=not process.is_even)
    if column.source is not None:
        column.symmetry = symmetry(fit.estimator, fit.estimator.methods[0])[0]
        if "Symmetry" in fit.robust:
            column.robust_symmetry = fit.robust["Symmetry"][0]
        if fit.estimator.weakly_identified:
            column.notes.append("the data barely tell a direction from its opposite.")
    return column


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
    table = _from_output(model.output)
    own = table.index.isin(FIELD_PARAMETERS)
    spatial = table[own].drop("axis", errors="ignore")
    spatial.loc["smoothness"] = model.smoothness, np.nan, np.nan
    column = _our_column(model, table[~own], spatial.rename("field: {}".format))
    column.notes.append("the range is in the map's unit, or km if that is degrees.")
    if "axis" in table.index:
        column.isotropy = model.isotropy_test()
        if np.isfinite(model.axis):
            error = table.loc["axis", "std_err"]
            column.axis = Angle(model.axis, error, COMPASS.name(model.axis, True))
    return column


def _spacetime(model: SpaceTime) -> FitColumn:
    fit, table = model._fit, _from_output(model.output)  # noqa: SLF001
    series, travel = fit.series, fit.travel
    # The time lags come first, and lambda last.
    is_regressor = np.zeros(len(table), bool)
    is_regressor[len(table) - 1 - len(series.name_x) : -1] = True
    column = _our_column(model, table[is_regressor], table[~is_regressor])
    column.n, column.effects = int(series.used.sum()), "unit"
    column.notes.append(
        "standard errors are clustered by period, and the angles and tests are of the"
        " time lag."
    )
    if len(rows := series.terms.division.isotropy):
        column.isotropy, column.symmetry = travel.test_of(rows, ISOTROPY), travel.test
        summed = Direction(series.terms, *travel.total(np.eye(len(series.terms))))
        _add_angles(column, summed, sided=False)
    if model.source is not None:
        name = series.terms.division.words.name(model.source)
        column.source = Angle(model.source, np.nan, name)
    return column


def _pooled(model: PooledFit) -> FitColumn:
    pooled = model._pooled  # noqa: SLF001
    likelihood = pooled.likelihood
    names = _term_names(likelihood.parts[0].process)
    p_values = two_sided((model.spatial / model.std_err).to_numpy())
    spatial = _estimates(names, model.spatial, model.std_err, p_values)
    column = FitColumn("PooledFit", "", spatial.iloc[:0], spatial, logll=model.logll)
    column.n = likelihood.n
    if likelihood.is_directional:
        column.isotropy = model.isotropy_test()
        _add_angles(column, pooled.direction, sided=False)
    if not model.converged:
        column.notes.append("the fit did not converge.")
    return column


def _spreg_column(model: Any, response: str, table: pd.DataFrame) -> FitColumn:
    """With spreg's spatial coefficients in the rows of ours."""
    lag = f"W_{response}"
    names = {lag: "rho", f"_Global_{lag}": "rho", "lambda": "lambda"}
    names |= {n: n.strip() for n in ("phi", "sigma2_u", " sigma2_v", "sigma2_1")}
    # They stand last, so a regressor that has one of their names stays a regressor.
    count = len(table)
    seen: set[str] = set()
    has_process = any(hasattr(model, a) for a in ("e_filtered", "predy_e", "n_eq"))
    while has_process and count and table.index[count - 1] in names.keys() - seen:
        count -= 1
        seen.add(table.index[count])
    spatial = table.iloc[count:].rename(names)
    return FitColumn(f"spreg.{type(model).__name__}", response, table[:count], spatial)


def _spreg_model(model: Any) -> FitColumn:
    if hasattr(model, "output"):
        table = _from_output(model.output)
    else:
        errors = np.sqrt(np.diag(model.vm))
        values = np.ravel(model.betas)
        p_values = two_sided(values[: len(errors)] / errors[: len(values)])
        names = getattr(model, "name_z", None) or model.name_x
        table = _estimates(names, values, errors, p_values)
    response = model.name_y
    if not isinstance(response, str):  # spreg spells it out for each regime
        response = "".join(response)
        first = f"{model.regimes_set[0]}_"
        response = response.removeprefix(first).split(f"{model.regimes_set[1]}_")[0]
    column = _spreg_column(model, response, table)
    column.n = len(model.y) if hasattr(model, "y") else model.n
    if getattr(model, "logll", None) is not None:
        column.logll, parameters = np.ravel(model.logll)[0], len(table) + 1
    else:  # a probit has no variance to count
        column.logll, parameters = getattr(model, "logl", np.nan), len(table)
    column.aic = 2 * parameters - 2 * column.logll
    if getattr(model, "t", 1) > 1 and np.isfinite(column.logll):
        column.notes.append(
            "spreg defines a panel's log-likelihood otherwise, so neither it nor AIC"
            " compares with those of pysal_aniso."
        )
    if "FE" in type(model).__name__:
        column.effects = "unit"
    if (robust := str(getattr(model, "robust", None))).lower() in ("white", "hac"):
        column.notes.append(_errors_note(robust))
    return column


def _spreg_equation(model: Any, at: int) -> FitColumn:
    """One equation of a seemingly unrelated regression."""
    names = list(model.name_bigX[at])
    if hasattr(model, "b3SLS"):
        values, inference = model.b3SLS[at], model.tsls_inf[at]
        names += model.name_bigyend[at]
    else:
        values, inference = model.bSUR[at], model.sur_inf[at]
    table = _estimates(names, values, inference[:, 0], inference[:, 2])
    if hasattr(model, "lamsur"):
        error = p_value = np.nan
        if getattr(model, "lamsetp", None) is not None:
            error, _, p_value = (np.ravel(part)[at] for part in model.lamsetp)
        table.loc["lambda"] = np.ravel(model.lamsur)[at], error, p_value
    column = _spreg_column(model, str(model.name_bigy[at]), table)
    column.n = model.n
    return column
