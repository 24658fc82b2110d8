"""The matrices W_j on one pattern, and what follows from them without a factor."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel

from .elimination import Elimination
from .pattern import Pattern
from .symbolic import Entries

_WORTH_A_THREAD = 1000
_PROBED_ABOVE, _HUGE = 50_000, 200_000  # units


class TermMatrices:
    """Terms W_j, stored as a links x terms table of values."""

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.values = pattern, values
        self.n, self.m = pattern.n, values.shape[1]

    @cached_property
    def terms(self) -> list[sparse.csr_array]:
        return [self.pattern.matrix(np.ascontiguousarray(v)) for v in self.values.T]

    def operands(self) -> list[sparse.csr_array | np.ndarray]:
        """The terms in the form that multiplies many columns quickest."""
        crowded = len(self.values) > self.n**2 / 8
        return [term.toarray() for term in self.terms] if crowded else self.terms

    def combine(self, r: np.ndarray) -> sparse.csr_array:
        """S = sum r_j W_j."""
        return self.pattern.matrix(self.values @ r)

    def operator(self, r: np.ndarray) -> sparse.csr_array:
        """A = I - S."""
        return sparse.eye_array(self.n, format="csr") - self.combine(r)

    def lags(self, x: np.ndarray) -> np.ndarray:
        """W_j x for each term, along a new first axis."""
        columns = np.array(x, dtype=float, order="C").reshape(self.n, -1)
        lags = np.zeros((self.m, *columns.shape))
        _add_lags(self.pattern.indptr, self.pattern.columns, self.values, columns, lags)
        return lags.reshape(self.m, *x.shape)

    def bound(self, r: np.ndarray) -> float:
        """An upper bound on the spectral radius of S."""
        sizes = np.abs(self.values @ r)
        ends = self.pattern.rows, self.pattern.columns
        return min(np.bincount(end, sizes).max() for end in ends)

    @cached_property
    def null_products(self) -> np.ndarray:
        """tr(W_i W_j)."""
        reverse = self.pattern.reverse
        back = self.values.take(reverse, axis=0)
        back[reverse < 0] = 0
        return self.values.T @ back

    @cached_property
    def null_cross_products(self) -> np.ndarray:
        """tr(W_i' W_j)."""
        return self.values.T @ self.values

    @cached_property
    def dense(self) -> np.ndarray:
        """The terms as one array, for a few units."""
        terms = np.zeros((self.m, self.n, self.n))
        terms[:, self.pattern.rows, self.pattern.columns] = self.values.T
        return terms

    @cached_property
    def root(self) -> np.ndarray | None:
        """A scaling of the rows, and back of the columns, that gives symmetry."""
        d = self.pattern.balance(self.values)
        return None if d is None else np.sqrt(d)

    @property
    def is_symmetric(self) -> bool:
        """Whether there is one term, and it is symmetric."""
        return self.m == 1 and self.root is not None and np.ptp(self.root) == 0

    @property
    def is_huge(self) -> bool:
        """Whether memory matters more than time."""
        return self.n > _HUGE

    @property
    def suits_probes(self) -> bool:
        """Whether the map is large, and the terms are likely to be nearly symmetric."""
        return self.n > _PROBED_ABOVE and (self.m == 1 or self.root is not None)

    @property
    def works_alongside(self) -> bool:
        """Whether work on the factor of A'A should run beside that on A's."""
        return self.n > _WORTH_A_THREAD and not (self.is_huge or self.is_symmetric)

    @cached_property
    def elimination(self) -> Elimination:
        pattern, root = self.pattern, self.root
        analysis, (order, entries) = pattern.analysis, pattern.entries
        if root is None:
            return Elimination(analysis, entries, self.values.take(order, axis=0), 2)
        lower = entries.slots < analysis.schedule.span
        order = order[lower]
        scale = root[pattern.rows[order]] / root[pattern.columns[order]]
        # Each link has its reverse in the same block.
        half = Entries(entries.start // 2, entries.slots[lower])
        values = self.values.take(order, axis=0) * scale[:, None]
        return Elimination(analysis, half, values, 1)


@kernel
def _add_lags(
    indptr: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    lags: np.ndarray,
) -> None:
    for row in range(len(x)):
        for j in range(values.shape[1]):
            for c in range(x.shape[1]):
                total = 0.0
                for link in range(np.uint32(indptr[row]), np.uint32(indptr[row + 1])):
                    total += values[link, j] * x[np.uint32(columns[link]), c]
                lags[j, row, c] = total
