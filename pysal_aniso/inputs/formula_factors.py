"""One factor of a formula, such as ``log(x)``, and what it does with the other rows.

Code is judged by running it on the rows in another order, and on some of them.

- If it depends on their order, as ``x.cumsum()`` does, it is refused. The exception
  is code that reads spatial weights, such as ``w.lag(x)``, which runs in their order.
- If it depends on which rows there are, as ``x.rank()`` does, it can be fitted. New
  rows then get what the fit learnt, and are refused if that does not settle them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import counted
from pysal_aniso._warnings import Message

from .formula_code import SINGLE_VALUES, as_plain, numbers, run
from .formula_syntax import FormulaError, symbols_in
from .formulaic_internals import is_marked, marked_like, unmarked

_ROUNDING = 1e-7  # of a factor's spread; sums in another order differ by far less
_FEWEST = 5  # rows in a trial; on fewer, ordinary code fails or warns

Scope = Mapping[str, Any]


class FormulaFactor:
    """Code that gives a value for each row. ``rows`` have a column for each symbol."""

    def __init__(
        self, name: str, code: str, weights_order: np.ndarray | None = None
    ) -> None:
        self.name, self.code, self.symbols = name, code, symbols_in(code)
        self._state: dict[Any, Any] = {}  # see ``formula_code.run``
        self._weights_order = weights_order  # the table's rows, in the weights it reads
        self.reads_neighbours = False  # if so, it needs all the rows of the table
        self._fitted = pd.DataFrame()
        self._mixes_rows: bool | None = None  # found out when new rows first come

    @property
    def is_column(self) -> bool:
        return self.symbols == [self.code]

    def values(self, rows: pd.DataFrame, scope: Scope, state: Any = None) -> Any:
        """The code's result as formulaic is to read it: floats, or categories."""
        columns = {symbol: as_plain(rows[symbol]) for symbol in self.symbols}
        state = self._state if state is None else state
        return _readable(run(self.code, {**scope, **columns}, state), self.name, rows)

    def fit(self, rows: pd.DataFrame, scope: Scope) -> Any:
        """The values of the fitted rows, from which it learns centring and the like."""
        self._fitted, value = rows[self.symbols], self.values(rows, scope)
        if not self.depends_on_order(rows, scope, value):
            return value
        if self._weights_order is None:
            fact = (
                f"{self.name} depends on the order of the rows, so sorting the table"
                " would change the fit."
            )
            remedy = (
                "Compute it as a column of the table first. In a panel, lag(x) and"
                " diff(x) give earlier periods."
            )
            raise FormulaError(Message(fact, remedy))
        self.reads_neighbours, self._state = True, {}
        return self._in_order_of_weights(rows, scope)

    def _in_order_of_weights(self, rows: pd.DataFrame, scope: Scope) -> Any:
        order = self._weights_order
        if order is None or len(rows) != len(order):
            raise FormulaError(
                f"{self.name} reads each unit's neighbours, so it needs a value for"
                " every unit. Compute it as a column first, or pass slx_lags=1."
            )
        value = self.values(rows.iloc[order], scope)
        table = as_frame(value).iloc[np.argsort(order)].reset_index(drop=True)
        return _shaped_like(value, table)

    def depends_on_order(self, rows: pd.DataFrame, scope: Scope, value: Any) -> bool:
        """Whether rows that gave ``value`` give another in another order."""
        if self.is_column or len(rows) < 2:
            return False
        # Only the reversed order is sure to swap every pair of ties.
        orders = _shuffled(len(rows)), np.arange(len(rows))[::-1]
        return any(self._changes(rows, scope, value, order) for order in orders)

    def _changes(
        self, rows: pd.DataFrame, scope: Scope, value: Any, order: np.ndarray
    ) -> bool:
        expected = as_frame(value).iloc[order]
        # The caller's own matrices may be in the order of the table, or be looked up.
        moved = {name: _in_order(own, order) for name, own in scope.items()}
        is_moved = any(moved[name] is not scope[name] for name in scope)
        for names in [scope, moved] if is_moved else [scope]:
            try:
                found = self.values(rows.iloc[order], names, _Rechecked(self._state))
            except Exception:  # the user's code can raise anything
                continue
            if agree(as_frame(found), expected):
                return False
        return True

    def apply(self, rows: pd.DataFrame, scope: Scope) -> tuple[Any, np.ndarray]:
        """The values of new rows, each as if it came alone, and which have none."""
        if self.reads_neighbours:
            return self._in_order_of_weights(rows, scope), np.zeros(len(rows), bool)
        if self._mixes_rows is None:
            self._mixes_rows = not self.is_column and self._finds_mixing(scope)
        if not self._mixes_rows:
            return self.values(rows, scope), np.zeros(len(rows), bool)
        value = self.values(self._fitted, scope)
        positions = _equal_rows(self._fitted, rows[self.symbols])
        unknown = positions < 0
        learnt = as_frame(value).iloc[positions].reset_index(drop=True)
        if unknown.any() and (line := self._line(rows, scope, value)) is not None:
            learnt.loc[unknown], unknown = line[unknown], np.zeros(len(rows), bool)
        return _shaped_like(value, learnt), unknown

    def refuse_unknown(self, count: int) -> None:
        raise FormulaError(
            f"{self.name} is computed from all the fitted rows together, so it has no"
            f" value for {counted(count, 'row')} unlike any of those. Write it so that"
            " each row needs only its own values, as with scale(x) or"
            " pd.cut(x, [0, 10, 20]). Or compute it as a column, for the fitted and the"
            " new rows at once."
        )

    def _subsets(self) -> Iterator[np.ndarray]:
        """Positions of some fitted rows: random, repeated, extreme, and by category."""
        count = len(self._fitted)
        order, third = _shuffled(count), max(count // 3, _FEWEST)
        yield order[: max(count // 2, _FEWEST)]
        yield np.concatenate([order, order[:third]])
        yield order[-_FEWEST:]
        for symbol in self.symbols:
            if self._fitted[symbol].dtype.kind in "iufM":
                ranked = self._fitted[symbol].array.argsort()
                yield from (ranked[:third], ranked[-third:])
            elif self._fitted[symbol].dtype != "geometry":
                codes = pd.factorize(self._fitted[symbol])[0]
                yield from map(np.flatnonzero, (codes == 0, codes > 0))

    def _trials(self, scope: Scope) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
        """Each subset on which the code runs, with what it gives there."""
        for subset in self._subsets():
            try:
                value = self.values(self._fitted.iloc[subset], scope)
            except Exception:  # it may need some category, or many rows
                continue
            yield subset, as_frame(value)

    def _finds_mixing(self, scope: Scope) -> bool:
        whole = as_frame(self.values(self._fitted, scope))
        return any(
            not agree(found, whole.iloc[subset])
            for subset, found in self._trials(scope)
        )

    def _line(self, rows: pd.DataFrame, scope: Scope, value: Any) -> np.ndarray | None:
        """New rows' values, if the code only shifts and scales, as a z-score does."""
        inputs = _as_floats(self._fitted)
        if inputs is None:
            return None
        line = _exact_line(inputs, as_frame(value))
        # Ranks lie on a line by chance, if the data are evenly spaced.
        trials = (
            _exact_line(inputs[subset], found)
            for subset, found in self._trials(scope)
            if np.ptp(inputs[subset], axis=0).all()
        )
        if line is None or any(other is None for other in trials):
            return None
        new = _as_floats(rows[self.symbols])
        few_values = len(np.unique(inputs, axis=0)) < inputs.shape[1] + _FEWEST
        if new is None or few_values:
            return None
        return line[0] + (new - inputs.mean(axis=0)) @ line[1:]


class _Rechecked(dict[Any, Any]):
    """What a factor learnt, for a run that must learn the same numbers again.

    A mean may differ in its last digit, which must not tip ``x > x.mean()``.
    """

    def setdefault(self, key: Any, value: Any = None) -> Any:
        known = super().setdefault(key, value)
        if isinstance(known, float | np.floating) and isinstance(value, type(known)):
            return known if np.isclose(known, value, 1e-9, 1e-12) else value
        return value if isinstance(value, SINGLE_VALUES) else known


def as_frame(value: Any) -> pd.DataFrame:
    """A factor's values as a table, whatever form formulaic wants them in."""
    inner = unmarked(value)
    if isinstance(inner, dict):
        return pd.DataFrame({key: np.asarray(own) for key, own in inner.items()})
    return pd.DataFrame(inner).reset_index(drop=True)


def agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether two tables of a factor's values are the same, but for rounding."""
    if one.shape != other.shape:
        return False
    if one.shape[1] > 1 and set(one) == set(other) and one.columns.is_unique:
        one = one[other.columns]
    for (_, ours), (_, theirs) in zip(one.items(), other.items()):
        if ours.dtype.kind == theirs.dtype.kind == "f":
            finite = theirs.to_numpy()[np.isfinite(theirs)]
            slack = _ROUNDING * np.ptp(finite) if len(finite) else 0
            same = np.isclose(ours, theirs, 1e-12, slack, equal_nan=True)
        else:
            first, second = (own.to_numpy(object) for own in (ours, theirs))
            gaps = pd.isna(first) & pd.isna(second)
            same = first[~gaps] == second[~gaps]
        if not same.all():
            return False
    return True


def _readable(value: Any, name: str, rows: pd.DataFrame) -> Any:
    inner = unmarked(value)
    if isinstance(inner, dict):  # the columns of a spline
        return value
    if np.shape(inner)[:1] != (len(rows),):
        raise ValueError(f"{name} must give one value for each of the {len(rows)} rows")
    if isinstance(getattr(inner, "dtype", None), pd.CategoricalDtype):
        used = pd.Series(inner).reset_index(drop=True).cat.remove_unused_categories()
        return marked_like(value, used)
    if is_marked(value):
        return value
    if np.ndim(value) > 1:
        return dict(pd.DataFrame(value).reset_index(drop=True).astype(float))
    return numbers(as_plain(pd.Series(value)))


def _shaped_like(value: Any, table: pd.DataFrame) -> Any:
    """The reverse of ``as_frame``."""
    inner = unmarked(value)
    if isinstance(inner, dict):
        return marked_like(value, dict(table))
    if np.ndim(inner) > 1:
        return marked_like(value, table.to_numpy())
    return marked_like(value, table.iloc[:, 0])


def _shuffled(count: int) -> np.ndarray:
    """A fixed random order, in which the first and the last row have moved."""
    order = np.random.default_rng(0).permutation(count)
    while count > 2 and (order[0] == 0 or order[-1] == count - 1):
        order = np.roll(order, 1)
    return order


def _in_order(own: Any, order: np.ndarray) -> Any:
    if isinstance(own, pd.DataFrame) and len(own) == len(order):
        return own.iloc[order]
    if isinstance(own, np.ndarray) and own.ndim == 2 and len(own) == len(order):
        return own[order]
    return own


def _equal_rows(known: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    """For each new row, a known one with the same values; -1 if there is none."""
    codes = np.zeros(len(known) + len(new), np.int64)
    for symbol in known:
        parts = (as_plain(own[symbol]) for own in (known, new))
        both = pd.concat(parts, ignore_index=True)
        column = pd.factorize(both.to_wkb() if both.dtype == "geometry" else both)[0]
        codes = pd.factorize(codes * len(codes) + column)[0]
    positions = np.full(len(codes), -1)
    positions[codes[: len(known)]] = np.arange(len(known))
    return positions[codes[len(known) :]]


def _as_floats(rows: pd.DataFrame) -> np.ndarray | None:
    columns = [numbers(as_plain(column)) for _, column in rows.items()]
    if columns and all(column.dtype == float for column in columns):
        return np.column_stack(columns)
    return None


def _exact_line(inputs: np.ndarray, outputs: pd.DataFrame) -> np.ndarray | None:
    """The level and the slopes, if they give the outputs from the centred inputs."""
    if any(own.kind != "f" for own in outputs.dtypes) or not np.isfinite(outputs).all(
        axis=None
    ):
        return None
    scales = np.append(1, np.maximum(inputs.std(axis=0), 1e-300))
    columns = np.column_stack([np.ones(len(inputs)), inputs - inputs.mean(axis=0)])
    line = np.linalg.lstsq(columns / scales, outputs, rcond=None)[0] / scales[:, None]
    return (
        line
        if agree(pd.DataFrame(columns @ line), pd.DataFrame(outputs.values))
        else None
    )
