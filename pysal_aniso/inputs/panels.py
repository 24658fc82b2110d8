"""Wide and long panels as one units x periods table."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some

from .labels import require_unique
from .periods import timeline_of
from .values import Table, as_table


def as_panel(
    data: Any,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    value: Hashable | None = None,
    name: str = "Y",
) -> Table:
    """Convert a panel to units x periods; absent cells become NaN.

    Wide data are an array or a DataFrame with one column a period. Long data are a
    DataFrame whose ``unit``, ``period`` and ``value`` columns are named, or a Series
    indexed by (unit, period), where the unit may take several levels. Units keep their
    order of first appearance. The periods of long data are put in the order of time;
    wide data keep their column order.
    """
    data = _keyed(data, unit, period, value, name)
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data = _widen(data, name)
    if isinstance(data, pd.DataFrame):
        require_unique(data.index, name)
        if not data.columns.is_unique:
            twice = data.columns[data.columns.duplicated()].unique()
            raise ValueError(
                f"{name} has duplicate period labels: {some(twice)}. "
                "Give each period one column."
            )
    return as_table(data, name)


def long_keys(
    data: Any, unit: Hashable | None, period: Hashable | None, value: Hashable | None
) -> pd.Index | None:
    """The (unit, period) of each row that ``as_panel`` reads; None for wide data."""
    data = _keyed(data, unit, period, value, "Y")
    is_long = isinstance(data, pd.Series) and data.index.nlevels > 1
    return data.index if is_long else None


def require_period_order(periods: pd.Index, long: bool) -> None:
    """Labels without a time may stand only where the caller has put them in order."""
    if long and not getattr(periods, "ordered", False):
        raise ValueError(
            f"The order of the periods {some(periods)} cannot be read from their "
            "labels. Use numbers, dates or an ordered pandas.Categorical."
        )


def _keyed(
    data: Any,
    unit: Hashable | None,
    period: Hashable | None,
    value: Hashable | None,
    name: str,
) -> Any:
    """Long data as a Series by (unit, period), and wide data as they are."""
    names = {"unit": unit, "period": period, "value": value}
    if any(column is not None for column in names.values()):
        return _named_columns(data, names, name)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1 and data.index.nlevels > 1:
        return data.iloc[:, 0]
    return data


def _named_columns(data: Any, names: dict[str, Any], name: str) -> pd.Series:
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"With unit, period and value, {name} must be a DataFrame.")
    found = []
    for role, column in names.items():
        if list(data.columns).count(column) == 1:
            found.append(data[column].array)
        elif column is not None and column in data.index.names:
            found.append(data.index.get_level_values(column).array)
        else:
            raise ValueError(
                f"Long data need {role}= to name one column of {name}, but it is "
                f"{column!r}. The columns are {some(data.columns, 12)}."
            )
    if len(set(names.values())) < 3:
        raise ValueError(
            "unit, period and value must name three different columns, not "
            f"{some(names.values())}."
        )
    keys = pd.MultiIndex.from_arrays(found[:2], names=list(names.values())[:2])
    return pd.Series(found[2], keys, name=names["value"])


def _widen(long: pd.Series, name: str) -> pd.DataFrame:
    keys = long.index.to_frame(index=False)
    unlabelled = keys.isna().any(axis=1).to_numpy()
    if unlabelled.any():
        raise ValueError(
            f"{name} has no unit or no period in rows "
            f"{some(np.flatnonzero(unlabelled))}. Fill or drop those rows."
        )
    if not long.index.is_unique:
        twice = long.index[long.index.duplicated()].unique().tolist()
        raise ValueError(
            f"{name} has duplicate unit-period rows: {some(twice)}. "
            "Keep one row for each, or aggregate them."
        )
    units = long.index.droplevel(-1).unique()
    periods = long.index.get_level_values(-1).unique()
    timeline = timeline_of(periods, name)
    if timeline is not None:
        periods = periods[np.argsort(timeline.times, kind="stable")]
    elif getattr(periods, "ordered", False):
        periods = periods.sort_values()
    return long.unstack(sort=True).reindex(index=units, columns=periods)


def period_times(panel: Table) -> np.ndarray | None:
    """The time of each column, as ``timeline_of`` reads it from the labels."""
    if panel.columns is None:
        return np.arange(panel.values.shape[1], dtype=float)
    timeline = timeline_of(panel.columns, panel.name)
    return None if timeline is None else timeline.times
