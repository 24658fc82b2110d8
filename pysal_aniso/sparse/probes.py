"""Traces of operators that can only be applied to vectors."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._limits import require_time
from pysal_aniso._progress import new_bar

EXACT_UP_TO = 1500  # units; beyond, ``probes`` are fewer than the units
_BLOCK_ENTRIES = 400_000
_SECONDS_AN_ENTRY = 2e-7


def unit_columns(n: int, units: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Columns of the identity, in blocks small enough to hold. Each is for a solve."""
    units = np.arange(n) if units is None else units
    require_time(
        _SECONDS_AN_ENTRY * n * len(units),
        f"This needs a solve for each of {len(units):,} units on a map of {n:,}",
        "Ask for fewer units, or fit a simpler model or a part of the map.",
        "too slow",
    )
    width = max(1, _BLOCK_ENTRIES // n)
    with new_bar(len(units), "solving") as bar:
        for start in range(0, len(units), width):
            chosen = units[start : start + width]
            block = np.zeros((n, len(chosen)))
            block[chosen, np.arange(len(chosen))] = 1
            yield block
            bar.update(len(chosen))


def colour_units(links: sparse.csr_array) -> np.ndarray:
    """Share the units among probes, so that those of one probe lie far apart.

    Up to ``EXACT_UP_TO`` units, each has its own.
    """
    n = links.shape[0]
    if n <= EXACT_UP_TO:
        return np.arange(n)
    graph = sparse.csr_array(links + links.T)
    count = max(64, min(EXACT_UP_TO**2 // n, 400))
    return _colour(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), count)


@kernel
def _colour(indptr: np.ndarray, indices: np.ndarray, count: int) -> np.ndarray:
    """Give each unit the colour that a search outwards from it meets last, or never."""
    n = len(indptr) - 1
    colours, visited = np.full(n, -1, np.int64), np.full(n, -1, np.int64)
    met, queue = np.full(count, -1, np.int64), np.empty(n, np.int64)
    for unit in range(n):
        queue[0], visited[unit] = unit, unit
        head, tail, left = 0, 1, count
        while head < tail and left > 1 and head < 4 * count:
            i = queue[head]
            head += 1
            if colours[i] >= 0 and met[colours[i]] != unit:
                met[colours[i]] = unit
                left -= 1
            for p in range(indptr[i], indptr[i + 1]):
                if visited[indices[p]] != unit:
                    visited[indices[p]], queue[tail] = unit, indices[p]
                    tail += 1
        colours[unit] = 0
        while met[colours[unit]] == unit:
            colours[unit] += 1
    return colours


def probes(colours: np.ndarray) -> Iterator[np.ndarray]:
    """Blocks of vectors z such that the sum of z'Mz is, or is close to, tr(M).

    The error is the entries of M between units of one colour. Those are far apart,
    where M has almost nothing, and fixed random signs make them cancel.
    """
    n, count = len(colours), colours.max() + 1
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
    width = max(1, _BLOCK_ENTRIES // n)
    for start in range(0, count, width):
        yield (colours[:, None] == np.arange(start, min(start + width, count))) * signs[
            :, None
        ]
