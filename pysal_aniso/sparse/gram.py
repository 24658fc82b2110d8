"""Traces against inv(C'C), from its selected inverse.

An entry of C is a *cell*. Each pair of cells in a row adds to one entry of C'C.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import TILE, add_to, aligned_zeros, load, repeat

from .elimination import Elimination
from .symbolic import Analysis, Blocks, Entries, positions


class Pairs(NamedTuple):
    """Cell ``firsts[t]`` pairs with itself and those after it, up to ``stops[t]``."""

    firsts: np.ndarray
    stops: np.ndarray
    entries: np.ndarray  # for each pair in turn


class Gram:
    """The pattern of C'C, for C with the given off-diagonal links and a diagonal.

    ``near`` is an order of the units in which neighbours are close together.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, near: np.ndarray) -> None:
        n, number = len(near), positions(near).astype(np.int32)
        ends = tuple(np.concatenate([number[end], number]) for end in (rows, columns))
        cells = np.arange(len(ends[0]), dtype=np.int64)
        by_column = sparse.csc_array((cells, ends), (n, n))
        graph = _graph(*_links(by_column), *_links(by_column.tocsr()))
        self._analysis = analysis = Analysis(*graph, near, bytes_per_entry=16)
        del graph
        # With columns in the order of elimination, entries come out block by block.
        by_row = by_column[:, number[analysis.order]].tocsr()
        self._cells, by_row.data = by_row.data, cells
        by_column = by_row.tocsc()
        stops = by_row.indptr[1:].astype(np.int64)[by_column.indices]
        entries, self._diagonal, slots = pair_cells(
            analysis.blocks,
            _links(by_column)[0],
            by_column.data,
            stops,
            _links(by_row)[1],
        )
        self._pairs = Pairs(by_column.data, stops, entries)
        start = np.append(self._diagonal, len(slots))[analysis.blocks.first]
        self._entries = Entries(start, slots)

    def traces(
        self, c: np.ndarray, links: np.ndarray, diagonal: np.ndarray
    ) -> np.ndarray | None:
        """tr(V_a' V_b inv(C'C)) for all a and b; None if squaring C loses many digits.

        ``c`` has the links of C, then its diagonal. The matrices V are the columns of
        ``links`` and ``diagonal``.
        """
        values = np.zeros(len(self._entries.slots))
        _assemble(self._pairs, c.take(self._cells), values)
        work = Elimination(self._analysis, self._entries, values[:, None], 1)
        store, pivots = work.factorise(np.ones(1), 0.0, True)
        if pivots is None or (pivots / values[self._diagonal]).min() < 1e-8:
            return None
        inverse = work.invert(store)[0]
        inverse[self._diagonal] /= 2  # as the lower half stands for both
        del store, work, values  # before the table takes their room
        m = links.shape[1]
        tiles = -(-m // TILE)
        table = aligned_zeros(len(self._cells) * tiles)
        links, diagonal = np.ascontiguousarray(links), np.ascontiguousarray(diagonal)
        _tabulate(self._cells, links, diagonal, table.reshape(len(self._cells), -1))
        half = aligned_zeros(m * tiles)
        contract(self._pairs, inverse, table, half, m)
        half = half.reshape(m, -1)[:, :m]
        return half + half.T


def _links(
    matrix: sparse.csr_array | sparse.csc_array,
) -> tuple[np.ndarray, np.ndarray]:
    """In one integer type each, so that each kernel is compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


@kernel
def _graph(
    column_starts: np.ndarray, rows: np.ndarray, starts: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the others with which it shares a row."""
    n, room = len(starts) - 1, 1
    for row in range(n):
        room += (starts[row + 1] - starts[row]) ** 2
    indptr, indices = np.zeros(n + 1, np.int64), np.empty(min(room, n * n), np.int32)
    seen, count = np.full(n, -1, np.int32), np.uint64(0)
    for i in range(n):
        seen[i] = i
        for row in rows[column_starts[i] : column_starts[i + 1]]:
            for q in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                indices[count] = j = np.uint32(columns[q])
                count += np.uint64(seen[j] != i)
                seen[j] = i
        indptr[i + 1] = count
    return indptr, indices[:count]


@kernel
def pair_cells(
    blocks: Blocks,
    column_starts: np.ndarray,
    firsts: np.ndarray,
    stops: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entry of each pair and of each diagonal, and the slot of each entry."""
    n, room = len(column_starts) - 1, 0
    for t in range(len(firsts)):
        room += stops[t] - firsts[t]
    entries, slots = np.empty(room, np.uint32), np.empty(room + 1, np.int64)
    diagonal, entry = np.empty(n, np.int64), np.full(n, -1, np.int64)
    in_panel = np.empty(n, np.int64)
    pair = count = 0
    for s in range(len(blocks.first) - 1):
        first, k = blocks.first[s], blocks.first[s + 1] - blocks.first[s]
        b = blocks.row_start[s + 1] - blocks.row_start[s]
        for i in range(k):
            in_panel[first + i] = i
        for i in range(b):
            in_panel[blocks.rows[blocks.row_start[s] + i]] = k + i
        for j in range(first, first + k):
            diagonal[j] = own = count
            column = blocks.place[s] + (j - first) * (k + b)
            for t in range(column_starts[j], column_starts[j + 1]):
                for q in range(np.uint64(firsts[t]), np.uint64(stops[t])):
                    row = np.uint32(columns[q])
                    is_new = entry[row] < own
                    slots[np.uint64(count)] = column + in_panel[row]
                    entry[row] += is_new * (count - entry[row])
                    entries[np.uint64(pair)] = entry[row]
                    pair, count = pair + 1, count + is_new
    return entries, diagonal, slots[:count]


@kernel
def _assemble(pairs: Pairs, c: np.ndarray, values: np.ndarray) -> None:
    firsts, stops, entries = pairs
    pair = 0
    for t in range(len(firsts)):
        own = c[firsts[t]]
        for q in range(np.uint64(firsts[t]), np.uint64(stops[t])):
            values[entries[np.uint64(pair)]] += own * c[q]
            pair += 1


@kernel
def _tabulate(
    cells: np.ndarray, links: np.ndarray, diagonal: np.ndarray, table: np.ndarray
) -> None:
    for at in range(len(cells)):
        cell = cells[at]
        for a in range(links.shape[1]):
            on_link = cell < len(links)
            table[at, a] = links[cell, a] if on_link else diagonal[cell - len(links), a]


@kernel
def contract(
    pairs: Pairs, inverse: np.ndarray, table: np.ndarray, half: np.ndarray, m: int
) -> None:
    """Add up V_a at one cell times V_b at the other times the inverse, over pairs."""
    firsts, stops, entries = pairs
    tiles, pair = len(half) // m, 0
    for t in range(len(firsts)):
        first, count = firsts[t], stops[t] - firsts[t]
        for tile in range(tiles):
            total = repeat(0.0)
            for q in range(count):
                z = repeat(inverse[entries[np.uint64(pair + q)]])
                total = total + z * load(table, (first + q) * tiles + tile)
            for a in range(m):
                own = table[np.uint64(first * tiles + a // TILE), a % TILE]
                add_to(half, a * tiles + tile, repeat(own) * total)
        pair += count
