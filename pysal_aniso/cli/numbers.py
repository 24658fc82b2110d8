"""Numbers as people type them, with either decimal mark."""

import re

import numpy as np
import pandas as pd

from pysal_aniso.inputs.spellings import MISSING_MARKS

_PLAIN = str.maketrans("\u2212－．０１２３４５６７８９", "--.0123456789")
_OTHER = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    point, groups = re.escape(decimal), rf"[{_OTHER[decimal]} '’\u00a0\u202f\u2009]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?|[+-]?inf",
        re.ASCII | re.IGNORECASE,
    )


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(MISSING_MARKS)


def _present(cells: pd.Series) -> pd.Series:
    return cells[~is_missing(cells)].str.translate(_PLAIN)


def readings(cells: pd.Series) -> set[str]:
    """The decimal marks under which every cell of a column is a number."""
    distinct = _present(cells).unique()
    return {
        mark
        for mark, pattern in _PATTERNS.items()
        if all(map(pattern.fullmatch, distinct))
    }


def to_numbers(
    cells: pd.Series, marks: set[str], usual: set[str], sure: bool
) -> pd.Series:
    """Read a column that is numeric under ``marks``, in a file that uses ``usual``.

    A column of values such as 1,234 alone can be read either way. The rest of the file
    settles that it has decimals; that it has thousands, only if ``usual`` is ``sure``.
    """
    present = _present(cells)
    doubtful = present[present.str.contains("[.,]")] if len(marks) == 2 else present[:0]
    if len(doubtful):
        if len(usual) != 1 or not (sure or min(usual) in doubtful.iloc[0]):
            raise ValueError(
                f"Column {cells.name!r} is ambiguous: {doubtful.iloc[0]!r} on "
                f"{doubtful.index[0]} may have a decimal or a thousands mark. Pass "
                "--decimal point or --decimal comma."
            )
        marks = usual
    mark = min(marks)
    plain = present.str.replace(rf"[^\dA-Za-z+\-{mark}]", "", regex=True).str.replace(
        mark, "."
    )
    numbers = pd.Series(np.array(plain.tolist(), dtype=float), plain.index).reindex(
        cells.index
    )
    whole = len(plain) == len(cells) and plain.str.fullmatch(r"[+-]?\d{1,18}").all()
    return plain.map(int).astype("int64") if whole else numbers


def not_numbers(cells: pd.Series) -> str:
    """Why a column that is meant to be numeric is not."""
    present = _present(cells)
    misfits = [
        present[~present.map(lambda c, p=p: bool(p.fullmatch(c)))]
        for p in _PATTERNS.values()
    ]
    odd = min(misfits, key=len)
    return (
        f"Column {cells.name!r} has {odd.iloc[0]!r} on {odd.index[0]}, which is"
        " not a number like the others. Correct it, or leave the cell empty."
    )
