"""Signs that a table does not hold what a Gaussian model expects."""

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution

_NINES = [sign * (10.0**k - 1) for k in range(2, 10) for sign in (1, -1)]
_CODES = [*_NINES, -999.9, -9999.9, -99.9, -99.99, -999.99, -32768, 32767, 65535]
_GROSS = 8  # robust standard deviations


def screen(y: pd.Series, x: pd.DataFrame, raw: pd.DataFrame) -> list[Caution]:
    """``raw`` holds the table's own columns behind y and x."""
    numeric = raw.select_dtypes("number").astype(float)
    columns = dict([(y.name, y), *x.items(), *numeric.items()])
    found = [caution for item in columns.items() for caution in _codes(*item)]
    return _kind(y) + found + _outliers(y, x)


def _kind(y: pd.Series) -> list[Caution]:
    values = np.unique(y)
    whole = (values == values.round()).all() and values[0] >= 0
    if len(values) == 2:
        fact = f"{y.name} is binary, so this describes a linear model of a probability."
    elif whole and (y.median() < 50 or y.skew() > 1) and values[0] < 10:
        fact = (
            f"{y.name} looks like counts, and is modelled as if it were continuous. A"
            " rate or a square root may suit it better."
        )
    else:
        return []
    return [Caution(AnisoWarning, fact)]


def _codes(name: object, column: pd.Series) -> list[Caution]:
    """A round code that stands well apart from all other values."""
    values = column.to_numpy()
    # Rasters mark a gap with the largest number of their type.
    marked = np.isin(values.round(2), _CODES) | (np.abs(values) > 1e37)
    if marked.all() or not marked.any():
        return []
    low, high = values[~marked].min(), values[~marked].max()
    marked &= np.maximum(low - values, values - high) > (high - low) / 2
    fact = (
        f"{name} is {some(np.unique(values[marked]))} in {counted(marked.sum(), 'row')}"
        f" ({some(column.index[marked])}), which looks like a code for a missing value"
        " but was used as a number. If it is one, leave those cells empty."
    )
    return [Caution(AnisoWarning, fact)] if marked.any() else []


def _outliers(y: pd.Series, x: pd.DataFrame) -> list[Caution]:
    columns = (x - x.mean()).to_numpy()
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left = y.to_numpy() - y.mean()
    left = left - columns @ np.linalg.lstsq(columns, left, rcond=1e-10)[0]
    size = np.abs(left - np.median(left))
    # The upper quantile serves where most values tie, as in sparse counts.
    spread = max(np.median(size) / 0.6745, np.quantile(size, 0.9) / 1.645)
    gross = size > _GROSS * spread
    if not gross.any() or y.nunique() == 2:
        return []
    logs = ", or take logarithms" * bool(y.min() > 0 and "log" not in str(y.name))
    worst = y.index[np.argsort(-size)[: gross.sum()]]
    fact = (
        f"{y.name} has {counted(len(worst), 'gross outlier')}, over {_GROSS} robust"
        f" standard deviations from the regression: {some(worst)}. Outliers weaken"
        f" the tests, and can mislead them; check the data{logs}."
    )
    return [Caution(AnisoWarning, fact)]
