"""A set of links, with everything about it that does not depend on values."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pysal_aniso._kernels.compiling import for_units, kernel
from pysal_aniso._limits import TooLargeError, budget

from .gram import Gram
from .probes import colour_units, probes, unit_columns
from .symbolic import Analysis, Entries, renumbered

_FEW_UNITS, _SOLVED_UP_TO = 150, 10_000


class Pattern:
    """The links of a sorted CSR matrix with no diagonal, analysed on first use."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n = matrix.shape[0]
        # One integer type, so that each kernel is compiled once.
        self.indptr, self.columns = (
            part.astype(np.int32) for part in (matrix.indptr, matrix.indices)
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: vars(self)[name] for name in ("n", "indptr", "columns")}

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Link values as a matrix. It shares its arrays, so must not be changed."""
        return sparse.csr_array((values, self.columns, self.indptr), (self.n, self.n))

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.n, dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def reverse(self) -> np.ndarray:
        """The number of each link's reverse, or -1 if it has none."""
        return for_units(self.n, _find)(
            self.indptr, self.columns, self.columns, self.rows
        )

    def values_of(self, matrix: sparse.sparray) -> np.ndarray:
        """A matrix's entries on these links. Any others are ignored."""
        entries = sparse.coo_array(matrix)
        rows, columns = entries.row.astype(np.int32), entries.col.astype(np.int32)
        links = for_units(self.n, _find)(self.indptr, self.columns, rows, columns)
        return np.bincount(
            links[links >= 0], entries.data[links >= 0], len(self.columns)
        )

    def _graph(self) -> sparse.csr_array:
        """The links and their reverses."""
        links = self.matrix(np.ones(len(self.columns), bool))
        return links if (self.reverse >= 0).all() else links + links.T

    @cached_property
    def near(self) -> np.ndarray:
        """An order of the units in which neighbours are close together."""
        order = reverse_cuthill_mckee(self._graph(), symmetric_mode=True)
        return order.astype(np.int64)

    @cached_property
    def analysis(self) -> Analysis:
        graph = self._graph()
        links = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
        # Two triangles each for a factor and, at worst, its inverse and two tangents.
        return Analysis(*renumbered(*links, self.near), self.near, bytes_per_entry=64)

    @cached_property
    def colours(self) -> np.ndarray:
        """Which probe each unit belongs to."""
        return colour_units(self.matrix(np.ones(len(self.columns))))

    def trace_vectors(self) -> Iterator[np.ndarray]:
        """For a trace that no factor gives: exact while a solve a unit is quick."""
        return unit_columns(self.n) if self.n <= _SOLVED_UP_TO else probes(self.colours)

    @cached_property
    def entries(self) -> tuple[np.ndarray, Entries]:
        """The links in the order of the blocks, and where they lie."""
        return self.analysis.entries(self.rows, self.columns)

    @cached_property
    def gram(self) -> Gram | None:
        """The analysis of C'C, for C with these links and a diagonal.

        None where solving for every column in turn is quicker, or is all that fits.
        """
        pairs = (np.diff(self.indptr) ** 2.0).sum()
        if self.n < _FEW_UNITS or pairs > min(10.0 * self.n**2, budget() / 200):
            return None
        try:
            return Gram(self.rows, self.columns, self.near)
        except TooLargeError:
            return None

    def balance(self, values: np.ndarray) -> np.ndarray | None:
        """Positive d with d_i v_ij = d_j v_ji in every column of values, if any.

        It is fixed up to one factor in each connected component.
        """
        if (self.reverse < 0).any():
            return None
        some = slice(None, None, len(values) // 64 + 1)  # odd terms show at once
        if (values[some] * values[self.reverse[some]] < 0).any():
            return None
        size = np.abs(values).sum(axis=1)
        d = for_units(self.n, _spread)(
            self.indptr, self.columns, size, size[self.reverse]
        )
        return (
            d
            if 1e-100 < d.min() <= d.max() < 1e100 and self.is_balanced(values, d)
            else None
        )

    def is_balanced(self, values: np.ndarray, d: np.ndarray) -> bool:
        """Whether scaling the rows by d makes every column of values symmetric."""
        return bool((self.reverse >= 0).all()) and for_units(self.n, _balanced)(
            self.rows, self.columns, self.reverse, np.ascontiguousarray(values), d
        )


@kernel
def _find(
    indptr: np.ndarray, indices: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    links = np.full(len(rows), -1, np.int32)
    for e in range(len(rows)):
        low, high = indptr[rows[e]], indptr[rows[e] + 1]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if indices[middle] <= columns[e] else (low, middle)
            )
        if low < high and indices[low] == columns[e]:
            links[e] = low
    return links


@kernel
def _balanced(
    rows: np.ndarray,
    columns: np.ndarray,
    reverse: np.ndarray,
    values: np.ndarray,
    d: np.ndarray,
) -> bool:
    for link in range(len(rows)):
        size = gap = 0.0
        for j in range(values.shape[1]):
            forth = d[rows[link]] * values[link, j]
            size += abs(forth)
            gap += abs(forth - d[columns[link]] * values[reverse[link], j])
        if not gap <= 1e-11 * size:
            return False
    return True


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
