"""Traces against inv(C'C), from its selected inverse."""

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel

from . import numeric
from .symbolic import Analysis


class Gram:
    """The pattern of C'C, for C with the given off-diagonal links and a diagonal."""

    def __init__(self, n: int, rows: np.ndarray, columns: np.ndarray) -> None:
        rows = np.concatenate([rows, np.arange(n)], dtype=np.int64)
        columns = np.concatenate([columns, np.arange(n)], dtype=np.int64)
        shape = sparse.csr_array(
            (np.ones(len(rows), dtype=bool), (rows, columns)), (n, n)
        )
        self.analysis = Analysis(sparse.csr_array(shape.T @ shape), bytes_per_entry=24)
        # Each row's entries, in elimination order.
        self._entries = np.argsort(rows * n + self.analysis.position[columns])
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        self._slots = self.analysis.slots(*_pairs(self._starts, columns[self._entries]))

    def traces(self, links: np.ndarray, diagonal: np.ndarray) -> np.ndarray | None:
        """tr(V_a' V_b inv(C'C)) for all a and b, where C is V_0.

        The matrices V are the columns of ``links`` and ``diagonal``. Returns None if
        squaring C has lost too many digits.
        """
        analysis = self.analysis
        table = np.concatenate([links, diagonal])[self._entries]
        store, work = np.zeros(analysis.size), np.empty(analysis.workspace)
        pivots = np.empty(len(diagonal))
        _assemble(self._starts, self._slots, table, store)
        entries = store[analysis.diagonal[analysis.order]]
        if not numeric.factorise(analysis.blocks, store, pivots, work, True):
            return None
        if (pivots / entries).min() < 1e-8:
            return None
        inverse = np.empty_like(store)
        numeric.select_inverse(analysis.blocks, store, inverse, work)
        half = table.T @ _apply(self._starts, self._slots, table, inverse)
        return half + half.T


@kernel
def _pairs(starts: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = 0
    for row in range(len(starts) - 1):
        length = starts[row + 1] - starts[row]
        total += length * (length + 1) // 2
    later, earlier = np.empty(total, np.int32), np.empty(total, np.int32)
    pair = 0
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], p + 1):
                later[pair], earlier[pair] = columns[p], columns[q]
                pair += 1
    return later, earlier


@kernel
def _assemble(
    starts: np.ndarray, slots: np.ndarray, table: np.ndarray, store: np.ndarray
) -> None:
    pair = 0
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], p + 1):
                store[slots[pair]] += table[p, 0] * table[q, 0]
                pair += 1


@kernel
def _apply(
    starts: np.ndarray, slots: np.ndarray, table: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """Each row's entries times the lower half of the inverse among its columns."""
    out = np.zeros(table.shape)
    pair = 0
    for row in range(len(starts) - 1):
        for p in range(starts[row], starts[row + 1]):
            for q in range(starts[row], p + 1):
                z = inverse[slots[pair]] * (0.5 if p == q else 1.0)
                for a in range(table.shape[1]):
                    out[p, a] += z * table[q, a]
                pair += 1
    return out
