"""A set of links, with everything about it that does not depend on values."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._compile import kernel
from .gram import Gram
from .symbolic import Analysis


class Pattern:
    """The links of a CSR matrix with no diagonal. Each analysis is made on first use."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n = matrix.shape[0]
        self.indptr, self.columns = matrix.indptr, matrix.indices

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Link values as a matrix. It shares its arrays, so must not be changed."""
        return sparse.csr_array((values, self.columns, self.indptr), (self.n, self.n))

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.n), np.diff(self.indptr))

    @cached_property
    def reverse(self) -> np.ndarray:
        """The number of each link's reverse, or -1 if it has none."""
        numbers = self.matrix(np.arange(1.0, len(self.columns) + 1))
        return numbers[self.columns, self.rows].astype(np.int64) - 1

    @cached_property
    def analysis(self) -> Analysis:
        # Two triangles each, for a factor, its inverse and one tangent.
        return Analysis(self.matrix(np.ones(len(self.columns))), bytes_per_entry=64)

    @cached_property
    def slots(self) -> np.ndarray:
        """Where each link lies in the panels."""
        return self.analysis.slots(self.rows, self.columns)

    @cached_property
    def mirror_slots(self) -> np.ndarray:
        """Where the transpose of each link lies."""
        size = self.analysis.size
        return np.where(self.slots < size, self.slots + size, self.slots - size)

    @cached_property
    def gram(self) -> Gram:
        """The analysis of C'C, for C with these links and a diagonal."""
        return Gram(self.n, self.rows, self.columns)

    def balance(self, values: np.ndarray) -> np.ndarray | None:
        """Positive d with d_i v_ij = d_j v_ji in every column of values, if any.

        It is fixed up to one factor in each connected component.
        """
        if (self.reverse < 0).any():
            return None
        size = np.abs(values).sum(axis=1)
        d = _spread(self.indptr, self.columns, size, size[self.reverse])
        scaled = values * d[self.rows, None]
        slack = 1e-11 * (size * d[self.rows])[:, None]
        balanced = (np.abs(scaled - scaled[self.reverse]) <= slack).all()
        return d if balanced and 1e-100 < d.min() <= d.max() < 1e100 else None


@kernel
def _spread(
    indptr: np.ndarray, columns: np.ndarray, forth: np.ndarray, back: np.ndarray
) -> np.ndarray:
    """Carry d_j = d_i forth_ij / back_ij outwards from one unit of each component."""
    n = len(indptr) - 1
    d, queue = np.full(n, -1.0), np.empty(n, np.int64)
    for root in range(n):
        if d[root] >= 0:
            continue
        d[root], queue[0], head, tail = 1.0, root, 0, 1
        while head < tail:
            i = queue[head]
            head += 1
            for p in range(indptr[i], indptr[i + 1]):
                if d[columns[p]] < 0 and forth[p] > 0 and back[p] > 0:
                    d[columns[p]] = d[i] * forth[p] / back[p]
                    queue[tail] = columns[p]
                    tail += 1
    return d
