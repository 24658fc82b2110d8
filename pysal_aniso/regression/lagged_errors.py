"""A spatial lag with dependent errors, which SAC and SARMA share."""

from collections.abc import Iterable

import numpy as np

from .likelihood import Likelihood
from .multipliers import InverseMultiplier


class LagWithErrors(Likelihood):
    """C = B A, where A = I - S, and B whitens the errors."""

    multiplier_type = InverseMultiplier
    single_peaked = False

    def whiten(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """B v, or B' v."""
        raise NotImplementedError

    def colour(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """inv(B) v, or inv(B') v."""
        raise NotImplementedError

    def error_slopes(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(D + D') z for each error term, where D = -dB inv(B)."""
        raise NotImplementedError

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        if transposed:
            return self.multiplier.undo(r[self.spans[0]], self.whiten(r, v, True), True)
        return self.whiten(r, self.multiplier.undo(r[self.spans[0]], v))

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        if transposed:
            return self.colour(
                r, self.multiplier.apply(r[self.spans[0]], v, True), True
            )
        return self.multiplier.apply(r[self.spans[0]], self.colour(r, v))

    def mean_slopes(self, r: np.ndarray, beta: np.ndarray) -> np.ndarray:
        slopes = self.whiten(r, self.systems[0].lags(self.mean(r, beta)).T)
        return np.hstack([slopes, np.zeros((self.n, self.systems[1].m))])

    def first_traces(self, r: np.ndarray) -> np.ndarray:
        """tr(D_j)."""
        return np.concatenate(
            [
                d.system.known_factor(d.sign * r[d.span]).traces
                for d in self.determinants
            ]
        )

    def traces_by_probing(
        self, r: np.ndarray, probes: Iterable[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """``covariance_traces``, as half the inner products of the D_j + D_j'."""
        products = np.zeros((self.m, self.m))
        for z in probes:
            forth, back = self.unfilter(r, z), self.whiten(r, z, True)
            lags = [
                self.whiten(r, w @ forth) + self.unfilter(r, w.T @ back, True)
                for w in self.systems[0].terms
            ]
            both = np.array([*lags, *self.error_slopes(r, z)]).reshape(self.m, -1)
            products += both @ both.T / 2
        return self.first_traces(r), products
