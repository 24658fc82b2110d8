"""The many forms of ``x``, taken apart into one variable at a time."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.labels import match
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.panels import long_keys

CovariatesLike: TypeAlias = (
    TableLike | str | Sequence[str | TableLike] | Mapping[Hashable, TableLike]
)
# A Series by unit or by (unit, period), a wide DataFrame, or an array of 1 or 2 axes.
Variable: TypeAlias = pd.Series | pd.DataFrame | np.ndarray
Named: TypeAlias = list[tuple[Hashable | None, Variable]]


@dataclass(frozen=True, eq=False)
class PanelLayout:
    """How Y was given, which says how to read x."""

    unit: Hashable | None  # the columns of long data
    period: Hashable | None
    units: pd.Index
    missing_codes: MissingCodes
    long: pd.DataFrame | pd.Series | None = None  # Y itself, if it is long
    keys: pd.Index | None = None  # the (unit, period) of each of its rows

    def with_rows_of(self, Y: Any) -> "PanelLayout":
        """So that x may name the columns of a long Y, or follow its rows."""
        if self.unit is not None:
            return replace(self, long=Y, keys=long_keys(Y, self.unit, self.period, "Y"))
        is_labelled = isinstance(Y, pd.Series | pd.DataFrame)
        if is_labelled and Y.index.nlevels > self.units.nlevels:
            return replace(self, long=Y, keys=Y.index)
        return self


def separate(x: Any, layout: PanelLayout, is_wide: Callable[[Any], bool]) -> Named:
    """Each variable with its name, if it has one.

    ``is_wide`` tells whether the columns of a table are periods, and not variables.
    """
    if isinstance(x, Mapping):
        return [(name, _one(part, layout, name)) for name, part in x.items()]
    if isinstance(x, str):
        return [(x, _one(x, layout, x))]
    if isinstance(x, list | tuple) and all(map(_is_whole_variable, x)):
        return [named for part in x for named in separate(part, layout, is_wide)]
    x = _keyed(x, layout)
    if isinstance(x, pd.Series):
        return [(x.name, x)]
    if isinstance(x, pd.DataFrame):
        if x.index.nlevels <= layout.units.nlevels and is_wide(x):
            return [(None, x)]
        return list(x.items())
    if x.ndim == 3 or (x.ndim == 2 and not is_wide(x)):
        return [(None, part) for part in np.moveaxis(x, -1, 0)]
    return [(None, _one(x, layout, "x"))]


def _is_whole_variable(part: Any) -> bool:
    return isinstance(part, str | pd.Series | pd.DataFrame | np.ndarray)


def _one(part: Any, layout: PanelLayout, name: Hashable) -> Variable:
    if isinstance(part, str):
        return _column_of_y(part, layout)
    part = _keyed(part, layout)
    if isinstance(part, pd.DataFrame) and part.index.nlevels > layout.units.nlevels:
        if part.shape[1] != 1:
            raise ValueError(
                f"x[{name!r}] must be one variable, but has the columns "
                f"{some(part.columns)}. Pass that table itself as x."
            )
        return part.iloc[:, 0]
    if part.ndim not in (1, 2):
        raise TypeError(
            f"A covariate needs a value for each unit, or for each unit and period, "
            f"but {name!r} has shape {part.shape}. Pass a Series or a DataFrame."
        )
    return part


def _column_of_y(name: str, layout: PanelLayout) -> pd.Series:
    if not isinstance(layout.long, pd.DataFrame):
        raise TypeError(
            f"x={name!r} names a column, which only long data given as Y can have. "
            f"Pass the values themselves, such as table[{name!r}]."
        )
    if list(layout.long.columns).count(name) != 1:
        raise ValueError(
            f"x must name one column of Y, but names {name!r}. The columns are "
            f"{some(layout.long.columns, 12)}."
        )
    return layout.long[name].set_axis(layout.keys)


def _keyed(x: Any, layout: PanelLayout) -> Variable:
    """Long data indexed by (unit, period), and any other as pandas or an array."""
    if isinstance(x, pd.Categorical):  # an array of it would lose the categories
        if layout.keys is not None and len(x) == len(layout.keys):
            return pd.Series(x, layout.keys)
        return pd.Series(x, layout.units if len(x) == len(layout.units) else None)
    if not isinstance(x, pd.Series | pd.DataFrame):
        x = np.asanyarray(x)
    if isinstance(x, pd.DataFrame) and layout.unit is not None:
        keys = [layout.unit, layout.period]
        if any(key in x.columns for key in keys):
            levels = [key for key in keys if key not in x and key in x.index.names]
            x = x.reset_index(levels) if levels else x
            if layout.unit in x.columns:
                return x.set_index([key for key in keys if key in x.columns])
    if layout.long is None or x.ndim not in (1, 2) or len(x) != len(layout.long):
        return x
    # As long as Y: a value for each of its rows.
    if isinstance(x, np.ndarray):
        if x.ndim == 1:
            return pd.Series(x, layout.keys)
        return pd.DataFrame(x, layout.keys, [None] * x.shape[1])
    if x.index.equals(layout.long.index):
        return x.set_axis(layout.keys)
    if x.index.nlevels > layout.units.nlevels:
        return x
    rows = match(x.index, len(x), layout.long.index, "x", against="Y", exact=True)
    return x.iloc[np.argsort(rows.positions)].set_axis(layout.keys)
