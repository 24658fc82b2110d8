"""One factor of a term: its code, and what it learnt from the fitted rows.

Code is judged by running it. If it depends on the order of the rows, as ``x.cumsum()``
does, it is refused. New rows are run together with the fitted ones, and are refused if
that changes any value, as it does under ``x.rank()``.
"""

import ast
import pickle
import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pysal_aniso._warnings import Message

from .functions import FUNCTIONS, Guarded, as_factor, as_plain, numbers
from .syntax import AS_CLASS, SYMBOL, FormulaError, shown, symbols_in

Values = pd.Series | pd.DataFrame  # floats or classes; or several columns of floats

_ROUNDING = 1e-7  # of a column's spread; sums in another order differ by far less


class Factor:
    """``rows`` have a column for each symbol, and no missing values.

    ``scope`` has the caller's names, and ``typed`` says how each symbol was written.
    """

    def __init__(
        self,
        code: str,
        rows: pd.DataFrame,
        scope: Mapping[str, object],
        typed: Mapping[str, str],
    ) -> None:
        self.name, self._rows = shown(code, typed), rows[symbols_in(code)]
        tree = ast.parse(code)
        self._scope = _needed(tree, scope)
        self._code = ast.unparse(Guarded().visit(tree))
        self._state: dict = {}  # formulaic's, for scale, poly and the like
        self._single_values: dict[int, object] = {}  # such as x.mean()
        self.contrasts: object = None  # as in C(soil, contr.sum)
        self.fitted = self._run(self._rows)
        self._is_column = bool(re.fullmatch(rf"{SYMBOL}|{AS_CLASS}\)", code))
        if not self._is_column:
            self._require_any_order()

    def _require_any_order(self) -> None:
        shuffled = np.random.default_rng(0).permutation(len(self._rows))
        # Only the reversed order is sure to swap every pair of ties.
        for order in shuffled, np.arange(len(shuffled))[::-1]:
            again = self._run(self._rows.iloc[order], relearn=True)
            if not _agree(again, self.fitted.iloc[order]):
                fact = (
                    f"{self.name} depends on the order of the rows, so sorting the"
                    " table would change the fit."
                )
                remedy = (
                    "Compute it as a column of the table first. In a panel, lag(x) and"
                    " diff(x) give earlier periods."
                )
                raise FormulaError(Message(fact, remedy))

    def apply(self, rows: pd.DataFrame) -> Values:
        """The values of other rows, each as if it came alone."""
        old, rows = self._rows, rows[self._rows.columns]
        if self._is_column:
            return self._run(rows)
        if len(old) == len(rows) and all(
            as_plain(rows[symbol]).equals(as_plain(old[symbol])) for symbol in old
        ):
            return self.fitted
        old = old.astype(dict(rows.select_dtypes("category").dtypes))
        both, fewer = (self._run(pd.concat([old, own])) for own in (rows, rows[::2]))
        before, new = both[: len(old)], both[len(old) :]
        if not (_agree(before, self.fitted) and _agree(fewer[len(old) :], new[::2])):
            raise FormulaError(
                f"{self.name} is computed from all the fitted rows together, so it has"
                " no value for other rows. Write it so that each row needs only its own"
                " values, as with scale(x) or pd.cut(x, [0, 10, 20]). Or compute it as"
                " a column, for the fitted and the new rows at once."
            )
        return new.reset_index(drop=True)

    def _run(self, rows: pd.DataFrame, relearn: bool = False) -> Values:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.cast import as_columns
        from formulaic.utils.stateful_transforms import stateful_eval

        def learnt(key: int, value: object) -> object:
            if not isinstance(value, int | float | str | np.generic | date | timedelta):
                return value
            known = self._single_values.setdefault(key, value)
            # A mean may differ in its last digit, which must not tip x > x.mean().
            if relearn and isinstance(known, float) and isinstance(value, float):
                return known if np.isclose(known, value, 1e-9, 1e-12) else value
            return value if relearn else known

        def coded(
            x: pd.Series, contrasts: object = None, *, levels: list | None = None
        ) -> pd.Series:
            self.contrasts = contrasts
            return as_factor(x, levels)

        names = {**TRANSFORMS, **FUNCTIONS, "C": coded, **self._scope}
        names |= {str(symbol): as_plain(column) for symbol, column in rows.items()}
        names |= {"_learnt": learnt, "_inner": lambda code: eval(code, names)}
        with np.errstate(all="ignore"):
            value = stateful_eval(self._code, names, None, self._state, None)
        if isinstance(value, dict) or np.ndim(value) == 2:
            value = pd.DataFrame(dict(as_columns(value))).astype(float)
        if np.shape(value)[:1] != (len(rows),):
            raise ValueError(f"{self.name} must give one value for each row")
        if np.ndim(value) == 2:
            return value.reset_index(drop=True)
        return as_plain(pd.Series(value))

    def __getstate__(self) -> dict[str, object]:
        """A fit can be pickled even if its formula calls a module or a lambda."""
        scope = {}
        for name, value in self._scope.items():
            with suppress(Exception):
                scope[name] = pickle.loads(pickle.dumps(value))
        return vars(self) | {"_scope": scope}


def as_numbers(values: Values) -> Values | None:
    """Floats, with times as days; None if the values are classes."""
    if values.ndim == 2:
        return values
    return amounts if (amounts := numbers(values)).dtype == float else None


def _agree(one: Values, other: Values) -> bool:
    if one.shape != other.shape:
        return False
    found, expected = as_numbers(one), as_numbers(other)
    if found is None or expected is None:
        return as_plain(one).astype(object).equals(as_plain(other).astype(object))
    slack = _ROUNDING * np.ma.masked_invalid(expected).std(axis=0)
    return np.allclose(found, expected, 1e-12, np.ma.filled(slack, 0), equal_nan=True)


def _needed(tree: ast.AST, scope: Mapping[str, object]) -> dict[str, object]:
    """What the code reads of the caller's scope. Only a function hides a function."""
    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {
        node.id: scope[node.id]
        for node in ast.walk(tree)
        if isinstance(node, ast.Name)
        and node.id in scope
        and (node not in functions or callable(scope[node.id]))
    }
