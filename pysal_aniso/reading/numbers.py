"""Numbers as people type them, with either decimal mark."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pysal_aniso.inputs.spellings import MISSING_MARKS

from .source import FileTable, option

MARKS = {"point": ".", "comma": ","}
_GROUPING = " '’\u00a0\u202f\u2009"
_WHOLE = re.compile(r"[+-]?\d{1,18}")
_PLAIN = str.maketrans("\u2212－．０１２３４５６７８９", "--.0123456789")


def _pattern(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+)"
    number = rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{number}|inf)", re.ASCII | re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "iufM":
        return cells.isna()
    return cells.isna() | cells.astype(object).map(str).str.lower().isin(MISSING_MARKS)


def typed(source: FileTable, name: str, decimal: str | None) -> pd.Series:
    """A column as numbers if it holds only numbers, and else as text.

    Values such as 1,234 can be read either way. The rest of the file settles that they
    have decimals; that they have thousands, only if commas also part its fields.
    """
    cells = source.table[name]
    if source.delimiter is None:
        return cells
    texts = _texts(cells)
    if not (marks := _marks(texts.values())):
        return cells.map(str).mask(cells == "")
    if decimal and MARKS[decimal] not in marks:
        raise ValueError(
            f"Column {name!r} does not use the decimal mark of"
            f" {option('decimal', decimal)}. Leave that option out."
        )
    marks = {MARKS[decimal]} if decimal else marks
    marked = next((text for text in texts if re.search("[.,]", text)), None)
    if marked and len(marks) == 2:
        shown = (_marks(_texts(own).values()) for _, own in source.table.items())
        marks = {mark for own in shown if len(own) == 1 for mark in own}
        marks = marks or ({"."} if source.delimiter in ("", ",") else set())
        is_sure = source.delimiter == "," and marks == {"."}
        if len(marks) != 1 or not (is_sure or min(marks) in marked):
            raise ValueError(
                f"Column {name!r} is ambiguous: {marked!r} on"
                f" {(cells == marked).idxmax()} may have a decimal or a thousands mark."
                f" Pass {option('decimal', 'point')} or {option('decimal', 'comma')}."
            )
    mark = min(marks)
    plain = str.maketrans(mark, ".", _GROUPING + ".,".replace(mark, ""))
    numbers = [
        texts.get(cell, "nan").translate(plain) if isinstance(cell, str) else cell
        for cell in cells.to_numpy()
    ]
    is_whole = all(_WHOLE.fullmatch(str(number)) for number in numbers)
    return pd.Series(
        np.array(numbers, np.int64 if is_whole else float), cells.index, name=name
    )


def first_misfit(cells: pd.Series) -> str:
    """The cell that keeps a column from being numbers."""
    texts = _texts(cells)
    misfits = (
        [cell for cell, text in texts.items() if not pattern.fullmatch(text)]
        for pattern in _PATTERNS.values()
    )
    return min(misfits, key=len)[0]


def _texts(cells: pd.Series) -> dict[str, str]:
    """The distinct cells that hold a value as text, with plain digits and signs."""
    return {
        cell: cell if cell.isascii() else cell.translate(_PLAIN)
        for cell in cells.unique()
        if isinstance(cell, str) and cell.lower() not in MISSING_MARKS
    }


def _marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks under which every text is a number."""
    return {mark for mark, own in _PATTERNS.items() if all(map(own.fullmatch, texts))}
