"""Where the variables of a formula come from: the table, or the caller's scope."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, Message, outside_frame

from .formula_code import names_categories, needed
from .formula_factors import FormulaFactor
from .formula_syntax import FormulaError, Syntax, complaint, symbols_in
from .formula_text import as_dates, as_labels, check_categories, is_text, stray_text
from .labels import is_positional, positions_in
from .neighbours import as_neighbours, settled

_MOST_LABELS = 10_000  # text with more names the units, and is no set of categories


class Source:
    """Each variable under its symbol, with its rows numbered from 0.

    ``index`` names the rows in messages. The caller's Series may be labelled by it or
    by the table's own index, which differ in a panel.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        index: pd.Index,
        syntax: Syntax,
        gaps: Mapping[str, np.ndarray],
    ) -> None:
        self._gaps = gaps  # by symbol, the rows that hold a code for a missing value
        caller = outside_frame()[0]
        self.scope = caller.f_globals | dict(caller.f_locals) if caller else {}
        self.data, self.index, self._syntax = data, index, syntax
        self.labels = dict(syntax.columns)  # a column's name, or the code of a variable
        self.outside: list[str] = []  # the variables that are no columns of the table
        self.origins: dict[str, list[str]] = {}  # what each lag was computed from
        self.date_texts: dict[str, pd.Series] = {}  # columns that were read as dates
        self.cautions: list[Caution] = []
        self._columns: dict[str, pd.Series] = {}
        self._as_given: dict[str, pd.Series] = {}

    def column(self, symbol: str) -> pd.Series:
        if symbol not in self._columns:
            self._keep(symbol, column_of(self.data, self.labels[symbol]))
        return self._columns[symbol]

    def named(self, symbol: str) -> pd.Series:
        """A variable as it was given, under its name and the labels of the rows."""
        self.column(symbol)
        return self._as_given[symbol].set_axis(self.index).rename(self.labels[symbol])

    def frame(self, symbols: Iterable[str]) -> pd.DataFrame:
        columns = {symbol: self.column(symbol) for symbol in symbols}
        return pd.DataFrame(columns, range(len(self.data)))

    def shown(self, code: str) -> str:
        """Code as the user wrote it."""
        for symbol in self.outside:
            code = code.replace(symbol, str(self.labels[symbol]))
        return self._syntax.shown(code)

    def take(self, code: str) -> str | None:
        """Make a variable of an object that has a value for each row."""
        for symbol in self.outside:
            if self.labels[symbol] == code:
                return symbol
        try:
            value = eval(code, dict(self.scope))
        except Exception:  # it is reported when the factor is run
            return None
        column = self._lined_up(value, code)
        return None if column is None else self._add(code, column)

    def derive(self, code: str, column: pd.Series) -> str:
        """Make a variable of what some code gave."""
        label = self.shown(code)
        for symbol in self.origins:
            if self.labels[symbol] == label:
                return symbol
        symbol = self._add(label, column)
        self.origins[symbol] = self.behind(symbols_in(code))
        return symbol

    def behind(self, symbols: Iterable[str]) -> list[str]:
        """These variables, with each lag replaced by what it was computed from."""
        found = (
            own for symbol in symbols for own in self.origins.get(symbol, [symbol])
        )
        return list(dict.fromkeys(found))

    def read_text(self, codes: Iterable[str]) -> None:
        """Settle which text is dates and which is categories, by how it is used."""
        factors = [FormulaFactor(code, code) for code in codes]
        for symbol in symbols_in(" ".join(factor.code for factor in factors)):
            if self.column(symbol).dtype.kind != "O":
                continue
            column = self.named(symbol)
            if not (is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)):
                continue
            users = [factor for factor in factors if symbol in factor.symbols]
            is_bare = any(factor.is_column for factor in users)
            if is_text(column) and (is_bare or any(map(self._fails, users))):
                dates, cautions = as_dates(column)
                if dates is not None:
                    self.date_texts[symbol] = column
                    self._columns[symbol] = dates.reset_index(drop=True).rename(None)
                    self.cautions += cautions
                    continue
            if is_bare:
                self.cautions += check_categories(column)
            if column.nunique() <= _MOST_LABELS and not stray_text(column):
                labels, cautions = as_labels(column, self._syntax.text)
                self._columns[symbol] = labels.reset_index(drop=True)
                self.cautions += cautions

    def weights_order(self, code: str) -> np.ndarray | None:
        """The rows in the order of the caller's weights, if the code reads any.

        A bare matrix is taken to be in the order of the table, as a bare array is.
        """
        count = len(self.data)
        for own in needed(code, self.scope).values():
            if isinstance(own, W | Graph) and own.n == count:
                links = settled(as_neighbours(own), self.data)
                rows = links.matched(self.data.index, count, "data", None)
                return np.argsort(rows.positions)
            is_matrix = isinstance(own, np.ndarray) or sparse.issparse(own)
            if is_matrix and own.shape == (count, count):
                return np.arange(count)
        return None

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn whatever the user's code raises into an error with advice."""
        used = (self.named(symbol) for symbol in list(self._columns))
        with explained(self._syntax.text, self.data, used):
            yield

    def _fails(self, factor: FormulaFactor) -> bool:
        """Whether code cannot run on its columns as they are, as scale() on text."""
        if names_categories(factor.code) and factor.code.count("(") == 1:
            return False
        try:
            rows = self.frame(factor.symbols).dropna()
            factor.values(rows, needed(factor.code, self.scope))
        except Exception:  # the user's code can raise anything
            return True
        return False

    def _keep(self, symbol: str, column: pd.Series) -> None:
        if symbol in self._gaps:
            column = column.astype(float).mask(self._gaps[symbol])
        self._columns[symbol] = self._as_given[symbol] = column.reset_index(drop=True)

    def _add(self, label: str, column: pd.Series) -> str:
        symbol = f"_column{len(self.labels)}_"
        self.labels[symbol] = label
        self.outside.append(symbol)
        self._keep(symbol, column)
        return symbol

    def _lined_up(self, value: Any, name: str) -> pd.Series | None:
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        index = self.index if labelled and value.index.nlevels > 1 else self.data.index
        if labelled and value.index.equals(self.data.index):
            index = self.data.index
        arrays = np.ndarray, list, pd.Index, pd.api.extensions.ExtensionArray
        if isinstance(value, pd.DataFrame) and not value.index.equals(index):
            if value.index.is_unique and (positions_in(value.index, index) >= 0).all():
                raise ValueError(
                    f"{name} has other rows than data, or another order. Name its"
                    " columns one by one, or join them to data"
                )
        elif isinstance(value, arrays) and np.shape(value) == (len(index),):
            return pd.Series(value)
        elif isinstance(value, np.ndarray) and value.shape == (len(index), 1):
            return pd.Series(value.ravel())
        if not isinstance(value, pd.Series):
            return None
        if value.index.equals(index):
            return value
        if value.index.is_unique:
            rows = positions_in(value.index, index)
            by_position = is_positional(value.index) and len(value) == len(index)
            if by_position and ((rows < 0).any() or not index.is_unique):
                return value
            if (rows >= 0).any():
                return value.reset_index(drop=True).reindex(rows)
        if len(value) == len(index):
            raise ValueError(
                f"The labels of {name} do not match those of data. Give both the same"
                " index, or use a bare array in the order of data"
            )
        return None


def column_of(table: pd.DataFrame, label: Hashable) -> pd.Series:
    """A column with its rows numbered from 0. "geometry" also means the active one."""
    if list(table.columns).count(label) > 1:
        raise ValueError(f"data has several columns named {label!r}. Rename them.")
    column = table[label] if label in table.columns else table.geometry
    return column.reset_index(drop=True)


def names_in(table: pd.DataFrame) -> list[Hashable]:
    """What ``column_of`` can find."""
    active = getattr(table, "active_geometry_name", None)
    has_alias = active is not None and "geometry" not in table.columns
    return [*table.columns, "geometry"] if has_alias else list(table.columns)


@contextmanager
def explained(
    formula: str, data: pd.DataFrame, used: Iterable[pd.Series] = ()
) -> Iterator[None]:
    """Turn whatever the user's code raises into an error with advice."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaError, ImportError):
        raise
    except Exception as error:  # the user's code can raise anything
        said = str(error)
        if re.search(r"\bstr\b", said):  # arithmetic on text
            for column in used:
                if fault := stray_text(column):
                    raise ValueError(f"{fault}.") from error
        advice = ""
        if "truth value" in said or "and_'" in said or "or_'" in said:
            advice = "Put each comparison in parentheses, as in (a > 0) & (b > 0)."
        elif "Point geometries" in said:
            advice = "For polygons, write geometry.centroid.x and geometry.centroid.y."
        message = Message(complaint(formula, error), advice)
        if not advice:
            columns = f"The columns are {some(data.columns, 20)}."
            message = Message(message.fact, columns, "columns")
        raise ValueError(message) from error
