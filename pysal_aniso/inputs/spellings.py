"""Labels that differ only in how they were typed or saved: categories, and unit ids."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._warnings import AnisoWarning, Caution, Noted

# What people and programs write in a cell that has no value, in lower case.
MISSING_MARKS = frozenset(
    ["", *"na n/a n.a. nan nat null none . .. - – — #n/a <na>".split()]
    + "#div/0! #value! #num! #ref! #name? #null!".split()
)
# Windows-1252 lacks five bytes. Palm's code page is nearly the same, and has them all.
WINDOWS = "cp1252", "palmos"
# The É’ of JOSÉ’S is valid UTF-8 by chance, for a letter that no Latin word has.
_NOT_LATIN = "[\u0240-\u0258\u025a-\u02af\u0340-\u036f\u0400-\u07ff]"
_OF_TWO_SCRIPTS = re.compile(f"[A-Za-z]{_NOT_LATIN}|{_NOT_LATIN}[A-Za-z]")
_PUNCTUATION = str.maketrans("‘’ʼ´“”‐‑‒–—−", "''''\"\"------")
# What a byte beyond ASCII turns into when it is decoded.
_STRAY_BYTES = frozenset(bytes(range(128, 256)).decode("cp1252", "replace").casefold())
_STRAY_BYTES -= {"s"}  # from ß
_FROM_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SHOWN = 3  # groups of spellings in a note


def is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer")


def mended(label: str) -> str:
    """With each accented letter as one character, even if its encoding was mistaken."""
    if label.isascii():
        return label
    for encoding in *WINDOWS, "latin-1":  # UTF-8 that was read as one of these
        with suppress(UnicodeError):
            if not _OF_TWO_SCRIPTS.search(again := label.encode(encoding).decode()):
                label = again
    return unicodedata.normalize("NFC", label)


def tidy(label: str) -> str:
    """Without what cannot be seen: odd spaces, control codes and damaged encoding."""
    label = mended(label).translate(_PUNCTUATION)
    if not label.isprintable():
        label = re.sub(r"\x1b\[[\d;]*m", "", label)  # a terminal's colours
        label = "".join(
            c for c in label if c.isspace() or unicodedata.category(c)[0] != "C"
        )
    return " ".join(label.split())


def fold(label: str) -> str:
    """As ``tidy``, and without case."""
    return tidy(label).casefold()


def plain_number(label: str) -> str:
    """Without what a number gains or loses in a spreadsheet, pandas or R."""
    label = tidy(label).removeprefix("'")
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", label):
        return label.replace(",", "")
    if re.fullmatch(r"\de\+\d\d", label):  # R's 100000
        return f"{float(label):.0f}"
    return re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", label)


def merge_categories(column: pd.Series, name: str) -> Noted[pd.Series]:
    """Text in which each category has one spelling, the commonest.

    Spellings that differ only in case, spaces or stray characters are merged. Those
    that may be different things stay, and are named: short codes such as Aa and AA,
    labels that differ in an accent or a stray letter, and those of a Categorical.
    ``name`` is how the notes call the column, such as "column 'use'".
    """
    labels = _commonest_first(column)
    kept_by_caller = isinstance(column.dtype, pd.CategoricalDtype)
    merged = [] if kept_by_caller else _groups(labels, _category_key)
    column, cautions = _merged(column, merged), []
    if merged:
        fact = (
            f"In {name}, labels that differ only in case, spaces or stray characters"
            f" were merged: {_listed(merged, 'with')}."
        )
        cautions.append(Caution(AnisoWarning, fact))
    if alike := _alike(_commonest_first(column)):
        fact = (
            f"In {name}, labels that look alike count as different categories:"
            f" {_listed(alike, 'and')}."
        )
        remedy = "If they mean the same, spell them the same."
        cautions.append(Caution(AnisoWarning, fact, remedy))
    return column, cautions


def number_categories(values: Any, name: str) -> Noted[tuple[Any, pd.Index | None]]:
    """Names as 0, 1, ... or NaN, and the name of each. Numbers stay as they are."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if np.ndim(values) != 1:
        return (values, None), []
    column = pd.Series(values)
    if pd.api.types.infer_dtype(column) not in ("string", "categorical"):
        return (values, None), []
    column, cautions = merge_categories(column, name)
    codes, names = pd.factorize(column, sort=True)
    numbers: Any = np.where(codes < 0, np.nan, codes)
    if isinstance(values, pd.Series):
        numbers = pd.Series(numbers, values.index, name=values.name)
    return (numbers, names), cautions


def merge_units(units: pd.Series, periods: pd.Series, name: str) -> Noted[pd.Series]:
    """The ids of long data, with one spelling for each unit, the commonest.

    Ids that look alike are one unit unless they have a period in common. Even then
    they are one if they look exactly the same, and the repeated row will be refused.
    """
    alike = _alike(_commonest_first(units))
    if not alike:
        return units, []
    rows = units.groupby(units.to_numpy(object), sort=False).indices
    period_codes, merged = pd.factorize(periods)[0], []
    for group in alike:
        seen = np.concatenate([np.unique(period_codes[rows[own]]) for own in group])
        if len(np.unique(seen)) == len(seen):
            merged.append(group)
        else:
            merged += _groups(group, tidy)
    if not merged:
        return units, []
    fact = (
        f"In {name}, ids that differ only in case, spaces, leading zeros or stray"
        f" characters were taken for one unit: {_listed(merged, 'with')}."
    )
    return _merged(units, merged), [Caution(AnisoWarning, fact)]


def _commonest_first(column: pd.Series) -> list[str]:
    """The distinct texts, from the commonest. The order of the rows plays no part."""
    if column.dtype.kind in "biufmM":
        return []
    counts = column.astype(object).value_counts()
    texts = [(label, n) for label, n in counts.items() if isinstance(label, str)]
    texts.sort(key=lambda own: (-own[1], own[0] != tidy(own[0]), len(own[0]), own[0]))
    return [label for label, _ in texts]


def _category_key(label: str) -> str:
    is_code = sum(map(str.isalpha, tidy(label))) <= 2
    return (
        tidy(label) if is_code else fold(label).translate(_FROM_FULL_WIDTH).rstrip(".")
    )


def _groups(labels: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def _alike(labels: list[str]) -> list[list[str]]:
    """Groups that differ at most in case, spaces, accents, zeros, tags or one byte."""
    words = {label: _loose(label) for label in labels}
    known = set(words.values())
    # A byte that could not be decoded stands for any one letter beyond ASCII.
    damaged = {
        re.sub(r"[^\0-\x7f]", "\ufffd", fold(label).replace(" ", "")): words[label]
        for label in reversed(labels)
        if not label.isascii() and "\ufffd" not in label
    }

    def key(label: str) -> str:
        if label.isascii():
            return words[label]
        folded = fold(label).replace(" ", "")
        if folded in damaged:
            return damaged[folded]
        for at, letter in enumerate(folded):
            if letter in _STRAY_BYTES:
                rest = _loose(folded[:at] + folded[at + 1 :])
                if rest and rest in known:
                    return rest
        return words[label]

    return _groups(labels, key)


def _loose(label: str) -> str:
    word = plain_number(label).translate(_FROM_FULL_WIDTH).casefold()
    word = re.sub(r"[ _]|</?[a-z]+ ?/?>|&nbsp;|(?<=[a-z])\.$", "", word)
    if word.isascii():
        return word
    # Only Latin accents: in other scripts such marks make other words.
    return re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFD", word))


def _merged(column: pd.Series, groups: list[list[str]]) -> pd.Series:
    if not groups:
        return column
    usual = {label: group[0] for group in groups for label in group[1:]}
    cells = column.astype(object)
    return cells.mask(cells.isin(list(usual)), cells.map(usual))


def _listed(groups: list[list[str]], word: str) -> str:
    shown = [
        f"{', '.join(map(repr, group[1:]))} {word} {group[0]!r}"
        for group in groups[:_SHOWN]
    ]
    if len(groups) > _SHOWN:
        shown.append(f"and {len(groups) - _SHOWN} more")
    return "; ".join(shown)
