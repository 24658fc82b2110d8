"""The many forms of the ``x`` that goes with a panel, taken apart into variables."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysal_aniso._display import some

from .argument_types import PanelRegressors, TableLike
from .labels import match
from .panels import as_panel, long_keys
from .periods import calendar_of
from .values import Table, with_labels

# A Series by unit or by (unit, period), a wide DataFrame, or an array of 1 or 2 axes.
Variable: TypeAlias = pd.Series | pd.DataFrame | np.ndarray
Named: TypeAlias = list[tuple[Hashable | None, Variable]]


@dataclass(frozen=True, eq=False)
class Layout:
    """How Y was given, which says how to read x."""

    units: pd.Index
    unit: Hashable | None = None  # the columns of long data
    period: Hashable | None = None
    Y: TableLike | None = None  # if x may name its columns, or follow its rows

    @cached_property
    def keys(self) -> pd.Index | None:
        """The (unit, period) of each row of a long Y."""
        if isinstance(self.Y, pd.DataFrame) and self.unit is not None:
            return long_keys(self.Y, self.unit, self.period, "Y")
        return pd.DataFrame(self.Y).index if self.is_long(self.Y) else None

    def is_long(self, x: object) -> bool:
        kinds = pd.Series, pd.DataFrame
        return isinstance(x, kinds) and x.index.nlevels > self.units.nlevels

    def separate(
        self, x: PanelRegressors, is_wide: Callable[[Variable], bool]
    ) -> Named:
        """Each variable with its name, if it has one.

        ``is_wide`` tells whether the columns of a table are periods, and not variables.
        """
        if isinstance(x, Mapping):
            return [(name, self._one(self._keyed(v), name)) for name, v in x.items()]
        if isinstance(x, list | tuple) and all(
            self._is_name(part) or np.ndim(part) == 2 or isinstance(part, Variable)
            for part in x
        ):
            return [named for part in x for named in self.separate(part, is_wide)]
        table = self._keyed(x)
        if isinstance(table, pd.DataFrame) and (
            self.is_long(table) or not is_wide(table)
        ):
            return list(table.items())
        if table.ndim == 3 or (table.ndim == 2 and not is_wide(table)):
            return [(None, part) for part in np.moveaxis(table, -1, 0)]
        name = table.name if isinstance(table, pd.Series) else None
        return [(name, self._one(table, "x"))]

    def _is_name(self, x: object) -> bool:
        is_label = isinstance(x, int) and x in getattr(self.Y, "columns", ())
        return isinstance(x, str) or (is_label and self.unit is not None)

    def _one(self, part: Variable, name: Hashable) -> Variable:
        if isinstance(part, pd.DataFrame) and self.is_long(part):
            if part.shape[1] != 1:
                raise ValueError(
                    f"x[{name!r}] must be one variable, but has the columns"
                    f" {some(part.columns)}. Pass that table itself as x."
                )
            return part.iloc[:, 0]
        if part.ndim not in (1, 2):
            raise TypeError(
                "x needs a value for each unit, or for each unit and period, but"
                f" {name!r} has shape {part.shape}. Pass a Series or a DataFrame."
            )
        return part

    def _keyed(self, x: object) -> Variable:
        """Long data indexed by (unit, period), and any other as pandas or an array."""
        Y, keys, roles = self.Y, self.keys, [self.unit, self.period]
        if self._is_name(x):
            if keys is None or not isinstance(Y, pd.DataFrame):
                raise TypeError(
                    f"x={x!r} names a column, which only long data given as Y can"
                    f" have. Pass the values themselves, such as table[{x!r}]."
                )
            if list(Y.columns).count(x) != 1:
                raise ValueError(f"x names {x!r}, but Y has {some(Y.columns, 12)}.")
            return Y[x].set_axis(keys)
        if isinstance(x, pd.Categorical):  # an array of it would lose the categories
            fits = [own for own in (keys, self.units) if own is not None]
            return pd.Series(x, next((own for own in fits if len(own) == len(x)), None))
        x = with_labels(x)
        table = x if isinstance(x, pd.Series | pd.DataFrame) else np.asanyarray(x)
        if isinstance(table, pd.DataFrame) and self.unit is not None:
            if self.period in table:
                own = long_keys(table, self.unit, self.period, "x")
                return table.drop(columns=roles, errors="ignore").set_axis(own)
            if self.unit in table and self.period in table.index.names:
                return table.set_index(self.unit, append=True).swaplevel()
            if self.unit in table:
                return table.set_index(self.unit)
        if keys is None or table.ndim not in (1, 2) or len(table) != len(keys):
            return table
        # As long as Y, it has a value for each of its rows.
        if isinstance(table, np.ndarray):
            columns = table.reshape(len(keys), -1)
            return pd.DataFrame(columns, keys, [None] * columns.shape[1])
        rows = pd.DataFrame(Y).index
        if table.index.equals(rows):
            return table.set_axis(keys)
        if self.is_long(table):
            return table
        found = match(table.index, len(table), rows, "x", against="Y", exact=True)
        return table.iloc[np.argsort(found.positions)].set_axis(keys)


def as_regressors(x: PanelRegressors | None, layout: Layout) -> dict[str, Table]:
    """Each regressor as units x periods."""
    parts = [] if x is None else layout.separate(x, lambda table: True)
    tables: dict[str, Table] = {}
    for name, part in numbered(parts).items():
        tables[name] = as_panel(part, name=f"x[{name!r}]")
        tables[name].require_finite(allow_missing=True)
    return tables


def numbered(parts: Named) -> dict[str, Variable]:
    """By name, with x1, x2 and so on for the variables that have none."""
    names = [
        f"x{n}" if own is None else str(own) for n, (own, _) in enumerate(parts, 1)
    ]
    if twice := {name for name in names if names.count(name) > 1}:
        raise ValueError(
            f"x repeats the name {some(twice)}. Give each variable its own."
        )
    return {name: part for name, (_, part) in zip(names, parts)}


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
