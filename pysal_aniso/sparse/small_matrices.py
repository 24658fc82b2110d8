"""Algebra on tiny matrices, where numpy's checks cost more than the arithmetic."""

from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgeqrf, dgesv

_RUN = 2048  # rows


def solve_small(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not right.size:
        return right
    *_, solution, failed = dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def compress(columns: np.ndarray) -> np.ndarray:
    """A triangle whose columns have the same inner products as these."""
    if not columns.size:  # LAPACK would print a complaint
        return np.zeros((0, columns.shape[1]))
    if len(columns) > 2 * _RUN > 16 * columns.shape[1]:  # a run stays in the cache
        runs = np.array_split(columns, len(columns) // _RUN)
        return compress(np.vstack([compress(run) for run in runs]))
    rows = dgeqrf(columns, lwork=64 * columns.shape[1])[0][: columns.shape[1]]
    return np.ascontiguousarray(rows * _upper(*rows.shape))


@lru_cache(maxsize=16)
def _upper(rows: int, columns: int) -> np.ndarray:
    return np.triu(np.ones((rows, columns)))


def block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else block_diag(*blocks)
