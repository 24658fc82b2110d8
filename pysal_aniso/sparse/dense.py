"""The factor of a few units, by LAPACK, so that small problems need no compiler."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetri, dgetrs

from .factor import Factor
from .term_matrices import TermMatrices


class DenseFactor(Factor):
    """It has the members of ``BlockFactor``, and its pivots are in the units' order."""

    def __init__(self, system: TermMatrices, r: np.ndarray, positive: bool) -> None:
        self.system, self.r, n = system, r, system.n
        matrix = (-r @ system.dense.reshape(len(r), -1)).reshape(n, n)
        matrix.flat[:: n + 1] = 1
        lu, exchanges, singular = dgetrf(matrix)
        self._lu, diagonal = (lu, exchanges), lu.diagonal()
        swaps = np.count_nonzero(exchanges != np.arange(n))
        pivots = _pivots(matrix) if swaps else diagonal
        self.smallest = float(np.abs(pivots).min())
        least = pivots.min() if positive else self.smallest
        self.complete = bool(least > 0 and not singular)
        if self.complete:
            self.logdet = float(np.log(np.abs(diagonal)).sum())
            self.positive = (swaps + np.count_nonzero(diagonal < 0)) % 2 == 0

    def is_stable(self) -> bool:
        return True

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        lu, exchanges = self._lu
        # SciPy renumbers the exchanges in place, which another thread could see.
        return dgetrs(lu, exchanges.copy(), b, transposed)[0] if b.size else b.copy()

    @cached_property
    def _inverse(self) -> np.ndarray:
        return dgetri(self._lu[0], self._lu[1].copy())[0]

    @property
    def inverse_diagonal(self) -> np.ndarray:
        return self._inverse.diagonal().copy()

    @cached_property
    def traces(self) -> np.ndarray:
        return self.system.dense.reshape(len(self.r), -1) @ self._inverse.T.ravel()

    @cached_property
    def _g(self) -> np.ndarray:
        return self.system.dense @ self._inverse

    @cached_property
    def products(self) -> np.ndarray:
        g, m = self._g, len(self.r)
        total = g.reshape(m, -1) @ g.transpose(0, 2, 1).reshape(m, -1).T
        return (total + total.T) / 2

    @cached_property
    def cross_products(self) -> np.ndarray:
        rows = self._g.reshape(len(self.r), -1)
        return rows @ rows.T


def _pivots(matrix: np.ndarray) -> np.ndarray:
    """Those of elimination without row exchanges, up to the first zero."""
    for p in range(len(matrix) - 1):
        if not abs(matrix[p, p]) > 1e-100:
            return np.zeros(1)
        rest = slice(p + 1, None)
        matrix[rest, rest] -= matrix[rest, p, None] * (matrix[p, rest] / matrix[p, p])
    return matrix.diagonal()
