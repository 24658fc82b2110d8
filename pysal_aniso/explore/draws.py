"""The data and the draws they are compared with, made a tile of columns at a time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import TILE
from pysal_aniso.inputs.values import Table, as_column, require_varying
from pysal_aniso.resampling.seeds import stream


def read_variable(y: Any, least: int) -> Table:
    """One finite, varying column of at least ``least`` values."""
    column = as_column(y, "y")
    if len(column) < least:
        raise ValueError(f"y needs at least {least} units, but has {len(column)}.")
    column.require_finite("Fill them, or drop those units from all the inputs.")
    require_varying(column.values, "y")
    return column


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Z-scores along the last axis, and the z-score of zero."""
    # An exact scaling by a power of two keeps squares from overflowing.
    values = np.ldexp(values, -np.frexp(np.abs(values).max(-1, keepdims=True))[1])
    mean = values.mean(axis=-1, keepdims=True)
    centred = values - mean
    centred -= centred.mean(axis=-1, keepdims=True)  # what a large mean left behind
    spread = centred.std(axis=-1, keepdims=True)
    return centred / spread, (-mean / spread)[..., 0]


@dataclass(frozen=True, eq=False)
class Permuted:
    """Column 0 is the data, and every other a permutation of them."""

    scores: np.ndarray
    zero: np.ndarray  # the z-score of zero
    entropy: int
    count: int
    offset: int = 0

    def part(self, start: int, stop: int) -> Self:
        """A range of columns that starts at a multiple of ``TILE``."""
        count = min(stop, self.count) - start
        return type(self)(self.scores, self.zero, self.entropy, count, start)

    def tile(self, start: int) -> np.ndarray:
        """Up to ``TILE`` columns, a row each. They depend on the seed alone."""
        rng = stream(self.entropy, self.offset + start)
        columns = np.tile(self.scores, (min(TILE, self.count - start), 1))
        shuffled = columns[1:] if self.offset + start == 0 else columns
        _shuffle(shuffled, rng.random(shuffled.shape))
        return columns


@kernel
def _shuffle(rows: np.ndarray, uniform: np.ndarray) -> None:
    """Fisher and Yates' shuffle of each row, quicker than numpy's."""
    for row in range(len(rows)):
        for at in range(rows.shape[1]):
            other = min(int(uniform[row, at] * (at + 1)), at)
            rows[row, at], rows[row, other] = rows[row, other], rows[row, at]


@dataclass(frozen=True, eq=False)
class Given:
    """Column 0 is the data, and the others were simulated elsewhere."""

    scores: np.ndarray  # a row a column
    zero: np.ndarray

    @property
    def count(self) -> int:
        return len(self.scores)

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.scores[start:stop], self.zero[start:stop])

    def tile(self, start: int) -> np.ndarray:
        return np.ascontiguousarray(self.scores[start : start + TILE])
