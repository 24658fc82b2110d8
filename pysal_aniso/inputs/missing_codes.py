"""Numbers that stand for "no value", such as -9999, and were left in the data."""

import re
from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution

# 99, 999.9 and 9998; 888 and 666666666; 1111. Any of them may be negative.
_DIGITS = re.compile(r"9{2,}([78]|\.9+)?|([678])\2{2,}|([1-5])\3{3,}")
_LIMITS_OF_TYPES = {32767, 32768, 65535, 2147483647, 2147483648, 4294967295}
_HUGE = 1e20  # from here on, the fill values of climate files and of float rasters
_MOST = 6  # different codes at each end; the US Census has that many
# How far a code lies from the other values, in multiples of their range.
_APART_IF_LISTED, _APART_IF_REPEATED = 0.5, 10
_FEWEST_OTHERS = 5  # distinct values; with fewer, a range means little


def code_cautions(
    name: Hashable,
    values: np.ndarray,
    labels: pd.Index,
    allowed: tuple[float, ...] = (),
) -> list[Caution]:
    """A caution if a variable seems to hold such codes, other than ``allowed`` values.

    ``labels`` name the rows of ``values``, which may be units x periods.
    """
    codes = [code for code in find_codes(values) if code not in allowed]
    if not codes:
        return []
    marked = np.isin(values, codes)
    rows = labels[marked.reshape(len(labels), -1).any(axis=1)]
    where = counted(marked.sum(), "row")
    if values.ndim > 1:
        where = f"{counted(marked.sum(), 'cell')} of {counted(len(rows), 'unit')}"
    shown = [int(c) if abs(c) < _HUGE and c == int(c) else c for c in codes]
    fact = (
        f"{name} is {some(shown, 2 * _MOST)} in {where} ({some(rows)}), which looks"
        " like a code for a missing value but was used as a number. If it is one, leave"
        " those cells empty."
    )
    return [Caution(AnisoWarning, fact)]


def column_code_cautions(
    names: Sequence[Hashable], values: np.ndarray, labels: pd.Index
) -> list[Caution]:
    """The same for ready-made regressors, which lie along the last axis."""
    cautions, columns = [], np.moveaxis(values, -1, 0)
    for name, column in zip(names, columns):
        found = code_cautions(name, column, labels)
        # A dummy times a year has zeros that stand far from its other values.
        if found and any(_is_dummy_of(other, column == 0) for other in columns):
            found = code_cautions(name, column, labels, allowed=(0,))
        cautions += found
    return cautions


def _is_dummy_of(column: np.ndarray, marked: np.ndarray) -> bool:
    return np.array_equal(column, marked) or np.array_equal(column, ~marked)


def find_codes(values: np.ndarray) -> list[float]:
    """The lowest or highest values, if they are suspect and stand apart from the rest.

    A value is suspect if it is a well-known code, or if it is repeated.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    at_bottom = _suspects(distinct, counts)
    at_top = _suspects(distinct[::-1], counts[::-1])
    cuts = product(range(at_bottom + 1), range(at_top + 1))
    for low, high in sorted(cuts, key=sum, reverse=True):
        end = len(distinct) - high
        below, others, above = distinct[:low], distinct[low:end], distinct[end:]
        if low < end and _stand_apart(below, others) and _stand_apart(above, others):
            return [*below.tolist(), *above.tolist()]
    return []


def _is_listed(value: float) -> bool:
    size = abs(value)
    # Single precision turns 999.9 into 999.90002.
    digits = f"{size:.0f}" if size >= 1e6 else f"{size:.7g}"
    return size >= _HUGE or size in _LIMITS_OF_TYPES or bool(_DIGITS.fullmatch(digits))


def _suspects(distinct: np.ndarray, counts: np.ndarray) -> int:
    """How many of the first values are suspect."""
    for at in range(most := min(_MOST, len(distinct))):
        if counts[at] == 1 and not _is_listed(distinct[at]):
            return at
    return most


def _stand_apart(codes: np.ndarray, others: np.ndarray) -> bool:
    if not len(codes):
        return True
    gap = max(others[0] - codes[-1], codes[0] - others[-1])
    span, is_varied = others[-1] - others[0], len(others) >= _FEWEST_OTHERS
    listed = all(map(_is_listed, codes))
    if listed and gap > _APART_IF_LISTED * span:
        return True
    if is_varied and gap > _APART_IF_REPEATED * span:
        return True
    # Such as -1 or -9999 among incomes, whose own range is far wider than that gap.
    if is_varied and codes[-1] < 0 <= others[0] and (codes % 1 == 0).all():
        return listed or bool(gap > 5 * np.median(np.diff(others[:50])))
    return False
