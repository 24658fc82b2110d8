"""``lag`` and ``diff`` in a panel's formula, in any order of the rows."""

import ast
from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedDataWarning, Message
from pysal_aniso.inputs.panels import LongRows, check_time_order
from pysal_aniso.inputs.periods import calendar_of

from .factors import Factor
from .functions import as_plain, numbers
from .source import Source
from .syntax import FormulaError, called, shown, symbols_in


class OtherPeriods(ast.NodeTransformer):
    """Turns ``lag(x)`` and ``diff(x)`` into variables of the source.

    They are computed on the whole table, since a row that is not fitted may yet hold
    the past of one that is. ``panel`` is None for a cross-section.
    """

    def __init__(self, source: Source, panel: LongRows | None) -> None:
        self.source, self.panel = source, panel
        self.origins: dict[str, set[str]] = {}  # the columns behind each lag

    def behind(self, *codes: str) -> set[str]:
        """The variables that code reads, with each lag replaced by its columns."""
        return {s for own in symbols_in(*codes) for s in self.origins.get(own, [own])}

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name, code = called(node), ast.unparse(node)
        if name not in ("lag", "diff") or callable(self.source.scope.get(name)):
            return node
        typed = shown(code, self.source.typed)
        if self.panel is None:
            fact = (
                f"{typed} reads an earlier period, and this is one cross-section. It"
                " needs a panel, with a column for the unit and one for the period."
            )
            remedy = (
                "Name them in ML_LagFE.from_formula or isotropy_report. For the"
                " neighbours' x, pass slx_lags=1."
            )
            raise FormulaError(Message(fact, remedy, "options of a model"))
        given = [
            *node.args[1:],
            *(own.value for own in node.keywords if own.arg == "k"),
        ]
        steps = eval(ast.unparse(given[0]), dict(self.source.scope)) if given else 1
        is_known = len(node.args) + len(node.keywords) == len(given) + 1 <= 2
        if not node.args or not is_known or steps != int(steps):
            raise FormulaError(
                f"{typed} must have a variable and at most one whole number of periods,"
                " as in lag(x) or lag(x, 2)."
            )
        now = self._on_all_rows(ast.unparse(node.args[0]))
        before = pd.Series(now.array.take(self._earlier(int(steps)), allow_fill=True))
        if name == "diff":
            before = numbers(as_plain(now)) - numbers(as_plain(before))
        variable = self.source.add(code, before)
        self.origins[variable.id] = self.behind(code)
        return variable

    def _on_all_rows(self, code: str) -> pd.Series:
        """One variable, which is missing where what it is computed from is."""
        rows = self.source.frame(symbols_in(code))
        known = rows.dropna()
        factor = Factor(code, known, self.source.scope, self.source.typed)
        if factor.fitted.ndim > 1:
            raise FormulaError(
                f"{factor.name} has several columns, so it cannot be lagged. Put the"
                " lag inside it, as in poly(lag(x), 2)."
            )
        return factor.fitted.set_axis(known.index).reindex(rows.index)

    @cached_property
    def _cells(self) -> np.ndarray:
        """Units x equal steps of time: the row of each cell, or -1 if it has none."""
        assert self.panel is not None
        periods = self.panel.periods
        self.source.cautions += check_time_order(periods, "data", is_long=True)
        cells = calendar_of(periods).spread(self.panel.rows)
        return np.nan_to_num(cells, nan=-1).astype(np.int64)

    def _earlier(self, steps: int) -> np.ndarray:
        """For each row, that of the same unit so many steps before, or else -1."""
        units, times = np.nonzero(self._cells >= 0)
        inside = (times >= steps) & (times - steps < self._cells.shape[1])
        units, times = units[inside], times[inside]
        rows = np.full(len(self.source.data), -1)
        rows[self._cells[units, times]] = self._cells[units, times - steps]
        return rows

    def unusable(self) -> np.ndarray:
        """The rows of periods for which no unit has a lag, such as the first."""
        rows = np.zeros(len(self.source.data), bool)
        if self.panel is None or not self.origins:
            return rows
        cells, periods = self.panel.rows, self.panel.periods
        empty = np.zeros(len(periods), bool)
        for symbol in self.origins:
            has_value = self.source.columns[symbol].notna().to_numpy()
            empty |= ~(has_value[cells] & (cells >= 0)).any(axis=0)
        if empty.all():
            raise ValueError(
                f"The lags in the formula use up all {len(periods)} periods. Use"
                " shorter lags, or give more periods."
            )
        rows[cells[(cells >= 0) & empty]] = True
        first, last = np.flatnonzero(~empty)[[0, -1]]
        if len(inside := periods[first:last][empty[first:last]]):
            fact = (
                f"Left out the periods {some(inside)}: the formula's lags reach periods"
                " without data."
            )
            self.source.cautions.append(Caution(DroppedDataWarning, fact))
        return rows
