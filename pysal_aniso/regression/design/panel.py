"""A panel's y and x, from spreg's layouts or from long data, as balanced arrays."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, listed, some
from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.formulas import FittedFormula, evaluate_formula, formula_of
from pysal_aniso.inputs.labels import match, require_unique
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.panels import (
    LongRows,
    PanelTable,
    lay_out,
    long_keys,
    read_rows,
)
from pysal_aniso.inputs.values import Table, as_table

Names = str | Sequence[Hashable] | None  # of variables, or of their columns


@dataclass(frozen=True, eq=False)
class Panel:
    """Every unit in every period. A cell that is absent or missing holds NaN."""

    y: np.ndarray  # units x periods
    x: np.ndarray  # units x periods x regressors, without a constant
    units: pd.Index | None  # None if they come unlabelled, in the order of the weights
    periods: pd.Index
    rows: np.ndarray  # each cell's row in the caller's long form; -1 if it is absent
    length: int  # of that long form
    name_y: str
    names_of_x: list[str]
    keys: pd.Index | None = None  # the labels of those rows, if they name the cells
    long: LongRows | None = None  # how those labels were read
    formula: FittedFormula | None = None  # that made x
    offset: np.ndarray | None = None  # units x periods
    labels: pd.Index | None = None  # the caller's own for its rows, whatever they name

    def take(self, positions: np.ndarray, units: pd.Index) -> "Panel":
        """The units at these positions; -1 stands for one without data."""
        y, x, rows = self.y[positions], self.x[positions], self.rows[positions]
        y[positions < 0], x[positions < 0], rows[positions < 0] = np.nan, np.nan, -1
        offset = None if self.offset is None else self.offset[positions]
        return replace(self, y=y, x=x, rows=rows, units=units, offset=offset)

    def during(self, periods: np.ndarray) -> "Panel":
        """The periods that a mask marks."""
        return replace(
            self,
            y=self.y[:, periods],
            x=self.x[:, periods],
            periods=self.periods[periods],
            rows=self.rows[:, periods],
            offset=None if self.offset is None else self.offset[:, periods],
        )

    def checked(self, missing: str) -> "Panel":
        """Refuse infinite values, and gaps unless their units are to be dropped."""
        check_choice("missing", missing, ("raise", "drop"))
        if len(self.periods) < 2:
            raise ValueError(
                "Unit effects need at least 2 periods, and the data have 1. Fit a "
                "cross-section with ML_Lag or ML_Error."
            )
        y = self.y if self.offset is None else self.y - self.offset
        if (infinite := np.isinf(y) | np.isinf(self.x).any(axis=2)).any():
            raise ValueError(
                f"y or x is infinite in {self._cells(infinite)}. Look for a logarithm "
                "of zero or a division by zero."
            )
        gaps = np.isnan(y) | np.isnan(self.x).any(axis=2)
        if (empty := gaps.all(axis=0)).any():
            raise ValueError(
                f"No unit has all its values in periods {some(self.periods[empty])}. "
                "Leave those periods out."
            )
        if gaps.any() and missing != "drop":
            raise ValueError(
                "The panel is unbalanced: a row is absent or a value is missing in "
                f"{self._cells(gaps)}. Fill them, leave out those periods, or pass "
                f"missing='drop' to drop {counted(gaps.any(axis=1).sum(), 'unit')}."
            )
        return self

    def _cells(self, marked: np.ndarray) -> str:
        units = pd.RangeIndex(len(self.y)) if self.units is None else self.units
        rows, columns = np.nonzero(marked)
        cells = zip(units[rows].tolist(), self.periods[columns].tolist())
        return f"the (unit, period) cells {some(cells)}"


def panel_from_formula(
    formula: str,
    data: pd.DataFrame,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    missing: str = "raise",
    missing_codes: MissingCodes = "auto",
) -> Panel:
    """Evaluate a formula on long data in any row order.

    ``unit`` and ``period`` name columns or index levels; without them the index must
    be (unit, period). Units come in their order of first appearance, and periods in
    the order of time. With ``missing="drop"``, gaps stay as NaN. The periods that
    ``lag`` and ``diff`` use up are left out.
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    frame = with_levels(data)
    keys = data.index
    if unit is not None or period is not None or keys.nlevels == 1:
        keys = long_keys(frame, unit, period, "data")
    long = read_rows(keys, "The panel")
    for at, name in enumerate(long.keys.names):
        # A formula may read the unit and the period, each in its one spelling.
        if name in (unit, period) and name is not None:
            frame[name] = long.keys.get_level_values(at)
    variables = evaluate_formula(
        formula, frame, missing, panel=long, missing_codes=missing_codes
    )
    y, x = as_table(variables.y, "y"), as_table(variables.x, "x")
    panel = _panel(long.table(y), y, x, None, None)
    panel = with_offset(panel, None, variables.offset)
    lacks_lags = (variables.lacks_lags[panel.rows] & (panel.rows >= 0)).any(axis=0)
    panel = panel.during(~lacks_lags).checked(missing)
    return replace(panel, formula=formula_of(variables.x), labels=data.index)


def with_offset(
    panel: Panel, y: TableLike | Panel | None, offset: TableLike | None
) -> Panel:
    """The panel that was read from ``y``, with an offset in the same layout."""
    if offset is None:
        return panel
    if panel.offset is not None:
        raise ValueError("Give the offset once: in the formula, or in offset=.")
    if y is None or isinstance(y, Panel):  # long data, as a formula takes them
        labelled = isinstance(offset, pd.Series) and offset.index.nlevels > 1
        if isinstance(offset, pd.Series) and not labelled:
            raise ValueError(
                "Put the offset in the formula, as in 'y ~ x + offset(z)'."
            )
        y = pd.Series(0.0, panel.keys)
    values = read_panel(y, offset, len(panel.y), None, None).x
    if values.shape[2] != 1:
        raise ValueError("offset must be one variable, in the same layout as y.")
    return replace(panel, offset=values[..., 0])


def with_levels(data: pd.DataFrame) -> pd.DataFrame:
    """A frame whose named index levels are columns too."""
    frame = pd.DataFrame(data).copy(deep=False)
    for at, name in enumerate(data.index.names):
        if name is not None and name not in frame.columns:
            frame[name] = data.index.get_level_values(at)
    return frame


def read_panel(
    y: TableLike | Panel, x: TableLike | None, n: int, name_y: Names, name_x: Names
) -> Panel:
    """Read any layout of y and x for n units, or give a ``Panel`` other names."""
    if isinstance(y, Panel):
        names = _names(name_x, y.names_of_x, len(y.names_of_x), len(y.periods))
        return replace(y, name_y=_name(name_y, [y.name_y]), names_of_x=names)
    response = as_table(y, "y")
    table = as_table(np.empty((len(response), 0)) if x is None else x, "x")
    if len(table) != len(response):
        raise ValueError(
            f"The lengths do not match: y has {len(response)} rows and x has "
            f"{len(table)}. Give both wide, as n x T and n x kT, or both long, as "
            "nT x 1 and nT x k."
        )
    index = table.index if response.index is None else response.index
    if index is not None and table.index is not None and not index.equals(table.index):
        require_unique(index, "y")
        rows = match(table.index, len(table), index, "x", against="y", exact=True)
        table = replace(table, values=rows.to_weights(table.values))
    laid = lay_out(replace(response, index=index), n)
    panel = replace(_panel(laid, response, table, name_y, name_x), labels=index)
    is_keyed = index is not None and index.nlevels > 1 and laid.long is not None
    return replace(panel, keys=index) if is_keyed else panel  # as the caller spelt them


def _panel(laid: PanelTable, y: Table, x: Table, name_y: Names, name_x: Names) -> Panel:
    """With x in the layout that was found for y."""
    k, t = x.values.shape[1], len(laid.periods)
    if y.values.shape[1] == 1:
        regressors = laid.widen(x.values)
    else:
        k, extra = divmod(k, t)
        if extra:
            raise ValueError(
                f"y has {t} periods, so a wide x needs {t} columns for each regressor,"
                f" side by side, but it has {x.values.shape[1]}. A regressor that does"
                " not vary over time is absorbed by the unit effects: leave it out."
            )
        labels = x.columns if name_x is None else listed(name_x)
        if labels is not None and len(labels) == k * t:
            _require_side_by_side(list(labels), t, y.columns)
        regressors = x.values.reshape(len(y), k, t).transpose(0, 2, 1)
    return Panel(
        laid.values,
        regressors,
        laid.index,
        laid.periods.to_flat_index(),
        laid.cells,
        y.values.size,
        _name(name_y, y.columns),
        _names(name_x, x.columns, k, t),
        None if laid.long is None else laid.long.keys,
        laid.long,
    )


def _require_side_by_side(
    labels: list[Hashable], t: int, periods: pd.Index | None
) -> None:
    """Refuse a wide x whose labels show another order than the one that is read."""
    times = np.array([_time(label) for label in labels], dtype=str)
    by_regressor, by_period = times.reshape(-1, t), times.reshape(t, -1)
    wanted = by_regressor[:1] if periods is None else [list(map(_time, periods))]
    permuted = any(
        sorted(own) == sorted(wanted[0]) and list(own) != list(wanted[0])
        for own in by_regressor
    )
    interleaved = (
        by_period.shape[1] > 1
        and len(set(times)) == t
        and (by_period == by_period[:, :1]).all()
    )
    if permuted or interleaved:
        raise ValueError(
            "A wide x must hold all periods of one regressor, in the order of y, and "
            f"then those of the next, but its columns are {some(labels, 8)}. Reorder "
            "them, or use long data."
        )


def _time(label: Hashable) -> str:
    """The part of a wide column's label that seems to name its period."""
    if isinstance(label, tuple):
        return str(label[-1])
    return "".join(re.findall(r"\d[\d\W]*", str(label))[-1:])


def _stem(labels: list[Hashable]) -> str:
    """What a variable's columns share: ``HR`` of ``HR70`` and ``HR80``."""
    texts = [str(label[0] if isinstance(label, tuple) else label) for label in labels]
    if len(set(texts)) == 1:
        return texts[0]
    return re.sub(r"[\W_]*\d*$", "", commonprefix(texts))


def _name(given: Names, columns: Names) -> str:
    labels = columns if given is None else given
    return "dep_var" if labels is None else _stem(listed(labels)) or "dep_var"


def _names(given: Names, columns: Names, k: int, t: int) -> list[str]:
    numbered = [f"var_{at + 1}" for at in range(k)]
    if given is None and columns is None:
        return numbered
    labels = listed(columns if given is None else given)
    if len(labels) == k:
        return list(map(str, labels))
    if len(labels) != k * t:
        raise ValueError(
            f"name_x has {len(labels)} names for {counted(k, 'regressor')} in {t} "
            "periods. Name each regressor, or each column of a wide x."
        )
    stems = [_stem(labels[at : at + t]) for at in range(0, k * t, t)]
    return stems if all(stems) and len(set(stems)) == k else numbered
