"""A table joined to a file of boundaries, which may spell its ids differently."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso.inputs.spellings import fold, plain_number

from .source import FileTable, Request, option

_SHOWN = 10  # ids of each side that did not match


def spellings(source: FileTable, column: str) -> list[pd.Series]:
    """A column's ids as text; then its value labels, if it has any."""

    def text(value: object) -> str:
        is_whole = isinstance(value, float | np.floating) and value % 1 == 0
        return unicodedata.normalize("NFC", f"{value:.0f}" if is_whole else str(value))

    found, rows = [], source.table.index
    for table in source.table, source.labelled:
        if column in table:
            codes, values = pd.factorize(table[column])
            texts = np.array([text(own).strip() for own in values] + [""], object)
            ids = pd.Series(texts[codes], table[column].index, dtype=object)
            found.append(ids if table is source.table else ids[rows])
    return found


def _as_words(text: str) -> str:
    return fold(plain_number(text).replace("_", " "))  # libpysal writes a space as _


def counterparts(ids: Iterable[str], among: Iterable[str]) -> dict[str, list[str]]:
    """For each id that has any, those that it matches most closely.

    An exact match stands, so 01 and 1 stay apart in files that both keep them apart.
    """
    left, right = ([*filter(None, dict.fromkeys(side))] for side in (ids, among))
    found: dict[str, list[str]] = {}
    for form in str, plain_number, _as_words, lambda t: _as_words(t).replace(" ", ""):
        alike = defaultdict(list)
        for text in right if left else ():
            alike[form(text)].append(text)
        found |= {text: alike[key] for text in left if (key := form(text)) in alike}
        left = [text for text in left if text not in found]
    return found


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


def join(
    table: FileTable, shapes: FileTable, key: str, other: str, request: Request
) -> tuple[pd.Series, pd.Series]:
    """For each row of the table that matches: its id, and its row of the boundaries.

    In a long table a unit has many rows, and they may spell its id differently.
    """
    pairs = product(spellings(table, key), spellings(shapes, other))
    matches = ((*pair, counterparts(*pair)) for pair in pairs)
    ours, theirs, found = max(matches, key=lambda match: len(match[2]))
    here, there = f"{key!r} of {table.name}", f"{other!r} of {shapes.name}"
    if not found:
        raise ValueError(
            f"No id in column {here} ({some(ours.unique(), 3)}) matches one in {there}"
            f" ({some(theirs.unique(), 3)}). Check {option('on')}."
        )
    for text, alike in found.items():
        if len(alike) > 1:
            raise ValueError(
                f"{text!r} on {some(ours.index[ours == text])} of {table.name} could"
                f" be any of {some(alike)} in {shapes.name}. Write it as it is there."
            )
    partners = {text: alike[0] for text, alike in found.items()}
    matched = ours[ours.isin(list(partners))]
    partner = matched.map(partners)
    used = theirs[theirs.isin(partner)]
    remedy = "Join on a column that tells the units apart, or dissolve each into one."
    require_distinct(used.to_frame(), f"Column {there}", remedy)
    if request.period is None:
        what = f"Apart from leading zeros, case and spaces, column {here}"
        require_distinct(partner.to_frame(), what, "Give each unit one row.")
    notes = request.notes
    if loose := [pair for pair in partners.items() if pair[0] != pair[1]]:
        notes.append(
            f"Matched {counted(len(loose), 'id')} apart from zeros, case or spaces,"
            f" such as {loose[0][0]!r} with {loose[0][1]!r}."
        )
    notes += _unmatched(ours.drop(matched.index), table, "no boundary", shapes)
    notes += _unmatched(theirs.drop(used.index), shapes, "no row", table)
    rows = partner.map(dict(zip(used, used.index)))
    return matched.groupby(partner).transform("first"), rows


def _unmatched(
    ids: pd.Series, source: FileTable, lack: str, other: FileTable
) -> list[str]:
    blank = ids == ""
    kinds = (
        (~blank, f"{lack} in {other.name}", some(ids[~blank].unique(), _SHOWN)),
        (blank, "no id to match", some(ids.index[blank])),
    )
    return [
        f"Left out {counted(gone.sum(), 'row')} of {source.name} with {why}: {which}."
        for gone, why, which in kinds
        if gone.any()
    ]
