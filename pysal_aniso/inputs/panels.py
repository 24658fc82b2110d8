"""Wide and long panels as one units x periods table."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some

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
    times = _label_times(periods)
    if times is not None:
        periods = periods[np.argsort(times, kind="stable")]
    elif getattr(periods, "ordered", False):
        periods = periods.sort_values()
    return long.unstack(sort=True).reindex(index=units, columns=periods)


def period_times(panel: Table) -> np.ndarray | None:
    """The time of each column, read from its label; None if labels do not tell.

    Numbers and numeric text count as they are. Dates count in years, months or days,
    whichever is the longest unit that they all fall on.
    """
    labels = panel.columns
    if labels is None:
        return np.arange(panel.values.shape[1], dtype=float)
    times = _label_times(labels)
    if times is not None:
        repeated = pd.Index(times).duplicated(keep=False)
        if repeated.any():
            raise ValueError(
                f"{panel.name} has several labels for the same time: "
                f"{some(labels[repeated])}. Give each period one label."
            )
    return times


def _label_times(labels: pd.Index) -> np.ndarray | None:
    if labels.nlevels > 1:
        # A pivot leaves the name of the value as a constant level.
        levels = [labels.get_level_values(at) for at in range(labels.nlevels)]
        varying = [level for level in levels if level.nunique() > 1]
        return _label_times(varying[0]) if len(varying) == 1 else None
    if labels.hasnans:
        return None
    labels = pd.Index(labels.tolist(), tupleize_cols=False)  # as the narrowest type
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8 / labels.freq.n
    if isinstance(labels, pd.TimedeltaIndex):
        return np.asarray(labels / pd.Timedelta(days=1), dtype=float)
    if labels.inferred_type in ("datetime64", "datetime", "date"):
        return _date_times(pd.DatetimeIndex(labels))
    return _text_times(pd.Index([str(label).strip() for label in labels], dtype=object))


def _text_times(text: pd.Index) -> np.ndarray | None:
    numbers = np.asarray(pd.to_numeric(text, errors="coerce"), dtype=float)
    if np.isfinite(numbers).all():
        return numbers
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q").asi8.astype(float)
    # One stem around one number, as in "gdp_1990". In "t-2" and "lag2" the number
    # counts backwards, so those do not tell.
    parts = text.str.extract(r"^(\D*)(\d+)(\D*)$")
    if parts[1].notna().all() and parts[0].nunique() == parts[2].nunique() == 1:
        numbers = parts[1].to_numpy(dtype=float)
        backwards = parts[0].str.contains(r"(?i)(?:-|lag_?)$").any()
        return None if backwards and numbers.max() < 1000 else numbers
    if not text.str.match(r"\d{4}-\d\d").all():
        return None
    dates = pd.to_datetime(text.str[:19], format="ISO8601", errors="coerce")
    return None if dates.isna().any() else _date_times(dates)


def _date_times(dates: pd.DatetimeIndex) -> np.ndarray:
    dates = dates.tz_localize(None)  # a day is a day when the clocks change
    days = np.asarray((dates - dates.min()) / pd.Timedelta(days=1), dtype=float)
    months = np.asarray(12 * dates.year + dates.month - 1, dtype=float)
    # The first or last business day wanders by up to three days.
    near_edge = (dates.day <= 4).all() or (dates.days_in_month - dates.day <= 3).all()
    if (dates.day.nunique() == 1 or near_edge) and len(set(months)) == len(months):
        return months // 12 if dates.month.nunique() == 1 else months
    return days
