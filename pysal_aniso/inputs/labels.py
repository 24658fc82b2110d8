"""Matching the rows of data to units by label."""

import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution

from .options import check_choice

# An index fills its lookup table at first use. In pandas 2 a second thread can read
# that table half full, and then finds duplicates or misses labels.
_lookup = threading.Lock()


@dataclass(frozen=True, eq=False)
class Alignment:
    """The link between the caller's row order and the order of the weights."""

    index: pd.Index  # what results are labelled with, in the caller's order
    positions: np.ndarray  # of each of the caller's rows in the weights
    cautions: tuple[Caution, ...] = ()  # doubts about the match

    def to_weights(self, values: np.ndarray) -> np.ndarray:
        """Rows in the caller's order, put in the order of the weights."""
        ordered = np.empty_like(values)
        ordered[self.positions] = values
        return ordered

    def to_caller(self, values: np.ndarray) -> np.ndarray:
        """Rows in the order of the weights, put in the caller's order."""
        return values[self.positions]

    def subset(self, keep: np.ndarray) -> "Alignment":
        """What remains of the units marked by ``keep``, in the weights' order."""
        kept = keep[self.positions]
        positions = (np.cumsum(keep) - 1)[self.positions[kept]]
        return Alignment(self.index[kept], positions, self.cautions)


def require_unique(index: pd.Index, name: str) -> None:
    """Refuse duplicate labels."""
    with _lookup:
        is_unique = index.is_unique
    if not is_unique:
        raise ValueError(
            f"{name} has duplicate labels: {some(index[index.duplicated()].unique())}. "
            "Give each unit one row with its own label."
        )


def is_positional(ids: pd.Index) -> bool:
    """Whether labels are just the default positions 0..n-1."""
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


def positions_in(ids: pd.Index, labels: pd.Index) -> np.ndarray:
    """Where each label is among unique ids, or -1. A MultiIndex equals its tuples."""
    if ids.nlevels != labels.nlevels:
        ids, labels = ids.to_flat_index(), labels.to_flat_index()
    with _lookup:
        return ids.get_indexer(labels)


def check_match(rule: str | None) -> None:
    """Check the argument ``match`` of an entry point."""
    if rule is not None:
        check_choice("match", rule, ("label", "position"))


def is_ambiguous(index: pd.Index, ids: pd.Index) -> bool:
    """Whether one side has the positions 0..n-1, and the other the same, shuffled.

    Sorting a table leaves such labels, and weights may be from before or after it.
    """
    if len(index) != len(ids) or is_positional(index) == is_positional(ids):
        return False
    return all(
        side.dtype.kind in "iu" and is_positional(side.sort_values())
        for side in (index, ids)
    )


def match(
    index: pd.Index | None,
    rows: int,
    ids: pd.Index,
    name: str,
    *,
    against: str = "the weights",
    alias: pd.Index | None = None,
    exact: bool = False,
) -> Alignment:
    """Match ``rows`` rows of data, labelled ``index`` or not at all, to ``ids``.

    Labels decide. Position decides for unlabelled data, and where ``ids`` are only
    the default positions and the data have other labels. ``alias`` is a second set
    of labels for positional ``ids``, learnt from the geometry. With ``exact``,
    labelled data are never matched by position.
    """
    if index is not None:
        require_unique(index, name)
    if rows != len(ids):
        detail = "" if index is None else f" {_difference(index, ids, name, against)}"
        raise ValueError(
            f"The lengths do not match: {name} has {rows} rows, against {len(ids)} "
            f"units in {against}.{detail} Use the same units in both."
        )
    if index is None:
        return Alignment(ids if alias is None else alias, np.arange(rows))
    for labels in (alias, ids):
        if labels is not None:
            positions = positions_in(labels, index)
            if (positions >= 0).all():
                return Alignment(index, positions)
    # Labels that the geometry partly shares are a mismatch, not another naming.
    if alias is not None and (positions_in(alias, index) >= 0).any():
        ids, against = alias, "the geometry"
    if is_positional(ids) and not exact:
        return Alignment(index, np.arange(rows))
    raise ValueError(
        f"The labels of {name} do not match those of {against}. "
        f"{_difference(index, ids, name, against)} Give both the same index, or pass "
        f"{name} as a bare array in the order of {against}."
    )


def _difference(index: pd.Index, ids: pd.Index, name: str, against: str) -> str:
    ours, theirs = index.to_flat_index(), ids.to_flat_index()
    sides = (name, ours[~ours.isin(theirs)]), (against, theirs[~theirs.isin(ours)])
    return " ".join(
        f"Only in {side}: {some(only)}." for side, only in sides if len(only)
    )
