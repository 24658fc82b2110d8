"""The matrix exponential process: C = exp(S)."""

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso.sparse.exponential import (
    exponential,
    exponential_integral,
    exponential_slopes,
)
from pysal_aniso.sparse.probes import probes

from .base import Determinant, Process
from .multipliers import Multiplier


class ExponentialMultiplier(Multiplier):
    """K = exp(-S)."""

    def apply(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self.undo(-r, v, transposed)

    def undo(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        s = self.system.combine(r)
        return exponential(s.T if transposed else s, v)

    def averages(self, r: np.ndarray, others: list[csr_array]) -> np.ndarray:
        system = self.system
        back = system.combine(r).T

        def forms(z: np.ndarray) -> list[float]:
            carried = -exponential_integral(-back, z)  # F' z
            whole = z + back @ carried  # K' z
            lags = [matrix @ z for matrix in system.terms + others]
            return [np.vdot(carried, lag) for lag in lags[: system.m]] + [
                np.vdot(whole, lag) for lag in lags
            ]

        traces = np.sum([forms(z) for z in probes(system.pattern.colours)], axis=0)
        return np.array([traces, forms(np.ones(system.n))]) / system.n


class Exponential(Process):
    title, roles, sign = "MATRIX EXPONENTIAL (MESS)", ("lag",), -1.0
    multiplier_type = ExponentialMultiplier
    # exp(S) 1 has every power of S in it, and the row sums take up only the first.
    takes_unit_free = needs_centring = True

    def define_determinants(self) -> list[Determinant]:
        return []  # det exp(S) = exp(tr S) = 1

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self.multiplier.undo(r, v, transposed)

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self.multiplier.apply(r, v, transposed)

    def _slopes(
        self, r: np.ndarray, z: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """D_j z, or D_j' z, for each term, where D_j = -d exp(S) exp(-S)."""
        system = self.systems[0]
        s, terms = system.combine(r), [-w for w in system.terms]
        if transposed:  # D' = d exp(-S') exp(S'), as exp(S) exp(-S) is constant
            s, terms = -s.T, [w.T for w in terms]
        return exponential_slopes(s, terms, exponential(-s, z))[1]

    def mean_slopes(self, r: np.ndarray, trend: np.ndarray) -> np.ndarray:
        return self._slopes(r, trend).T

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        system = self.systems[0]
        products = system.null_products + system.null_cross_products
        # D_j is -W_j plus commutators, so only their share is left to the probes.
        for z in probes(system.pattern.colours) if self.m > 1 else []:
            both = (self._slopes(r, z) + self._slopes(r, z, True)).reshape(self.m, -1)
            plain = np.array([(w @ z + w.T @ z).ravel() for w in system.terms])
            products = products + (both @ both.T - plain @ plain.T) / 2
        return np.zeros(self.m), products
