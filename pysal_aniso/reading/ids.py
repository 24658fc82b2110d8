"""Ids as text, and matching them across files that spell them differently."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.spellings import fold, plain_number

from .source import FileTable


def as_ids(column: pd.Series) -> pd.Series:
    """Ids as text; a whole number stored as a float loses its point."""

    def text(value: object) -> str:
        if isinstance(value, float | np.floating) and float(value).is_integer():
            value = int(value)
        return unicodedata.normalize("NFC", str(value)).strip()

    codes, values = pd.factorize(column)
    texts = np.array([*map(text, values), ""], dtype=object)  # the last is for no id
    return pd.Series(texts[codes], column.index, dtype=object)


def spellings(source: FileTable, column: str) -> list[pd.Series]:
    """A column's ids; then its value labels, if it has any."""
    found = [source.table[column]]
    if column in source.labelled:
        found.append(source.labelled[column][source.table.index])
    return [as_ids(values) for values in found]


def _as_words(text: str) -> str:
    # libpysal writes a space as an underscore.
    return fold(plain_number(text).replace("_", " "))


_EVER_LOOSER: tuple[Callable[[str], str], ...] = (
    str,
    plain_number,
    _as_words,
    lambda text: _as_words(text).replace(" ", ""),
)


def counterparts(ids: Iterable[str], among: Iterable[str]) -> dict[str, list[str]]:
    """For each id that has any, those that it matches most closely.

    An exact match stands, so 01 and 1 stay apart in files that both keep them apart.
    """
    left, right = ([*filter(None, dict.fromkeys(side))] for side in (ids, among))
    found: dict[str, list[str]] = {}
    for form in _EVER_LOOSER:
        if not left:
            break
        alike = defaultdict(list)
        for text in right:
            alike[form(text)].append(text)
        found |= {text: alike[key] for text in left if (key := form(text)) in alike}
        left = [text for text in left if text not in found]
    return found


def one_to_one(ids: Iterable[str], among: Iterable[str]) -> dict[str, str]:
    """The matches that leave no doubt."""
    found = counterparts(ids, among)
    claims = pd.Series([t for texts in found.values() for t in texts]).value_counts()
    shared = set(claims.index[claims > 1])
    return {a: b[0] for a, b in found.items() if len(b) == 1 and b[0] not in shared}


def require_distinct(keys: pd.DataFrame, what: str, remedy: str) -> None:
    """Refuse rows that agree in all of ``keys``, and say where the first are."""
    repeats = keys[keys.duplicated(keep=False)]
    if len(repeats):
        first = repeats.iloc[0]
        more = ", and others repeat too" if len(repeats.drop_duplicates()) > 1 else ""
        rows = repeats.index[(repeats == first).all(axis=1)]
        raise ValueError(
            f"{what} has duplicates: {some(first)} is on {some(rows)}{more}. {remedy}"
        )
