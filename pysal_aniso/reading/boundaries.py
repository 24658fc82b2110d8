"""A table joined to a file of boundaries."""

from itertools import product
from pathlib import Path

import pandas as pd

from pysal_aniso._display import counted, some

from .ids import counterparts, require_distinct, spellings
from .source import FileTable, option

_SHOWN = 10  # ids of each side that did not match


def join_keys(boundaries: Path | None, on: str | tuple[str, str] | None) -> list[str]:
    """The table's column and that of the boundaries; none if there is no join."""
    if (boundaries is None) != (on is None):
        raise ValueError(f"{option('boundaries')} and {option('on')} go together.")
    if on is None:
        return []
    names = [name.strip() for name in (on.split("=") if isinstance(on, str) else on)]
    if len(names) not in (1, 2) or not all(names):
        raise ValueError(
            f"{option('on')} takes COLUMN, or TABLE_COLUMN=BOUNDARY_COLUMN."
        )
    return [names[0], names[-1]]


def join(
    table: FileTable,
    shapes: FileTable,
    key: str,
    other: str,
    long: bool,
    notes: list[str],
) -> tuple[pd.Series, pd.Series]:
    """For each row of the table that matches: its id, and its row of the boundaries.

    In a ``long`` table a unit has many rows, and they may spell its id differently.
    """
    ours, theirs, found = max(
        (
            (ours, theirs, counterparts(ours, theirs))
            for ours, theirs in product(spellings(table, key), spellings(shapes, other))
        ),
        key=lambda match: len(match[2]),
    )
    here, there = f"{key!r} of {table.name}", f"{other!r} of {shapes.name}"
    if not found:
        raise ValueError(
            f"No id in column {here} ({some(ours.unique(), 3)}) matches one in {there}"
            f" ({some(theirs.unique(), 3)}). {_better_key(ours, key, shapes)}"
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
    require_distinct(
        used.to_frame(),
        f"Column {there}",
        "Join on a column that tells the units apart, or dissolve each into one shape.",
    )
    if not long:
        require_distinct(
            matched.to_frame(), f"Column {here}", "Give each unit one row."
        )
        require_distinct(
            partner.to_frame(),
            f"Apart from leading zeros, case and spaces, column {here}",
            "Give each unit one row, and an id that the boundaries tell apart.",
        )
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


def _better_key(ids: pd.Series, key: str, shapes: FileTable) -> str:
    counts = {
        name: len(counterparts(ids, spellings(shapes, name)[0]))
        for name in shapes.table.columns.drop_duplicates(keep=False)
        if shapes.table[name].dtype.name != "geometry"
    }
    best = max(counts, key=counts.__getitem__)
    if counts[best] < ids.nunique() / 2:
        return f"Check {option('on')}."
    return f"Try {option('on', f'{key}={best}')}."
