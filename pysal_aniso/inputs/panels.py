"""Wide and long panels as one units x periods table."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._display import some
from .labels import require_unique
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
    indexed by (unit, period). Units keep their order of first appearance.
    """
    names = {"unit": unit, "period": period, "value": value}
    if any(column is not None for column in names.values()):
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"With unit, period and value, {name} must be a DataFrame.")
        for role, column in names.items():
            if column not in data.columns:
                raise ValueError(
                    f"Long data need {role}= to name a column of {name}, but it is "
                    f"{column!r}. The columns are {some(data.columns, 12)}."
                )
        data = data.set_index([unit, period])[value]
    if (
        isinstance(data, pd.DataFrame)
        and data.shape[1] == 1
        and data.index.nlevels == 2
    ):
        data = data.iloc[:, 0]
    if isinstance(data, pd.Series) and data.index.nlevels == 2:
        data = _widen(data, name)
    if isinstance(data, pd.DataFrame):
        require_unique(data.index, name)
        require_unique(data.columns, f"The period axis of {name}")
    return as_table(data, name)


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
    units = long.index.get_level_values(0).unique()
    return long.unstack().reindex(units).sort_index(axis=1)


def period_times(panel: Table) -> np.ndarray | None:
    """The time of each column, read from its label; None if labels do not tell.

    Numbers and numeric text count as they are. Dates count in years, months or days,
    whichever is the longest unit that they all fall on.
    """
    labels = panel.columns
    if labels is None:
        return np.arange(panel.values.shape[1], dtype=float)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8.astype(float)
    if labels.inferred_type in ("datetime64", "datetime", "date"):
        return _date_times(pd.DatetimeIndex(labels))
    text = labels.astype(str).str.strip()
    numbers = pd.to_numeric(text, errors="coerce")
    if not numbers.isna().any():
        return np.asarray(numbers, dtype=float)
    # One stem around one number, as in "gdp_1990".
    parts = text.str.extract(r"^(\D*)(\d+)(\D*)$")
    if parts[1].notna().all() and parts[0].nunique() == parts[2].nunique() == 1:
        return parts[1].to_numpy(dtype=float)
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q").asi8.astype(float)
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return None if dates.isna().any() else _date_times(dates)


def _date_times(dates: pd.DatetimeIndex) -> np.ndarray:
    if dates.day.nunique() == 1 or dates.is_month_end.all():
        months = np.asarray(12 * dates.year + dates.month - 1, dtype=float)
        if len(set(months)) == len(months):
            return months // 12 if dates.month.nunique() == 1 else months
    return np.asarray((dates - dates.min()) / pd.Timedelta(days=1), dtype=float)
