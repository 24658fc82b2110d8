"""``lag`` and ``diff`` in a panel's formula, in any order of the rows."""

import ast

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedDataWarning, Message
from pysal_aniso.inputs.panels import LongRows
from pysal_aniso.inputs.periods import calendar_of

from .columns import Factor
from .functions import as_plain, numbers
from .source import Source
from .syntax import called, shown, symbols_in


class Lags(ast.NodeTransformer):
    """Turns ``lag(x)`` and ``diff(x)`` into variables of the source.

    They are computed on the whole table, since a row that is not fitted may yet hold
    the past of one that is. ``panel`` is None for a cross-section.
    """

    def __init__(self, source: Source, panel: LongRows | None) -> None:
        self.source, self.panel = source, panel
        self.origins: dict[str, set[str]] = {}  # the columns behind each lag

    def behind(self, code: str) -> set[str]:
        """The variables that code reads, with each lag replaced by its columns."""
        return {s for own in symbols_in(code) for s in self.origins.get(own, [own])}

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        source, name, code = self.source, called(node), ast.unparse(node)
        if name not in ("lag", "diff") or callable(source.scope.get(name)):
            return node
        if self.panel is None:
            fact = (
                f"{shown(code, source.typed)} reads an earlier period, and this is one"
                " cross-section. It needs a panel, with a column for the unit and one"
                " for the period."
            )
            remedy = (
                "Name them in ML_LagFE.from_formula or isotropy_report. For the"
                " neighbours' x, pass slx_lags=1."
            )
            raise ValueError(Message(fact, remedy, "options of a model"))
        given = [*node.args, *(own.value for own in node.keywords)]
        inner, *rest = [*map(ast.unparse, given)] or ["0"]
        steps = eval(",".join(rest) or "1", dict(source.scope))
        rows = source.frame(symbols_in(inner))
        now = Factor(inner, known := rows.dropna(), source).fitted
        if now.ndim > 1 or not isinstance(steps, int | np.integer):
            raise ValueError(
                f"{shown(code, source.typed)} must have one variable and at most one"
                " whole number of periods, as in lag(x, 2) or poly(lag(x), 2)."
            )
        now = now.set_axis(known.index).reindex(rows.index)
        source.cautions += self.panel.check_time_order()
        cells = pd.DataFrame(calendar_of(self.panel.periods).spread(self.panel.rows))
        earlier = pd.Series(np.ravel(cells.shift(steps, axis=1)), np.ravel(cells))
        before = now.reindex(earlier[earlier.index >= 0].sort_index().to_numpy())
        if name == "diff":
            before = numbers(as_plain(now)) - numbers(as_plain(before))
        variable = source.add(code, before)
        self.origins[variable.id] = self.behind(code)
        return variable

    def unusable(self) -> np.ndarray:
        """The rows of periods for which no unit has a lag, such as the first."""
        if self.panel is None or not self.origins:
            return np.zeros(len(self.source.data), bool)
        periods, own = self.panel.periods, self.panel.keys.get_level_values(-1)
        has_value = self.source.frame(self.origins).notna().to_numpy()
        empty = np.any([~periods.isin(own[known]) for known in has_value.T], axis=0)
        if empty.all():
            raise ValueError(
                f"The lags in the formula use up all {len(periods)} periods. Use"
                " shorter lags, or give more periods."
            )
        first, last = np.flatnonzero(~empty)[[0, -1]]
        if len(inside := periods[first:last][empty[first:last]]):
            fact = (
                f"Left out the periods {some(inside)}: the formula's lags reach periods"
                " without data."
            )
            self.source.cautions.append(Caution(DroppedDataWarning, fact))
        return own.isin(periods[empty])
