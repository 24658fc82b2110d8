"""The regressors that go with a panel, as units x periods each."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some

from .labels import match
from .panels import as_panel
from .periods import calendar_of
from .values import Table, as_table


def as_regressors(
    x: Any, data: Any, unit: Hashable | None, period: Hashable | None
) -> dict[str, Table]:
    """Each regressor as units x periods. ``data`` is the table that x may refer to."""
    if x is None:
        return {}
    if unit is not None:
        x = _long_columns(x, data, unit, period)
    if isinstance(x, pd.Series | pd.DataFrame) and x.index.nlevels == 2:
        x = pd.DataFrame({x.name or "x1": x}) if isinstance(x, pd.Series) else x
        named = list(x.items())
    elif isinstance(x, Mapping):
        named = list(x.items())
    elif isinstance(x, str) or (
        isinstance(x, list | tuple) and any(isinstance(part, str) for part in x)
    ):
        raise TypeError("x can name columns only with unit=, period= and value=.")
    else:
        parts = [x]
        if isinstance(x, list | tuple) and all(np.ndim(part) == 2 for part in x):
            parts = list(x)
        elif np.ndim(x) == 3:
            parts = list(np.moveaxis(x, 2, 0))
        named = [(f"x{at + 1}", part) for at, part in enumerate(parts)]
    tables = {str(n): as_panel(part, name=f"x[{n!r}]") for n, part in named}
    if len(tables) < len(named):
        raise ValueError(f"x repeats a name among {some(n for n, _ in named)}.")
    for table in tables.values():
        table.require_finite(allow_missing=True)
    return dict(tables)


def _long_columns(x: Any, data: Any, unit: Hashable, period: Hashable) -> Any:
    """Regressors of long data, indexed by unit and period."""
    if isinstance(x, pd.DataFrame) and _has(x, unit) and _has(x, period):
        return _keyed(x, unit, period)
    keyed, names = (
        _keyed(data, unit, period),
        list(x) if isinstance(x, list | tuple) else [x],
    )
    if all(isinstance(name, str | int) for name in names):
        if absent := [name for name in names if name not in data.columns]:
            raise ValueError(
                f"x names {some(absent)}, but the columns are {some(data.columns, 12)}."
            )
        return data[names].set_axis(keyed.index)
    if isinstance(x, Mapping) or np.ndim(x) == 3 or len(x) != len(data):
        return x  # wide
    table = as_table(x, "x")
    if table.index is not None and not table.index.equals(data.index):
        rows = match(table.index, len(table), data.index, "x", against="Y", exact=True)
        table = replace(table, values=rows.to_weights(table.values))
    numbered = [f"x{at + 1}" for at in range(table.values.shape[1])]
    columns = numbered if table.columns is None else table.columns
    return pd.DataFrame(table.values, keyed.index, columns)


def _has(frame: pd.DataFrame, key: Hashable) -> bool:
    return key in frame.columns or key in frame.index.names


def _keyed(frame: pd.DataFrame, unit: Hashable, period: Hashable) -> pd.DataFrame:
    levels = [key for key in (unit, period) if key not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).set_index([unit, period])


def stacked(
    tables: Mapping[str, Table], units: pd.Index, periods: pd.Index | int
) -> np.ndarray:
    """Units x periods x regressors. Given only a count, labels order the periods."""
    count = periods if isinstance(periods, int) else len(periods)
    x = np.empty((len(units), count, len(tables)))
    for at, table in enumerate(tables.values()):
        if table.values.shape != x.shape[:2]:
            raise ValueError(
                f"{table.name} must be units x periods, {x.shape[:2]}, but is"
                f" {table.values.shape}. Mark gaps with NaN."
            )
        rows = match(table.index, len(table), units, table.name, against="Y")
        order = np.arange(count)
        if table.columns is not None and isinstance(periods, int):
            order = calendar_of(table.columns).steps.argsort().argsort()
        elif table.columns is not None:
            name = f"the periods of {table.name}"
            order = match(table.columns, count, periods, name, against="Y").positions
        x[:, order, at] = rows.to_weights(table.values)
    return x
