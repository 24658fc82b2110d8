"""Which units are left out together."""

from numbers import Number

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pysal_aniso._display import some
from pysal_aniso.geometry.triangulation import unique_points
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.labels import match, positions_in
from pysal_aniso.inputs.options import check_count
from pysal_aniso.regression.design.sample import Sample

_DIRECTIONS = 4  # drawn for each cut


def read_folds(
    folds: int | ColumnLike,
    sample: Sample,
    given_labels: pd.Index,
    layout: np.ndarray | csr_array,
    rng: np.random.Generator,
) -> pd.Categorical:
    """Each unit's fold, in the order of the sample."""
    if isinstance(folds, Number):
        count = check_count("folds", folds, 2)
        blocks = compact_blocks(layout, count, rng)
        if blocks.max() + 1 < count:
            raise ValueError(
                f"These places cannot make {count:,} blocks. Ask for fewer, or leave"
                " out one place at a time with folds=None."
            )
        return pd.Categorical(blocks + 1)
    if isinstance(folds, pd.DataFrame) and folds.shape[1] == 1:
        folds = folds.iloc[:, 0]
    if not pd.api.types.is_list_like(folds) or np.ndim(folds) != 1:
        raise TypeError(
            "folds must be None, a number of blocks, or a label for each unit, such as"
            f" data['region']; not this {type(folds).__name__}."
        )
    index = folds.index if isinstance(folds, pd.Series) else None
    labels, wanted = pd.Series(folds).to_numpy(object), sample.alignment
    covered = given_labels if len(labels) == len(given_labels) else wanted.index
    rows = match(index, len(labels), covered, "folds", against="the model")
    labels = rows.to_weights(labels)[positions_in(covered, wanted.index)]
    if pd.isna(labels).any():
        raise ValueError(
            f"folds has no label in rows {some(wanted.index[pd.isna(labels)])}. Give"
            " every fitted unit one."
        )
    codes, names = pd.factorize(wanted.to_weights(labels))
    if len(names) < 2:
        raise ValueError("folds has one label for all units. Give at least two.")
    return pd.Categorical.from_codes(codes, pd.Index(names, tupleize_cols=False))


def compact_blocks(
    layout: np.ndarray | csr_array, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Number the units by ``count`` blocks of about one size, from repeated cuts.

    ``layout`` is their points, or else their links. Units at one point stay together,
    so a map of few places may give fewer blocks.
    """
    if isinstance(layout, np.ndarray):
        layout, place = unique_points(layout)
    else:
        layout = csr_array(abs(layout) + abs(layout.T))
        place = np.arange(layout.shape[0])
    size = layout.shape[0]
    blocks, done = np.empty(size, int), 0
    pending = [(np.arange(size), min(count, size))]
    while pending:
        members, parts = pending.pop()
        if parts == 1:
            blocks[members], done = done, done + 1
            continue
        members = _lined_up(layout, members, rng)
        first = parts // 2
        cut = len(members) * first // parts
        pending += [(members[cut:], parts - first), (members[:cut], first)]
    return blocks[place]


def _lined_up(
    layout: np.ndarray | csr_array, members: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The members from one end of their block to the other."""
    if not isinstance(layout, np.ndarray):
        members = rng.permutation(members)
        return members[reverse_cuthill_mckee(layout[members][:, members], True)]
    directions = rng.standard_normal((layout.shape[1], _DIRECTIONS))
    along = layout[members] @ (directions / np.linalg.norm(directions, axis=0))
    # On a square all directions are as long, and rounding must not choose among them.
    lengths = along.std(axis=0) * rng.uniform(0.95, 1, _DIRECTIONS)
    return members[np.argsort(along[:, lengths.argmax()])]
