"""Pairs of units by neighbour order: the fewest steps from one to the other."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pysal_aniso._kernels.compiling import kernel

from .links import BLOCK_LINKS, LinkBlock


class OrderLinks:
    """Class k holds the units that are k + 1 steps away, and no fewer."""

    def __init__(self, matrix: sparse.csr_array, max_order: int) -> None:
        pattern = sparse.csr_matrix(matrix != 0)
        self.symmetric = (pattern != pattern.T).nnz == 0
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=self.symmetric)
        self.classes = max_order
        pattern = pattern[self.order][:, self.order]
        pattern.sort_indices()
        self._graph = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)

    def per_unit(self) -> float:
        units = range(0, len(self.order), max(len(self.order) // 16, 1))
        found = [len(next(self.blocks(unit, unit + 1)).targets) for unit in units]
        return float(np.mean(found))

    def blocks(self, first: int, last: int) -> Iterator[LinkBlock]:
        while first < last:
            stop, *found = _search(*self._graph, first, last, self.classes, BLOCK_LINKS)
            yield LinkBlock(first, stop, *found)
            first = stop


@kernel
def _search(
    starts: np.ndarray,
    neighbours: np.ndarray,
    first: int,
    last: int,
    depth: int,
    room: int,
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Search breadth first from one unit after another, until the room is used."""
    n = len(starts) - 1
    found = np.empty((3, room + n), np.int32)
    seen_from = np.full(n, -1, np.int32)
    count, unit = 0, first
    while unit < min(last, first + 512) and count < room:
        seen_from[unit] = unit
        head, current, steps = count, unit, 0
        while steps < depth:
            for other in neighbours[starts[current] : starts[current + 1]]:
                if seen_from[other] != unit:
                    seen_from[other] = unit
                    found[0, count], found[1, count] = unit, other
                    found[2, count] = steps
                    count += 1
            if head == count:
                break
            current, steps = found[1, head], found[2, head] + 1
            head += 1
        unit += 1
    return unit, found[0, :count], found[1, :count], found[2, :count]
