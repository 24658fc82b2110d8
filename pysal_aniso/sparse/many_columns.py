"""A sparse matrix times many columns, several times quicker than SciPy's product."""

from typing import Any

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import FEW_UNITS, kernel
from pysal_aniso._kernels.simd import (
    TILE,
    add_to,
    helper,
    load,
    prefetch,
    repeat,
    store,
)

_CACHED = 1_000_000  # floats; more are fetched a few rows before they are needed
_AHEAD = 3


def times(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """``matrix @ columns``. It is quick if their number is a multiple of ``TILE``."""
    is_tiled = columns.ndim == 2 and columns.shape[1] % TILE == 0
    is_large = FEW_UNITS < len(columns) == matrix.shape[1]
    if not (is_tiled and is_large and matrix.format == "csr"):
        return matrix @ columns
    product = np.empty((matrix.shape[0], columns.shape[1]))
    _multiply(*_links(matrix), _floats(matrix.data), _floats(columns), product)
    return product


def column_forms(
    left: np.ndarray, links: sparse.csr_array, entries: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """left' M right for each column, where M has a row of ``entries`` on the links."""
    sides = _whole_tiles(left), _whole_tiles(right)
    sums = np.zeros((len(entries), sides[0].shape[1]))
    _add_forms(*_links(links), _floats(entries), *sides, sums)
    return sums[:, : left.shape[1]]


def solve_in_order(
    matrix: sparse.csr_array, order: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Where each row reads only those before it in ``order``, and last itself."""
    if len(columns) <= FEW_UNITS:
        return np.linalg.solve(matrix.toarray(), columns)
    values = _whole_tiles(columns.copy())
    _substitute(*_links(matrix), _floats(matrix.data), order, values)
    return np.ascontiguousarray(values[:, : columns.shape[1]])


def _whole_tiles(columns: np.ndarray) -> np.ndarray:
    """With columns of zeros up to a multiple of ``TILE``. It may be no copy."""
    spare = -columns.shape[1] % TILE
    return _floats(np.pad(columns, [(0, 0), (0, spare)]) if spare else columns)


def _links(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32)


def _floats(array: np.ndarray) -> np.ndarray:
    return np.require(array, float, ["C", "W"])


@helper
def _fetch_for(
    starts: np.ndarray, indices: np.ndarray, right: np.ndarray, row: int
) -> None:
    width = right.shape[1]
    if right.size > _CACHED and row + 1 < len(starts):
        for at in range(starts[row], starts[row + 1]):
            for tile in range(width // TILE):
                prefetch(right, np.int64(indices[at]) * width + tile * TILE)
            prefetch(right, np.int64(indices[at]) * width + width - 1)


@helper
def _row_times(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    row: int,
    right: np.ndarray,
    tile: int,
) -> Any:
    """One row of the matrix times one tile of columns, as lanes."""
    tiles, total = right.shape[1] // TILE, repeat(0.0)
    for at in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
        total = total + repeat(entries[at]) * load(right, indices[at] * tiles + tile)
    return total


@kernel
def _multiply(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    right: np.ndarray,
    product: np.ndarray,
) -> None:
    tiles = right.shape[1] // TILE
    for row in range(len(product)):
        _fetch_for(starts, indices, right, row + _AHEAD)
        for tile in range(tiles):
            total = _row_times(starts, indices, entries, row, right, tile)
            store(product, row * tiles + tile, total)


@kernel
def _add_forms(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The matrices take turns on each row, so only the first waits for memory."""
    tiles = right.shape[1] // TILE
    for row in range(len(left)):
        _fetch_for(starts, indices, right, row + _AHEAD)
        for m, own in enumerate(entries):
            for tile in range(tiles):
                total = _row_times(starts, indices, own, row, right, tile)
                add_to(sums, m * tiles + tile, total * load(left, row * tiles + tile))


@kernel
def _substitute(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
) -> None:
    tiles = values.shape[1] // TILE
    for step, row in enumerate(order):
        if step + 2 * _AHEAD < len(order):
            later = order[step + 2 * _AHEAD]
            for at in range(starts[later], starts[later + 1] + 1, TILE):
                prefetch(indices, at)
                prefetch(entries, at)
            _fetch_for(starts, indices, values, order[step + _AHEAD])
        last = starts[row + 1] - 1
        for tile in range(tiles):
            rest = load(values, row * tiles + tile)
            for at in range(np.uint32(starts[row]), np.uint32(last)):
                earlier = load(values, indices[at] * tiles + tile)
                rest = rest - repeat(entries[at]) * earlier
            store(values, row * tiles + tile, rest * repeat(1 / entries[last]))
