"""Intervals for the slopes of the covariates, with periods as the observations."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.increments import Increments

_COLUMNS = ["coefficient", "std_err", "ci_lower", "ci_upper", "p_value"]
_LEAST_FREEDOM = 0.5  # below this, all that is known of a slope is from one period


def effects_table(field: Field) -> Noted[pd.DataFrame]:
    """One row a covariate, with a 95% interval; no rows if there is no covariate."""
    if field.slopes is None:
        return _table(np.empty((0, len(_COLUMNS))), []), []
    increments, slopes = Increments(field), field.slopes.values
    shares = increments.slope_shares
    # Periods that weigh unequally count as fewer.
    freedom = 1 / (shares**2).sum(axis=1) - 1
    usable = freedom >= _LEAST_FREEDOM
    # A period pulls the fit towards itself, which shrinks its own residuals.
    squares = increments.slope_errors[usable] ** 2 / (1 - shares[usable])
    errors = np.full(len(slopes), np.nan)
    errors[usable] = increments.persistence * np.sqrt(squares.sum(axis=1))
    margins = stdtrit(freedom, 0.975) * errors
    with np.errstate(divide="ignore", invalid="ignore"):
        p_values = 2 * stdtr(freedom, -np.abs(slopes / errors))
    rows = np.transpose([slopes, errors, slopes - margins, slopes + margins, p_values])
    table = _table(rows, field.slopes.names)
    return table, [_one_period(name) for name in table.index[~usable]]


def _table(rows: np.ndarray, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.Index(names, name="covariate"), _COLUMNS)


def _one_period(name: str) -> Caution:
    return Caution(
        AnisoWarning,
        f"The slope of {name!r} rests on one step between periods, so it cannot be "
        "told from a shock that units share, and has no interval.",
        "Add periods. For two dates, beta_convergence takes covariates.",
    )
