"""Code in a panel's formula that reads other periods, in any order of the rows."""

import ast
from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedDataWarning, Message, Noted

from .formula_code import (
    as_plain,
    names_categories,
    needed,
    numbers,
    run,
    visit_children,
)
from .formula_factors import FormulaFactor, agree, as_frame
from .formula_source import Source
from .formula_syntax import FormulaError
from .panels import LongRows, check_time_order
from .periods import calendar_of

_OPERATORS = "lag", "diff"


class OtherPeriods:
    """Turns ``lag(x)``, ``diff(x)`` and the like into variables of the source.

    They are computed on the whole table, since a row that is not fitted may yet hold
    the past of one that is. ``panel`` is None for a cross-section.
    """

    def __init__(self, source: Source, panel: LongRows | None) -> None:
        self.source, self.panel = source, panel
        self.made: list[str] = []  # the symbols of those variables
        self._assumed: list[Caution] = []

    def resolved(self, code: str) -> str:
        """The code, with a symbol for each part that reads other periods."""
        code = ast.unparse(self._visit(ast.parse(code, mode="eval")))
        return code if self.panel is None else self._in_time_order(code)

    def without_lags(self, code: str) -> str:
        """The code with x for ``lag(x)``, which shows how it uses its columns."""

        def visit(node: ast.AST) -> ast.AST:
            node = visit_children(node, visit)
            if isinstance(node, ast.Call) and self._operator(node) and node.args:
                return node.args[0]
            return node

        return ast.unparse(visit(ast.parse(code, mode="eval")))

    def unusable(self) -> Noted[np.ndarray]:
        """The rows of periods for which no unit has a lag, such as the first."""
        rows = np.zeros(len(self.source.data), bool)
        if self.panel is None or not self.made:
            return rows, []
        cells, periods = self.panel.rows, self.panel.periods
        empty = np.zeros(len(periods), bool)
        for symbol in self.made:
            has_value = self.source.column(symbol).notna().to_numpy()
            empty |= ~(has_value[cells] & (cells >= 0)).any(axis=0)
        if empty.all():
            raise ValueError(
                f"The lags in the formula use up all {len(periods)} periods. Use"
                " shorter lags, or give more periods."
            )
        rows[cells[(cells >= 0) & empty]] = True
        first, last = np.flatnonzero(~empty)[[0, -1]]
        inside = periods[first:last][empty[first:last]]
        fact = (
            f"Left out the periods {some(inside)}: the formula's lags reach periods"
            " without data."
        )
        dropped = [Caution(DroppedDataWarning, fact)] if len(inside) else []
        return rows, self._assumed + dropped

    @cached_property
    def _cells(self) -> np.ndarray:
        """Units x equal steps of time: the row of each cell, or -1 if it has none."""
        assert self.panel is not None
        self._assumed = check_time_order(self.panel.periods, "data", is_long=True)
        cells = calendar_of(self.panel.periods).spread(self.panel.rows)
        return np.nan_to_num(cells, nan=-1).astype(np.int64)

    def _operator(self, call: ast.Call) -> str | None:
        """ "lag" or "diff", unless the caller has a function of that name."""
        name = getattr(call.func, "id", "")
        is_ours = name in _OPERATORS and not callable(self.source.scope.get(name))
        return name if is_ours else None

    def _visit(self, node: ast.AST) -> ast.AST:
        node = visit_children(node, self._visit)
        if not (isinstance(node, ast.Call) and self._operator(node)):
            return node
        shown = self.source.shown(ast.unparse(node))
        if self.panel is None:
            fact = (
                f"{shown} reads an earlier period, and this is one cross-section. It"
                " needs a panel, with a column for the unit and one for the period."
            )
            remedy = (
                "Name them in ML_LagFE.from_formula or isotropy_report. For the"
                " neighbours' x, pass slx_lags=1."
            )
            raise FormulaError(Message(fact, remedy, "options of a model"))
        steps = self._steps(node, shown)
        now = self._on_all_rows(ast.unparse(node.args[0]))
        before = pd.Series(now.array.take(self._earlier(steps), allow_fill=True))
        if self._operator(node) == "diff":
            before = numbers(as_plain(now)) - numbers(as_plain(before))
        return ast.Name(self._add(ast.unparse(node), before), ast.Load())

    def _steps(self, call: ast.Call, shown: str) -> int:
        """The k of ``lag(x, k)``."""
        given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        steps = run(ast.unparse(given[0]), self.source.scope, {}) if given else 1
        whole = isinstance(steps, int | float | np.number) and steps == int(steps)
        others = [keyword for keyword in call.keywords if keyword.arg != "k"]
        if not call.args or len(given) > 1 or others or not whole:
            raise FormulaError(
                f"{shown} must have a variable and at most one whole number of periods,"
                " as in lag(x) or lag(x, 2)."
            )
        return int(steps)

    def _earlier(self, steps: int) -> np.ndarray:
        """For each row, that of the same unit so many steps before, or else -1."""
        units, times = np.nonzero(self._cells >= 0)
        inside = (times >= steps) & (times - steps < self._cells.shape[1])
        units, times = units[inside], times[inside]
        rows = np.full(len(self.source.data), -1)
        rows[self._cells[units, times]] = self._cells[units, times - steps]
        return rows

    def _on_all_rows(self, code: str) -> pd.Series:
        """One variable, which is missing where what it is computed from is."""
        factor = FormulaFactor(self.source.shown(code), self._in_time_order(code))
        rows = self.source.frame(factor.symbols)
        if factor.is_column:  # whole numbers stay whole, as they may name categories
            column = as_plain(rows[factor.code])
            return column.astype("Int64") if column.dtype.kind == "i" else column
        complete = rows.dropna()
        values = as_frame(factor.fit(complete, needed(factor.code, self.source.scope)))
        if values.shape[1] != 1:
            raise FormulaError(
                f"{factor.name} has several columns, so it cannot be lagged. Put the"
                " lag inside it, as in poly(lag(x), 2)."
            )
        column = values.iloc[:, 0].set_axis(complete.index).reindex(rows.index)
        return column.astype("category") if names_categories(factor.code) else column

    def _in_time_order(self, code: str) -> str:
        """Code that needs each unit's rows in order, as ``x.groupby(id).shift()`` does.

        It is known by giving the same values whether the table is sorted by unit or by
        period. Any other code is returned as it is.
        """
        factor = FormulaFactor(code, code)
        if factor.is_column:
            return code
        rows, scope = self.source.frame(factor.symbols), needed(code, self.source.scope)
        try:
            complete = rows.dropna()
            value = factor.values(complete, scope)
            if not factor.depends_on_order(complete, scope, value):
                return code
            mixed = np.random.default_rng(0).permuted(self._cells, axis=0)
            results = []
            for cells in self._cells, mixed.T:
                order = cells[cells >= 0]
                values = as_frame(factor.values(rows.iloc[order], scope, {}))
                results.append(values.set_axis(order).sort_index())
        except Exception:  # it is reported when the factor is fitted
            return code
        if results[0].shape[1] > 1 or not agree(*results):
            return code
        column = results[0].iloc[:, 0]
        return self._add(
            code, column.astype("category") if names_categories(code) else column
        )

    def _add(self, code: str, column: pd.Series) -> str:
        self.made.append(self.source.derive(code, column))
        return self.made[-1]
