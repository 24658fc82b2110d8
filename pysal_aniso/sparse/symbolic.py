"""Where the factors of a sparse pattern have entries, found once.

Consecutive columns with the same rows below them form a *block*: k columns and b
boundary rows, stored as one dense column-major (k + b) x k panel. The upper factor is
stored transposed, in a second array of the same layout. While a panel is worked on, it
lies in the much smaller *room* of a ``Schedule``.
"""

from typing import NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._limits import budget

from .memory import require_room
from .ordering import minimum_fill
from .schedule import Schedule

_WIDEST = 96  # columns in a block; its own inverse is not done by BLAS


class Blocks(NamedTuple):
    """The layout of the panels, in the form the kernels read."""

    first: np.ndarray  # first column of each block
    offset: np.ndarray  # start of its panel in a factor
    place: np.ndarray  # and in the room
    row_start: np.ndarray  # start of its boundary in the next three arrays
    rows: np.ndarray  # boundary rows, ascending
    column_at: np.ndarray  # start, in the room, of the column of that number
    relative_at: np.ndarray  # plus i: where ``relative`` places boundary row i in it
    relative: np.ndarray


class Entries(NamedTuple):
    """Entries of a matrix, sorted by block."""

    start: np.ndarray  # of each block's
    slots: np.ndarray  # in the room: its lower panels, followed by its upper ones


class Analysis:
    """An elimination order and panel layout for a symmetric graph without loops.

    Node i of the graph is unit ``near[i]``. Neighbours should have close numbers,
    which keeps the ordering in cache. ``power`` is that of ``minimum_fill``.
    """

    def __init__(
        self,
        indptr: np.ndarray,
        indices: np.ndarray,
        near: np.ndarray,
        bytes_per_entry: int,
        power: float = 0.5,
    ) -> None:
        n = len(near)
        order, entries = minimum_fill(
            indptr, indices, budget() / bytes_per_entry, power
        )
        require_room(entries * bytes_per_entry, n)

        parent, below = _tree(*renumbered(indptr, indices, order))
        regrouped, first = _group(parent, below)
        order = order[regrouped]
        indptr, indices = renumbered(indptr, indices, order)
        width = np.diff(first)
        self._owner = np.repeat(np.arange(len(width), dtype=np.int32), width)
        row_start, rows, parent = _boundaries(indptr, indices, self._owner)
        boundary = np.diff(row_start)
        sizes = width * (width + boundary)
        offset = np.concatenate([[0], np.cumsum(sizes)])
        self.schedule = Schedule(parent, sizes, _costs(width, boundary))
        place = self.schedule.place
        targets = _targets(first, place, row_start, rows, self._owner)

        self.order = near[order]
        self.position = positions(self.order)
        self.blocks = Blocks(first, offset, place, row_start, rows, *targets)
        self.size = int(offset[-1])
        self.height = int((width + boundary).max())
        self.workspace = int(boundary.max() ** 2 + 2 * sizes.max())

    def entries(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, Entries]:
        """The order that sorts these entries, and where they then lie."""
        ends = self.position[rows], self.position[columns]
        order, start, slots = _sort(self.blocks, self._owner, *ends, self.schedule.span)
        return order, Entries(start, slots)


def renumbered(
    indptr: np.ndarray, indices: np.ndarray, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A graph with the nodes at ``order`` coming first to last."""
    return _renumber(indptr, indices, order, positions(order))


def positions(order: np.ndarray) -> np.ndarray:
    """The inverse of a permutation."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


@kernel
def _renumber(
    indptr: np.ndarray, indices: np.ndarray, order: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    starts, targets = np.zeros(len(indptr), np.int64), np.empty(len(indices), np.int32)
    end = 0
    for new in range(len(order)):
        for p in range(indptr[order[new]], indptr[order[new] + 1]):
            targets[end] = position[indices[p]]
            end += 1
        starts[new + 1] = end
    return starts, targets


@kernel
def _tree(indptr: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elimination tree, and the number of entries below each diagonal."""
    n = len(indptr) - 1
    parent, visited = np.full(n, -1, np.int32), np.full(n, -1, np.int32)
    below = np.zeros(n, np.int32)
    for row in range(n):
        for p in range(indptr[row], indptr[row + 1]):
            column = indices[p]
            while column < row and visited[column] != row:
                visited[column] = row
                below[column] += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
    return parent, below


@kernel
def _cost(k: float, b: float) -> float:
    """Rough nanoseconds to factorise and invert one block."""
    return (
        900
        + 3.0 * b * b
        + 4.0 * k * b
        + 0.5 * k * b * (b + k)
        + 0.7 * k * k * min(k, _WIDEST)
    )


@kernel
def _costs(width: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    costs = np.empty(len(width))
    for s in range(len(width)):
        costs[s] = _cost(width[s], boundary[s])
    return costs


@kernel
def _group(parent: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join columns into blocks, storing some zeros where that is quicker.

    Returns the columns in their new order, and each block's first column.
    """
    n = len(parent)
    width = np.ones(n, np.int64)
    top = np.empty(n, np.int64)  # the last column of each column's block
    joins = np.zeros(n, np.int32)
    for c in range(n):  # first the joins that store no zeros
        p = parent[c]
        if p >= 0 and width[p] == 1 and below[c] == below[p] + 1:
            joins[c] = 1
            width[p] += width[c]
    for c in range(n - 1, -1, -1):
        top[c] = top[parent[c]] if joins[c] else c
    for c in range(n):
        if parent[c] >= 0 and not joins[c]:
            p = top[parent[c]]
            apart = _cost(width[c], below[c]) + _cost(width[p], below[p])
            if _cost(width[c] + width[p], below[p]) < apart:
                joins[c] = 1
                width[p] += width[c]
    for c in range(n - 1, -1, -1):
        top[c] = top[parent[c]] if joins[c] else c

    # Lay each subtree out in one run, with its root block at the end.
    subtree = np.ones(n, np.int64)
    for c in range(n):
        if parent[c] >= 0:
            subtree[parent[c]] += subtree[c]
    free, end = np.empty(n, np.int64), np.empty(n, np.int64)
    order = np.empty(n, np.int64)
    roots = n
    for c in range(n - 1, -1, -1):
        if not joins[c]:
            if parent[c] < 0:
                end[c] = roots
                roots -= subtree[c]
            else:
                end[c] = free[top[parent[c]]]
                free[top[parent[c]]] -= subtree[c]
            free[c] = end[c] - width[c]
        end[top[c]] -= 1
        order[end[top[c]]] = c

    first = np.zeros(n + 1, np.int64)
    count = 0
    while first[count] < n:
        left = width[top[order[first[count]]]]
        for pieces in range((left + _WIDEST - 1) // _WIDEST, 0, -1):
            first[count + 1] = first[count] + left // pieces
            left -= left // pieces
            count += 1
    return order, first[: count + 1]


@kernel
def _boundaries(
    indptr: np.ndarray, indices: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each block's boundary rows, which come out sorted, and its parent."""
    count = owner[-1] + 1
    row_start, rows = np.zeros(count + 1, np.int64), np.empty(0, np.int32)
    parent = np.full(count, -1, np.int32)
    for filling in range(2):  # count, then fill
        length, visited = np.zeros(count, np.int64), np.full(count, -1, np.int32)
        for row in range(len(owner)):
            for p in range(indptr[row], indptr[row + 1]):
                s = owner[indices[p]]
                while s < owner[row] and visited[s] != row:
                    visited[s] = row
                    if filling:
                        rows[row_start[s] + length[s]] = row
                    length[s] += 1
                    if parent[s] < 0:
                        parent[s] = owner[row]
                    s = parent[s]
        if not filling:
            for s in range(count):
                row_start[s + 1] = row_start[s] + length[s]
            rows = np.empty(row_start[count], np.int32)
    return row_start, rows, parent


@kernel
def _targets(
    first: np.ndarray,
    place: np.ndarray,
    row_start: np.ndarray,
    rows: np.ndarray,
    owner: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each block's update of its boundary lands in later panels."""
    column_at, relative_at = (
        np.empty(len(rows), np.int64),
        np.empty(len(rows), np.int64),
    )
    relative = np.empty(0, np.int32)
    for filling in range(2):  # count, then fill
        used = 0
        for s in range(len(first) - 1):
            previous = -1
            for p in range(row_start[s], row_start[s + 1]):
                t = owner[rows[p]]
                k = first[t + 1] - first[t]
                height = k + row_start[t + 1] - row_start[t]
                column_at[p] = place[t] + (rows[p] - first[t]) * height
                if t == previous:
                    relative_at[p] = relative_at[p - 1]
                    continue
                previous, relative_at[p] = t, used - (p - row_start[s])
                if not filling:
                    used += row_start[s + 1] - p
                    continue
                found = row_start[t]
                for q in range(p, row_start[s + 1]):
                    if rows[q] < first[t + 1]:
                        relative[used] = rows[q] - first[t]
                    else:
                        while rows[found] < rows[q]:
                            found += 1
                        relative[used] = k + found - row_start[t]
                    used += 1
        if not filling:
            relative = np.empty(used, np.int32)
    return column_at, relative_at, relative


@kernel
def _sort(
    blocks: Blocks, owner: np.ndarray, rows: np.ndarray, columns: np.ndarray, shift: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    start = np.zeros(len(blocks.first) + 1, np.int64)
    order, slots = np.empty(len(rows), np.uint32), np.empty(len(rows), np.int64)
    for e in range(len(rows)):
        start[owner[min(rows[e], columns[e])] + 2] += 1
    for s in range(2, len(start)):
        start[s] += start[s - 1]
    for e in range(len(rows)):
        row, column = max(rows[e], columns[e]), min(rows[e], columns[e])
        s = owner[column]
        k = blocks.first[s + 1] - blocks.first[s]
        low, high = blocks.row_start[s], blocks.row_start[s + 1]
        slot = blocks.place[s] + (column - blocks.first[s]) * (k + high - low)
        if row < blocks.first[s + 1]:
            slot += row - blocks.first[s]
        else:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (
                    (middle, high) if blocks.rows[middle] <= row else (low, middle)
                )
            slot += k + low - blocks.row_start[s]
        new = start[s + 1]
        order[new], slots[new] = e, slot if rows[e] >= columns[e] else slot + shift
        start[s + 1] += 1
    return order, start[:-1], slots
