"""The variables of a formula: columns of the table, or objects of the caller's."""

import ast
import re
from collections.abc import Hashable, Iterable, Sequence
from types import ModuleType

import numpy as np
import pandas as pd

from pysal_aniso._warnings import Caution, outside_frame
from pysal_aniso.inputs.labels import is_positional, positions_in
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.values import NUMERIC

from .kinds import as_dates, as_labels, refuse_packed_dates, require_categories
from .syntax import AS_CLASS, SYMBOL, Syntax, shown, symbols_in

_LOOKUPS = {"map", "isin", "replace"}
# Uses of a variable that say what it is, by patterns in the code.
_AS_TEXT = (
    rf"{AS_CLASS}|{SYMBOL}(\.(str|isin|map|replace|astype)\b| [=!]= )|[=!]= {SYMBOL}"
    rf"|(groupby|to_datetime)\({SYMBOL}"
)
_CONVERTED = rf"{_AS_TEXT}|(as_numeric|as_integer|to_numeric)\({SYMBOL}|{SYMBOL}\."
_AS_DIGITS = rf"{_AS_TEXT}|{SYMBOL} (//|%|[<>]=?) \d"


class Source(ast.NodeTransformer):
    """Each variable under its symbol, with its rows numbered from 0.

    ``index`` names the rows in messages. The caller's Series may be labelled by it or
    by the table's own index, which differ in a panel.
    """

    def __init__(self, data: pd.DataFrame, index: pd.Index, syntax: Syntax) -> None:
        caller = outside_frame()[0]
        self.scope = caller.f_globals | dict(caller.f_locals) if caller else {}
        self.data, self.index = data, index
        self.labels = dict(syntax.columns)  # a column's name, or the code of a variable
        self.typed = dict(syntax.typed)
        self.columns: dict[str, pd.Series] = {}
        self.outside: list[str] = []  # the variables that are no columns of the table
        self.date_texts: dict[str, pd.Series] = {}  # columns that were read as dates
        self.cautions: list[Caution] = []

    def frame(self, symbols: Iterable[str]) -> pd.DataFrame:
        columns = {symbol: self.columns[symbol] for symbol in symbols}
        return pd.DataFrame(columns, range(len(self.data)))

    def add(self, code: str, column: pd.Series) -> ast.Name:
        """Make a variable of what some code gave."""
        label = shown(code, self.typed)
        known = (symbol for symbol in self.outside if self.labels[symbol] == label)
        symbol = next(known, f"_column{len(self.labels)}_")
        if symbol not in self.outside:
            self.labels[symbol] = self.typed[symbol] = label
            self.columns[symbol] = column.reset_index(drop=True)
            self.outside.append(symbol)
        return ast.Name(symbol, ast.Load())

    def visit(self, node: ast.AST) -> ast.AST:
        """Put a symbol for each of the caller's objects that has a value a row."""
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _LOOKUPS:
            self.generic_visit(node.func)  # but not its argument, which is a table
            return node
        if isinstance(node, ast.Subscript) and symbols_in(node.slice):
            return node
        if not self._is_object(node):
            return self.generic_visit(node)
        code = ast.unparse(node)
        try:
            value = eval(code, dict(self.scope))
        except Exception:  # it is reported when the factor is run
            return self.generic_visit(node)
        if np.isscalar(value):  # other.mean() is of all its values
            return node
        is_table = isinstance(value, np.ndarray | pd.DataFrame) and value.ndim == 2
        if is_table and value.shape[1] < len(value) == len(self.data):
            code += ".iloc" * isinstance(value, pd.DataFrame)
            columns = ", ".join(f"{code}[:, {at}]" for at in range(value.shape[1]))
            joined = self.generic_visit(
                ast.parse(f"cbind({columns})", mode="eval").body
            )
            self.typed[ast.unparse(joined)] = ast.unparse(node)
            return joined
        column = self._lined_up(value, code)
        return self.generic_visit(node) if column is None else self.add(code, column)

    def _is_object(self, node: ast.AST) -> bool:
        """Whether this is something like ``other.age`` or ``other["age"].abs()``.

        What a module makes on the spot, such as ``np.arange(50)``, is not.
        """
        root, is_called = node, False
        while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
            is_called |= isinstance(root, ast.Call)
            root = root.func if isinstance(root, ast.Call) else root.value
        if not isinstance(root, ast.Name) or root.id not in self.scope:
            return False
        own = self.scope[root.id]
        is_made = is_called and (callable(own) or isinstance(own, ModuleType))
        return not is_made and not symbols_in(node)

    def _lined_up(self, value: object, name: str) -> pd.Series | None:
        """A Series by its labels, and an array in the order of the table."""
        count = len(self.data)
        if isinstance(value, np.ndarray | list | pd.Index | pd.Categorical):
            return pd.Series(value) if np.shape(value) == (count,) else None
        if not isinstance(value, pd.Series):
            return None
        if value.index.equals(self.data.index):
            return value
        index = self.index if value.index.nlevels > 1 else self.data.index
        if value.index.is_unique:
            rows = positions_in(value.index, index)
            by_position = is_positional(value.index) and len(value) == count
            if by_position and ((rows < 0).any() or not index.is_unique):
                return value
            if (rows >= 0).any():
                return value.reset_index(drop=True).reindex(rows)
        if len(value) == count:
            raise ValueError(
                f"The labels of {name} do not match those of data. Give both the same"
                " index, or use a bare array in the order of data"
            )
        return None

    def read(self, codes: Sequence[str], known: MissingCodes, missing: str) -> None:
        """Settle what each variable is, by what it holds and how the code uses it."""
        text = " ; ".join(codes)
        not_class, not_text, unconverted, not_digits = (
            symbols_in(re.sub(use, "", text))
            for use in (AS_CLASS, _AS_TEXT, _CONVERTED, _AS_DIGITS)
        )
        # A code that a formula names, as in ifelse(x == -99, 0, x), is dealt with.
        spelt = re.findall(r"(?:[=!]= |replace\()(-?\d+\.?\d*)", text)
        for symbol in symbols_in(text):
            name, found = self.labels[symbol], list[Caution]()
            if symbol not in self.outside:
                self.columns[symbol] = column_of(self.data, name)
            column = self.columns[symbol].set_axis(self.index).rename(name)
            if pd.api.types.infer_dtype(column) not in NUMERIC:
                dates, found = as_dates(column) if symbol in not_text else (None, [])
                if dates is not None:
                    self.date_texts[symbol], column = column, dates
                else:
                    if symbol in unconverted:
                        found = require_categories(column, is_term=symbol in codes)
                    column, of_labels = as_labels(column, text)
                    found += of_labels
            elif symbol in not_class:
                values = column.to_numpy(float, na_value=np.nan)
                cleaned, found = without_codes(
                    name, values, self.index, known, missing, list(map(float, spelt))
                )
                if cleaned is not values:
                    column = pd.Series(cleaned, name=name)
                if symbol in not_digits:
                    refuse_packed_dates(column)
            self.columns[symbol] = column.reset_index(drop=True)
            self.cautions += found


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
