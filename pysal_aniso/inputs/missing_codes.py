"""Numbers that stand for "no value", such as -9999, and were left in the data."""

import re
from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import (
    AnisoWarning,
    Caution,
    DroppedDataWarning,
    Message,
    Noted,
)

# "auto" finds the usual codes. A list names them, and an empty one says there are none.
MissingCodes = str | Sequence[float]

# 99, 999.9 and 9998; 888 and 666666666; 1111. Any of them may be negative.
_DIGITS = re.compile(r"9{2,}([78]|\.9+)?|([678])\2{2,}|([1-5])\3{3,}")
_LIMITS_OF_TYPES = {32767, 32768, 65535, 2147483647, 2147483648, 4294967295}
_HUGE = 1e20  # from here on, the fill values of climate files and of float rasters
_MOST = 6  # different codes at each end; the US Census has that many
# How far a code lies from the other values, in multiples of their range.
_APART_IF_LISTED, _APART_IF_REPEATED = 0.5, 10
_FEWEST_OTHERS = 5  # distinct values; with fewer, a range means little


def without_codes(
    name: Hashable,
    values: np.ndarray,
    labels: pd.Index,
    missing_codes: MissingCodes,
    missing: str | None = "drop",
    allowed: Sequence[float] = (),
) -> Noted[np.ndarray]:
    """One variable, with NaN in place of its codes. It may be units x periods.

    ``missing`` is what the caller does with NaN. Under "raise" a code is refused, as it
    is under None, which says that the caller has no such option. ``allowed`` values
    are known to be real.
    """
    cautions: list[Caution] = []
    is_auto = isinstance(missing_codes, str) and missing_codes == "auto"
    if is_auto:
        found = [code for code in find_codes(values) if code not in allowed]
        codes = _known_among(found, values)
        if doubtful := [code for code in found if code not in codes]:
            fact = (
                f"{_holding(name, values, labels, doubtful)}, far from its other"
                " values. That is no usual code for a missing value, so it was used as"
                " a number."
            )
            remedy = f"If it is one, pass missing_codes={_shown(found)}."
            cautions.append(Caution(AnisoWarning, fact, remedy, "missing codes"))
    else:
        codes = _present(missing_codes, values)
    if not codes:
        return values, cautions
    fact = f"{_holding(name, values, labels, codes)}, a code for a missing value."
    if_real = "If it is a real value, pass missing_codes=[]." * is_auto
    if missing != "drop":
        how = "pass missing='drop'" if missing else "leave them out"
        remedy = f"Fill those cells, or {how}. {if_real}".rstrip()
        raise ValueError(Message(fact, remedy, "missing codes"))
    if is_auto:
        fact += " It was read as missing."
        cautions.append(Caution(DroppedDataWarning, fact, if_real, "missing codes"))
    return np.where(np.isin(values, codes), np.nan, values), cautions


def columns_without_codes(
    names: Sequence[Hashable],
    values: np.ndarray,
    labels: pd.Index,
    missing_codes: MissingCodes,
    missing: str | None = "drop",
) -> Noted[np.ndarray]:
    """The same for ready-made regressors, which lie along the last axis."""
    cleaned, cautions, columns = values, [], np.moveaxis(values, -1, 0)
    for at, (name, column) in enumerate(zip(names, columns)):
        own, found = without_codes(name, column, labels, missing_codes, missing)
        # A dummy times a year has zeros that stand far from its other values.
        if found and any(_is_dummy_of(other, column == 0) for other in columns):
            own, found = without_codes(name, column, labels, "auto", missing, [0])
        if own is not column:
            cleaned = values.copy() if cleaned is values else cleaned
            cleaned[..., at] = own
        cautions += found
    return cleaned, cautions


def _is_dummy_of(column: np.ndarray, marked: np.ndarray) -> bool:
    return np.array_equal(column, marked) or np.array_equal(column, ~marked)


def _present(given: MissingCodes, values: np.ndarray) -> list[float]:
    """The values that equal one of the caller's codes, in single precision too."""
    codes = np.atleast_1d(np.asarray([] if given is None else given))
    if codes.dtype.kind not in "iuf" or codes.ndim > 1:
        raise ValueError(
            "missing_codes must be 'auto' or a list of numbers, such as [-9999], not"
            f" {given!r}. An empty list says that every number is real."
        )
    with np.errstate(over="ignore"):
        rounded = codes[codes % 1 != 0].astype(np.float32)
        codes = np.concatenate([codes, rounded, codes[abs(codes) >= _HUGE].astype("f")])
    return np.unique(values[np.isin(values, codes)]).tolist()


def _known_among(suspects: list[float], values: np.ndarray) -> list[float]:
    """The suspects that can be taken for codes without asking."""
    if not suspects:
        return []
    others = values[np.isfinite(values) & ~np.isin(values, suspects)]
    low, high = others.min(), others.max()

    def is_known(code: float) -> bool:
        if code < 0 <= low and code % 1 == 0:
            return True
        # A single 99 or 888 may be the true top of a skewed variable.
        is_lone = 0 < code < 9997 and (values == code).sum() == 1
        return _is_listed(code) and not (is_lone and code - high < 3 * (high - low))

    return list(filter(is_known, suspects))


def _shown(codes: list[float]) -> list[float]:
    return [int(c) if abs(c) < _HUGE and c == int(c) else c for c in codes]


def _holding(
    name: Hashable, values: np.ndarray, labels: pd.Index, codes: list[float]
) -> str:
    """``y is -9999 in 2 rows (3, 9)``."""
    marked = np.isin(values, codes)
    rows = labels[marked.reshape(len(labels), -1).any(axis=1)]
    where = counted(marked.sum(), "row")
    if values.ndim > 1:
        where = f"{counted(marked.sum(), 'cell')} of {counted(len(rows), 'unit')}"
    return f"{name} is {some(_shown(codes), 2 * _MOST)} in {where} ({some(rows)})"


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
