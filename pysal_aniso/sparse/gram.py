"""Traces against inv(C'C), from its selected inverse."""

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel

from .elimination import Elimination
from .symbolic import Analysis


class Gram:
    """The pattern of C'C, for C with the given off-diagonal links and a diagonal."""

    def __init__(self, n: int, rows: np.ndarray, columns: np.ndarray) -> None:
        units = np.arange(n, dtype=np.int32)
        ends = np.concatenate([rows, units]), np.concatenate([columns, units])
        shape = sparse.csr_array((np.arange(len(ends[0])), ends), (n, n))
        shape.sort_indices()
        self._cells, self._starts = shape.data, shape.indptr.astype(np.int64)
        shape.data = np.arange(shape.nnz, dtype=np.int64)
        by_column = shape.tocsc()
        self._pairs, indptr, indices = _pairs(
            self._starts,
            shape.indices.astype(np.int32),
            by_column.indptr.astype(np.int64),
            by_column.indices.astype(np.int32),
            by_column.data,
        )
        lower = sparse.csr_array((np.ones(len(indices), bool), indices, indptr), (n, n))
        self._analysis = Analysis(lower, bytes_per_entry=16)
        later = np.repeat(units, np.diff(indptr))
        self._diagonal = np.flatnonzero(indices == later)
        self._order, self._entries = self._analysis.entries(
            later, indices, symmetric=True
        )

    def traces(
        self, c: np.ndarray, links: np.ndarray, diagonal: np.ndarray
    ) -> np.ndarray | None:
        """tr(V_a' V_b inv(C'C)) for all a and b; None if squaring C loses many digits.

        ``c`` has the links of C, then its diagonal. The matrices V are the columns of
        ``links`` and ``diagonal``.
        """
        values = np.zeros(len(self._order))
        _assemble(self._starts, self._pairs, c.take(self._cells), values)
        on_diagonal = values[self._diagonal[self._analysis.order]]
        values = values.take(self._order)
        work = Elimination(self._analysis, self._entries, values[:, None], 1)
        store, pivots = work.factorise(np.ones(1), 0.0, True)
        if pivots is None:
            return None
        if (pivots / on_diagonal).min() < 1e-8:
            return None
        values[self._order] = work.invert(store)[0]
        del store, work  # before the table takes their room
        table = np.concatenate([links, diagonal]).take(self._cells, axis=0)
        half = table.T @ _apply(self._starts, self._pairs, table, values)
        return half + half.T


@kernel
def _pairs(
    starts: np.ndarray,
    columns: np.ndarray,
    column_starts: np.ndarray,
    rows: np.ndarray,
    cells: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower half of C'C, after the entry that each pair within a row adds to."""
    n = len(starts) - 1
    first = np.zeros(n + 1, np.int64)
    for row in range(n):
        length = starts[row + 1] - starts[row]
        first[row + 1] = first[row] + length * (length + 1) // 2
    pairs, indices = np.empty(first[n], np.int32), np.empty(first[n], np.int32)
    indptr, entry = np.zeros(n + 1, np.int64), np.full(n, -1, np.int32)
    count = 0
    for i in range(n):
        for at in range(column_starts[i], column_starts[i + 1]):
            start = starts[rows[at]]
            p = cells[at] - start
            for q in range(p + 1):
                j = columns[start + q]
                if entry[j] < indptr[i]:
                    entry[j], indices[count] = count, j
                    count += 1
                pairs[first[rows[at]] + p * (p + 1) // 2 + q] = entry[j]
        indptr[i + 1] = count
    return pairs, indptr, indices[:count]


@kernel
def _assemble(
    starts: np.ndarray, pairs: np.ndarray, c: np.ndarray, values: np.ndarray
) -> None:
    pair = 0
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], p + 1):
                values[pairs[pair]] += c[p] * c[q]
                pair += 1


@kernel
def _apply(
    starts: np.ndarray, pairs: np.ndarray, table: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Each row's entries times the lower half of the inverse among its columns."""
    out = np.zeros(table.shape)
    pair = 0
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], p + 1):
                z = inverse[pairs[pair]] * (0.5 if p == q else 1.0)
                for a in range(table.shape[1]):
                    out[p, a] += z * table[q, a]
                pair += 1
    return out
