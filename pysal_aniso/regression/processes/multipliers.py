"""The spatial multiplier K of a model, in E[y] = K X beta."""

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso.sparse.matrices import stack
from pysal_aniso.sparse.system import System


class Multiplier:
    """K = I, as in the error models. In general K = I + F S, for some F."""

    def __init__(self, system: System) -> None:
        self.system = system

    def apply(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """K v, or K' v."""
        return v

    def undo(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """inv(K) v, or inv(K') v."""
        return v

    def averages(self, r: np.ndarray, others: list[csr_array]) -> np.ndarray:
        """Mean diagonal (row 0) and mean row sum (row 1) of several products.

        The columns are F W_j for each term, K W_j for each, and K times each other.
        """
        matrices = self.system.terms + others
        sums = np.array([[matrix.trace(), matrix.sum()] for matrix in matrices]).T
        return np.hstack([np.zeros((2, self.system.m)), sums]) / self.system.n

    def average_slopes(self, r: np.ndarray, others: list[csr_array]) -> np.ndarray:
        """The derivatives of ``averages`` in r, along a last axis."""
        slopes = []
        for unit in np.eye(len(r)):
            step = 1e-6 / self.system.bound(unit)
            ahead, behind = (self.averages(r + h * unit, others) for h in (step, -step))
            slopes.append((ahead - behind) / (2 * step))
        return np.stack(slopes, axis=-1)


class InverseMultiplier(Multiplier):
    """K = F = inv(I - S), as in the lag models."""

    def apply(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self.system.known_factor(r).solve(v, transposed)

    def undo(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        s = self.system.combine(r)
        return v - (s.T if transposed else s) @ v

    def averages(self, r: np.ndarray, others: list[csr_array]) -> np.ndarray:
        system = self.system
        traces = system.known_factor(r).traces
        if others:  # they reach further, so the inverse is needed on a wider pattern
            wider, diagonals = stack(system.terms + others)
            factor = wider.known_factor(np.concatenate([r, np.zeros(len(others))]))
            traces = factor.traces + factor.inverse_diagonal @ diagonals
        ones = np.ones(system.n)
        reach = self.apply(r, ones, transposed=True)
        sums = [reach @ (matrix @ ones) for matrix in system.terms + others]
        both = np.array([traces, sums]) / system.n
        return np.hstack([both[:, : system.m], both])

    def average_slopes(self, r: np.ndarray, others: list[csr_array]) -> np.ndarray:
        if others:
            return super().average_slopes(r, others)
        system, ones = self.system, np.ones(self.system.n)
        reach = self.apply(r, ones, transposed=True)
        sums = reach @ system.lags(self.apply(r, system.lags(ones).T))
        both = np.array([system.known_factor(r).products, sums.T]) / system.n
        return np.hstack([both, both])
