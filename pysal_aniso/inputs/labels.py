"""Matching the rows of data to units by label."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysal_aniso._display import some


@dataclass(frozen=True, eq=False)
class Alignment:
    """The link between the caller's row order and the order of the weights."""

    index: pd.Index  # what results are labelled with, in the caller's order
    positions: np.ndarray  # of each of the caller's rows in the weights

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
        return Alignment(self.index[kept], (np.cumsum(keep) - 1)[self.positions[kept]])


def require_unique(index: pd.Index, name: str) -> None:
    """Refuse duplicate labels."""
    if not index.is_unique:
        raise ValueError(
            f"{name} has duplicate labels: {some(index[index.duplicated()].unique())}. "
            "Give each unit one row with its own label."
        )


def is_positional(ids: pd.Index) -> bool:
    """Whether labels are just the default positions 0..n-1."""
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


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
        if labels is not None and labels.nlevels == index.nlevels:
            positions = labels.get_indexer(index)
            if (positions >= 0).all():
                return Alignment(index, positions)
    # Labels that the geometry partly shares are a mismatch, not another naming.
    if alias is not None and index.isin(alias).any():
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
