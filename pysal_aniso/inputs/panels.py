"""The one reader of units by periods, from wide or long data."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, Message

from .labels import require_unique
from .periods import read_timeline, seem_shuffled, timeline_of
from .spellings import merge_units
from .time_steps import Timeline
from .values import Table, as_table


@dataclass(frozen=True, eq=False)
class LongRows:
    """Which unit and period each row of long data belongs to."""

    keys: pd.MultiIndex  # (unit, period) of each row, with one spelling for each
    units: pd.Index  # in their order of first appearance
    periods: pd.Index  # in the order of time, if their labels tell it
    rows: np.ndarray  # units x periods: the row of each cell, or -1 if it has none
    cautions: tuple[Caution, ...]

    def table(self, column: Table) -> "PanelTable":
        wide = _widened(column.values[:, 0], self.rows)
        return PanelTable(wide, self.units, self.periods, column.name, self.rows, self)

    def check_time_order(self) -> list[Caution]:
        """For a method that must know the order of time. Returns what was assumed."""
        timeline, cautions = read_timeline(self.periods, "data")
        if timeline is None and not getattr(self.periods, "ordered", False):
            raise _unknown_order(self.periods)
        return cautions


@dataclass(frozen=True, eq=False)
class PanelTable(Table):
    """Units x periods."""

    cells: np.ndarray  # each one's row in the caller's long form, or -1 if it has none
    long: LongRows | None = None  # None unless labels gave the units and periods

    def widen(self, values: np.ndarray) -> np.ndarray:
        """Other columns of that long form, as units x periods x columns."""
        return _widened(values, self.cells)

    @property
    def periods(self) -> pd.Index:
        """The labels of the columns, or positions where there are none."""
        count = self.values.shape[1]
        return pd.RangeIndex(count) if self.columns is None else self.columns

    @cached_property
    def timeline(self) -> Timeline | None:
        return timeline_of(self.periods, self.name)

    def check_time_order(self) -> list[Caution]:
        """As for long data. Columns without a time stand in the caller's order."""
        if self.long is not None:
            return self.long.check_time_order()
        timeline, cautions = read_timeline(self.periods, self.name)
        texts = self.periods.to_flat_index().map(str)
        is_number, has_digit = texts.str.isdigit(), texts.str.contains(r"\d")
        if (has_year := texts.str.contains(r"\d{4}")).sum() > len(texts) / 2:
            has_digit = has_year  # which area_km2 has not
        stray = self.periods[~is_number if is_number.sum() > 1 else ~has_digit]
        is_odd = is_number.sum() > 1 or len(stray) < len(texts) / 2
        if timeline is None and len(stray) and is_odd:
            raise ValueError(
                f"{self.name} has columns that do not look like periods: {some(stray)}."
                " Drop them, or move them to the index."
            )
        if timeline is None and seem_shuffled(self.periods):
            raise _unknown_order(self.periods)
        return cautions


def _unknown_order(periods: pd.Index) -> ValueError:
    fact = f"The order of the periods {some(periods)} cannot be read."
    remedy = "Use numbers, dates or an ordered pandas.Categorical."
    return ValueError(Message(fact, remedy, "order of periods"))


def as_panel(
    data: Any,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    value: Hashable | None = None,
    name: str = "Y",
) -> PanelTable:
    """Convert a panel to units x periods; absent cells become NaN.

    Wide data are an array or a DataFrame with one column a period. Long data are a
    DataFrame whose ``unit``, ``period`` and ``value`` columns are named, or a Series
    indexed by (unit, period), where the unit may take several levels. Units keep their
    order of first appearance. The periods of long data are put in the order of time;
    wide data keep their column order.
    """
    if any(column is not None for column in (unit, period, value)):
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"With unit, period and value, {name} must be a DataFrame.")
        *keys, values = _columns(data, name, unit=unit, period=period, value=value)
        data = pd.Series(values.array, pd.MultiIndex.from_arrays(keys))
    table = lay_out(as_table(data, name))
    if isinstance(data, pd.DataFrame) and table.long is None:
        require_unique(data.index, name)
        if not data.columns.is_unique:
            twice = data.columns[data.columns.duplicated()].unique()
            raise ValueError(
                f"{name} has duplicate period labels: {some(twice)}. "
                "Give each period one column."
            )
    return table


def lay_out(table: Table, n: int | None = None) -> PanelTable:
    """A wide or a long table as units x periods.

    Given the number of units, a single column may also be stacked as in spreg, period
    by period, or be labelled by unit alone, with each unit's rows in the order of time.
    """
    index, name, (count, width) = table.index, table.name, table.values.shape
    is_stacked = width == 1 and n is not None
    if is_stacked and index is not None and index.nlevels == 1 and not index.is_unique:
        turn = index.to_series().groupby(level=0, observed=True).cumcount()
        index = pd.MultiIndex.from_arrays([index, turn.to_numpy()])
    if width == 1 and index is not None and index.nlevels > 1:
        return read_rows(index, name).table(table)
    if n is None or not is_stacked:
        cells = np.arange(count * width).reshape(width, count).T
        return PanelTable(table.values, index, table.columns, name, cells)
    if count % n:
        raise ValueError(
            f"{name} has {count} rows, which is not a whole number of periods of {n}"
            " units. Index the rows by (unit, period), or use from_formula, to find the"
            " cells that are absent."
        )
    cells = np.arange(count).reshape(-1, n).T
    return PanelTable(table.values[cells, 0], None, None, name, cells)


def _widened(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    wide = np.asarray(values, dtype=float)[rows]
    wide[rows < 0] = np.nan
    return wide


def long_keys(
    data: pd.DataFrame, unit: Hashable, period: Hashable, name: str
) -> pd.MultiIndex:
    """The (unit, period) of each row, from the columns or index levels so named."""
    return pd.MultiIndex.from_arrays(_columns(data, name, unit=unit, period=period))


def read_rows(keys: pd.MultiIndex, name: str) -> LongRows:
    """Check the (unit, period) of each row of long data, and lay the rows out."""
    levels = [pd.Series(keys.get_level_values(at)) for at in range(keys.nlevels)]
    levels = [level.infer_objects() for level in levels]  # melt leaves years as objects
    unlabelled = np.any([level.isna() for level in levels], axis=0)
    if unlabelled.any():
        raise ValueError(
            f"{name} has no unit or no period in rows "
            f"{some(np.flatnonzero(unlabelled))}. Fill or drop those rows."
        )
    cautions: list[Caution] = []
    if keys.nlevels == 2:
        levels[0], cautions = merge_units(levels[0], levels[1], name)
    keys = pd.MultiIndex.from_arrays(levels, names=keys.names)
    if not keys.is_unique:
        twice = keys[keys.duplicated()].unique().tolist()
        raise ValueError(
            f"{name} has duplicate unit-period rows: {some(twice)}. Where there are"
            " several rows, keep one, or aggregate them."
        )
    own_units, own_periods = keys.droplevel(-1), keys.get_level_values(-1)
    units, periods = own_units.unique(), own_periods.unique()
    if (timeline := timeline_of(periods, name)) is not None:
        periods = periods[np.argsort(timeline.times, kind="stable")]
    elif getattr(periods, "ordered", False):
        periods = periods.sort_values()
    rows = np.full((len(units), len(periods)), -1)
    cells = units.get_indexer(own_units), periods.get_indexer(own_periods)
    rows[cells] = np.arange(len(keys))
    return LongRows(keys, units, periods, rows, tuple(cautions))


def _columns(data: pd.DataFrame, name: str, **roles: Hashable) -> list[pd.Index]:
    """The column or index level that is named for each role."""
    found = []
    for role, column in roles.items():
        if list(data.columns).count(column) == 1:
            found.append(pd.Index(data[column], tupleize_cols=False))
        elif column is not None and column in data.index.names:
            found.append(data.index.get_level_values(column))
        else:
            fact = (
                f"Long data need {role}= to name one column of {name}, not {column!r}."
            )
            remedy = f"The columns are {some(data.columns, 12)}."
            raise ValueError(Message(fact, remedy, "columns"))
    if len(set(roles.values())) < len(roles):
        raise ValueError(
            f"{', '.join(roles)} must be different columns, not {some(roles.values())}."
        )
    return found
