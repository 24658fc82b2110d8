"""The variables of a formula, and whether each is numbers, dates or categories."""

import ast
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from types import ModuleType

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, row_text, some
from pysal_aniso._warnings import AnisoWarning, Caution, outside_frame
from pysal_aniso.inputs.dates import packed_dates, read_dates, resemble_dates
from pysal_aniso.inputs.labels import is_positional, positions_in
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.spellings import MISSING_MARKS, is_text, merge_categories
from pysal_aniso.inputs.values import NUMERIC

from .syntax import AS_CLASS, SYMBOL, Syntax, quoted, shown, symbols_in

_LOOKUPS = "map", "isin", "replace"  # their argument is a table, and no variable
# Uses in which the code itself says what a variable is.
_SPELT_OUT = (
    rf"{AS_CLASS}|{SYMBOL}(\.(str|isin|map|replace|astype)\b| ([=!]=|//|%) | [<>]=? \d)"
    rf"|([=!]= |(groupby|to_datetime)\(){SYMBOL}"
)
_CONVERTED = rf"{_SPELT_OUT}|(as_numeric|as_integer|to_numeric)\({SYMBOL}|{SYMBOL}\."
_NUMBER = re.compile(r"[^\w]*\d[\d.,' ]*(e[+-]?\d+)?[^\w]*")
_MOST_LABELS = 10_000  # text with more names the units, and is no set of categories


class Source(ast.NodeTransformer):
    """Each variable under its symbol, with its rows numbered from 0.

    It is a column of ``data``, or an object of the caller's. ``index`` names the rows
    in messages; in a panel, the caller's Series may be labelled by it too.
    """

    def __init__(self, data: pd.DataFrame, index: pd.Index, syntax: Syntax) -> None:
        caller = outside_frame()[0]
        self.scope = caller.f_globals | dict(caller.f_locals) if caller else {}
        self.data, self.index, self.syntax = data, index, syntax
        self.typed = syntax.typed
        self.columns: dict[str, pd.Series] = {}
        self.outside: list[str] = []  # the variables that are no columns of the table
        self.date_texts: dict[str, pd.Series] = {}  # columns that were read as dates
        self.cautions: list[Caution] = []

    def frame(self, symbols: Iterable[str]) -> pd.DataFrame:
        columns = {symbol: self.columns[symbol] for symbol in symbols}
        return pd.DataFrame(columns, range(len(self.data)))

    def scope_of(self, code: str) -> dict[str, object]:
        """What code reads of the caller's names. Only a function hides a function."""
        return {
            name: self.scope[name]
            for name, call in re.findall(r"(?<![\w.])(\w+)(\(?)", code)
            if name in self.scope and (not call or callable(self.scope[name]))
        }

    def add(self, code: str, column: pd.Series) -> ast.Name:
        """Make a variable of what some code gave."""
        symbol = self.syntax.symbol(label := shown(code, self.typed), label)
        self.columns[symbol] = column.reset_index(drop=True)
        self.outside.append(symbol)
        return ast.Name(symbol, ast.Load())

    def visit(self, node: ast.AST) -> ast.AST:
        """Put a symbol for each object, such as ``other.age``, with a value a row."""
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _LOOKUPS:
            self.generic_visit(node.func)
            return node
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call):
            return self.generic_visit(node)
        code, value = ast.unparse(node), None
        root = self.scope.get(re.split(r"\W", code)[0])
        # What a function makes on the spot, such as np.arange(50), is no variable.
        if "(" not in code or not (callable(root) or isinstance(root, ModuleType)):
            with suppress(Exception):  # it is reported when the factor is run
                value = eval(code, dict(self.scope)) if root is not None else None
        if np.isscalar(value):  # other.mean() is of all its values
            return node
        column = self._lined_up(value, code)
        return self.generic_visit(node) if column is None else self.add(code, column)

    def _lined_up(self, value: object, name: str) -> pd.Series | None:
        """A Series by its labels, and an array in the order of the table."""
        count = len(self.data)
        if isinstance(value, np.ndarray | list | pd.Index | pd.Categorical):
            is_column = np.shape(value) in ((count,), (count, 1))
            return pd.DataFrame(value).iloc[:, 0] if is_column else None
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
                " index, or use a bare array in the order of data."
            )
        return None

    def read(self, known: MissingCodes, missing: str) -> None:
        """Settle what each variable is, by what it holds and how the code uses it."""
        codes, text = self.syntax.codes, " ; ".join(self.syntax.codes)
        not_class, not_spelt, unconverted = map(
            self.syntax.symbols_outside, (AS_CLASS, _SPELT_OUT, _CONVERTED)
        )
        # A code that a formula names, as in ifelse(x == -99, 0, x), is dealt with.
        real = list(map(float, re.findall(r"(?:[=!]= |replace\()(-?\d+\.?\d*)", text)))
        for symbol in symbols_in(text):
            name = self.syntax.labels[symbol]
            if symbol not in self.outside:
                self.columns[symbol] = column_of(self.data, name)
            column = self.columns[symbol].set_axis(self.index).rename(name)
            if pd.api.types.infer_dtype(column) in NUMERIC and symbol in not_class:
                values = column.to_numpy(float, na_value=np.nan)
                clean, found = without_codes(
                    name, values, self.index, known, missing, real
                )
                self.cautions += found
                column = column if clean is values else pd.Series(clean, name=name)
                if symbol in not_spelt:
                    _refuse_packed_dates(column)
            elif symbol in not_spelt and (
                dates := read_dates(column, f"Column {name!r}")
            ):
                self._note(
                    f"Column {name!r} holds dates as text. They were read so that"
                    f" {dates.example}, and count in days.",
                    f"For a coefficient a date, write C({quoted(name)}).",
                )
                self.date_texts[symbol], column = column, dates.values
            elif is_text(column) or column.dtype == "category":
                if is_text(column) and symbol in unconverted:
                    self._require_categories(column, is_term=symbol in codes)
                if column.nunique() <= _MOST_LABELS:
                    column = self._labels(column, text)
            self.columns[symbol] = column.reset_index(drop=True)

    def _require_categories(self, column: pd.Series, is_term: bool) -> None:
        """Text means categories, which is rarely meant of numbers, names or dates."""
        counts, name = column.value_counts(), quoted(column.name)
        is_number = [bool(_NUMBER.fullmatch(str(own).strip())) for own in counts.index]
        if 2 * counts[is_number].sum() > counts.sum():
            text = column.dropna().astype(str).str.strip()
            at = int(pd.to_numeric(text, errors="coerce").isna().argmax())
            raise (TypeError if is_term else ValueError)(
                f"Column {column.name!r} looks numeric but holds text, such as"
                f" {text.iloc[at]!r} in {row_text(text.index[[at]], 'row')}. Make its"
                f" values plain numbers, or write C({name}) if they are categories."
            )
        if is_term and len(counts) == counts.sum() > 2:
            raise ValueError(
                f"Column {column.name!r} has another text in every row, so it names the"
                " units and cannot explain them. Leave it out, as in y ~ . - name."
            )
        if is_term and resemble_dates(column):
            self._note(
                f"Column {column.name!r} looks like dates, such as {counts.index[0]!r},"
                " but could not be read as dates. Each text counts as a category.",
                f"Write them as 2020-01-31 for a trend, or C({name}) for categories.",
            )

    def _labels(self, column: pd.Series, code: str) -> pd.Series:
        """With one spelling for each category, unless the code tells them apart."""
        name, labels = f"column {column.name!r}", column.dropna().unique()
        column = column.mask(column.isin([s for s in labels if not str(s).strip()]))
        merged, cautions = merge_categories(column, name)
        written = {text for _, text in re.findall(r"""(['"])(.*?)\1""", code)}
        if written & set(labels) - set(merged.dropna().unique()):
            merged = column
            cautions = merge_categories(column.astype("category"), name)[1]
        self.cautions += cautions
        marks = MISSING_MARKS - {"none"}  # which is often a category
        blanks = merged[
            merged.isin([s for s in labels if str(s).strip().lower() in marks])
        ]
        if len(blanks):
            self._note(
                f"In {name}, {some(sorted(blanks.unique()))} counts as a category of"
                f" its own, with {counted(len(blanks), 'row')}.",
                "If it marks a missing value, leave those cells empty.",
            )
        return merged

    def _note(self, fact: str, remedy: str) -> None:
        self.cautions.append(Caution(AnisoWarning, fact, remedy))


def _refuse_packed_dates(column: pd.Series) -> None:
    """The command reads 20021108 as a date, so as a number it would get two slopes."""
    if packed_dates(column) is not None:
        raise ValueError(
            f"Column {column.name!r} holds numbers such as {column.max():.0f}, which"
            " look like dates. Convert it with pandas.to_datetime(...,"
            " format='%Y%m%d'), or read the file with aniso.read. If they are amounts,"
            " divide the column by 1,000."
        )


def column_of(table: pd.DataFrame, label: Hashable) -> pd.Series:
    """A column with its rows numbered from 0. "geometry" also means the active one."""
    if list(table.columns).count(label) > 1:
        raise ValueError(f"data has several columns named {label!r}. Rename them.")
    column = table[label] if label in table.columns else table.geometry
    return column.reset_index(drop=True)


def names_in(table: pd.DataFrame) -> list[Hashable]:
    """What ``column_of`` can find."""
    has_shapes = getattr(table, "active_geometry_name", None) is not None
    return [*table.columns, *["geometry"] * has_shapes]
