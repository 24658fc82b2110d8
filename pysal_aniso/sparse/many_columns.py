"""A sparse matrix times many columns, several times quicker than SciPy's product."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import FEW_UNITS, kernel
from pysal_aniso._kernels.simd import TILE, load, prefetch, repeat, store

_CACHED = 1_000_000  # floats; more are fetched a few rows before they are needed
_AHEAD = 3
_RUN = 16_384  # floats of a product that stay in the nearer caches


def times(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """``matrix @ columns``. It is quick if their number is a multiple of ``TILE``."""
    if not _suits_kernel(matrix, columns):
        return matrix @ columns
    right = np.require(columns, float, ["C", "W"])
    product = np.empty((matrix.shape[0], right.shape[1]))
    _multiply(*_parts(matrix), right, product, right.size > _CACHED)
    return product


def forms(
    left: np.ndarray, matrices: Sequence[sparse.csr_array], right: np.ndarray
) -> list[np.ndarray]:
    """For each matrix, its bilinear form in each column of ``left`` and ``right``.

    The matrices take turns on a run of rows. If they have the same links, only the
    first waits for memory.
    """
    if not all(_suits_kernel(matrix, right) for matrix in matrices):
        return [np.einsum("ij,ij->j", left, matrix @ right) for matrix in matrices]
    right, parts = np.require(right, float, ["C", "W"]), list(map(_parts, matrices))
    step = max(_RUN // right.shape[1], 256)
    sums, room = (np.zeros((rows, right.shape[1])) for rows in (len(parts), step))
    for first in range(0, len(left), step):
        own = left[first : first + step]
        for at, (starts, indices, entries) in enumerate(parts):
            product, is_far = room[: len(own)], at == 0 and right.size > _CACHED
            _multiply(starts[first:], indices, entries, right, product, is_far)
            sums[at] += np.einsum("ij,ij->j", own, product)
    return list(sums)


def _suits_kernel(matrix: sparse.csr_array, columns: np.ndarray) -> bool:
    is_tiled = columns.ndim == 2 and columns.shape[1] % TILE == 0
    is_large = FEW_UNITS < len(columns) == matrix.shape[1]
    return is_tiled and is_large and matrix.format == "csr"


def _parts(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts, indices = (np.asarray(a, np.int32) for a in (matrix.indptr, matrix.indices))
    return starts, indices, np.require(matrix.data, float, ["C", "W"])


@kernel
def _multiply(
    starts: np.ndarray,
    indices: np.ndarray,
    entries: np.ndarray,
    right: np.ndarray,
    product: np.ndarray,
    is_far: bool,
) -> None:
    width, tiles = right.shape[1], right.shape[1] // TILE
    for row in range(len(product)):
        if is_far and row + _AHEAD < len(product):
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
