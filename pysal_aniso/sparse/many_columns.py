"""A sparse matrix times many columns, several times quicker than SciPy's product."""

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import FEW_UNITS, kernel
from pysal_aniso._kernels.simd import TILE, load, prefetch, repeat, store

_CACHED = 1_000_000  # floats; more are fetched a few rows before they are needed
_AHEAD = 3


def times(
    matrix: sparse.csr_array, columns: np.ndarray, first: int = 0, count: int = 0
) -> np.ndarray:
    """``matrix @ columns``. It is quick if their number is a multiple of ``TILE``.

    With a ``count``, it is up to so many rows of the product, from ``first``.
    """
    last = min(first + (count or matrix.shape[0]), matrix.shape[0])
    is_tiled = columns.ndim == 2 and columns.shape[1] % TILE == 0
    is_large = FEW_UNITS < len(columns) == matrix.shape[1]
    if not (is_tiled and is_large and matrix.format == "csr"):
        is_whole = last - first == matrix.shape[0]
        return (matrix if is_whole else matrix[first:last]) @ columns
    links = slice(matrix.indptr[first], matrix.indptr[last])
    starts = (matrix.indptr[first : last + 1] - links.start).astype(np.int32)
    indices, data = np.asarray(matrix.indices[links], np.int32), matrix.data[links]
    entries, right = (np.require(a, float, ["C", "W"]) for a in (data, columns))
    product = np.empty((last - first, right.shape[1]))
    _multiply(starts, indices, entries, right, product)
    return product


@kernel
def _multiply(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    right: np.ndarray,
    product: np.ndarray,
) -> None:
    width, tiles = right.shape[1], right.shape[1] // TILE
    for row in range(len(product)):
        if right.size > _CACHED and row + _AHEAD < len(product):
            for at in range(starts[row + _AHEAD], starts[row + _AHEAD + 1]):
                for tile in range(tiles):
                    prefetch(right, np.int64(indices[at]) * width + tile * TILE)
                prefetch(right, np.int64(indices[at]) * width + width - 1)
        for tile in range(tiles):
            total = repeat(0.0)
            for at in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
                lanes = load(right, indices[at] * tiles + tile)
                total = total + repeat(entries[at]) * lanes
            store(product, row * tiles + tile, total)
