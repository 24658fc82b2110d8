"""A fit of spreg's as columns of a table for a paper."""

from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso.regression.results.coefficients import two_sided

from .comparison_rows import Observed
from .fit_columns import FitColumn, errors_title, estimates, from_output

SpregFit = Any  # spreg's results share no class, and each has its own attributes


def is_spregs(fit: object) -> bool:
    return any(kind.__module__.startswith("spreg.") for kind in type(fit).__mro__)


def spreg_columns(fit: SpregFit) -> list[FitColumn]:
    """One column, or one for each equation of a system."""
    try:
        if hasattr(fit, "n_eq"):
            return [_spreg_equation(fit, at) for at in range(fit.n_eq)]
        return [_spreg_model(fit)]
    except (AttributeError, KeyError) as error:
        raise TypeError(
            f"compare cannot read the coefficients of spreg's {type(fit).__name__}"
            f" ({error}). Pass a fitted regression, such as spreg.ML_Lag."
        ) from error


def _spreg_column(model: SpregFit, response: str, table: pd.DataFrame) -> FitColumn:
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


def _spreg_model(model: SpregFit) -> FitColumn:
    if hasattr(model, "output"):
        table = from_output(model.output.sort_index())  # as betas, and not by regime
    else:
        errors = np.sqrt(np.diag(model.vm))
        values = np.ravel(model.betas)
        p_values = two_sided(values[: len(errors)] / errors[: len(values)])
        names = getattr(model, "name_z", None) or model.name_x
        table = estimates(names, values, errors, p_values)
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
    name = type(model).__name__
    if "FE" in name:
        column.effects = "unit"
    if np.isfinite(column.logll):
        family = "binomial" if "Probit" in name else "gaussian"
        # Its likelihood of a panel is defined otherwise than ours.
        effects = f"spreg's {column.effects}" if getattr(model, "t", 1) > 1 else ""
        column.observed = Observed(np.ravel(model.y), None, family, effects=effects)
    robust = str(getattr(model, "robust", None)).lower()
    if "_Het" in name or getattr(model, "title", "").count("(HET)"):
        robust = "het"
    column.errors = errors_title(robust if robust != "none" else "unadjusted")
    return column


def _spreg_equation(model: SpregFit, at: int) -> FitColumn:
    """One equation of a seemingly unrelated regression."""
    names = list(model.name_bigX[at])
    if hasattr(model, "b3SLS"):
        values, inference = model.b3SLS[at], model.tsls_inf[at]
        names += model.name_bigyend[at]
    else:
        values, inference = model.bSUR[at], model.sur_inf[at]
    table = estimates(names, values, inference[:, 0], inference[:, 2])
    if hasattr(model, "lamsur"):
        error = p_value = np.nan
        if getattr(model, "lamsetp", None) is not None:
            error, _, p_value = (np.ravel(part)[at] for part in model.lamsetp)
        table.loc["lambda"] = np.ravel(model.lamsur)[at], error, p_value
    column = _spreg_column(model, str(model.name_bigy[at]), table)
    column.n, column.errors = model.n, errors_title("unadjusted")
    return column
