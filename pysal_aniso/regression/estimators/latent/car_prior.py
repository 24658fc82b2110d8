"""A conditional autoregression as a latent field."""

from functools import cached_property

import numpy as np

from pysal_aniso.regression.processes.conditional import Conditional
from pysal_aniso.sparse.definite import SymmetricPattern

_SOLVES = 4


class CARMatrices:
    """D and each D W_j on one pattern. D is divided by its mean, ``scale``."""

    def __init__(self, process: Conditional) -> None:
        self.process, system = process, process.systems[0]
        self.scale = float(process.d.mean())
        self.d, links = process.d / self.scale, system.pattern
        self.pattern = pattern = SymmetricPattern(
            links.matrix(np.ones(len(links.rows)))
        )
        self.level = np.zeros(len(pattern))
        self.level[pattern.diagonal] = self.d
        self.terms = np.zeros((len(pattern), system.m))
        entries = pattern.find(links.rows, links.columns)
        self.terms[entries] = self.d[links.rows, None] * system.values
        # A coefficient up to this large is admissible by itself.
        self.units = 1 / np.array([system.bound(term) for term in np.eye(system.m)])


class CARPrior:
    """A ``Prior`` whose coefficients are ``origin + directions @ structure``.

    By default they are all free, and every unit of the weights has data.
    """

    def __init__(
        self,
        matrices: CARMatrices,
        origin: np.ndarray | None = None,
        directions: np.ndarray | None = None,
        place: np.ndarray | None = None,
    ) -> None:
        self.matrices, self.pattern = matrices, matrices.pattern
        self.origin = np.zeros(len(matrices.units)) if origin is None else origin
        self.directions = np.diag(matrices.units) if directions is None else directions
        self.place = np.arange(self.pattern.n) if place is None else place

    def coefficients(self, structure: np.ndarray) -> np.ndarray:
        return self.origin + self.directions @ structure

    def structure(self, r: np.ndarray) -> np.ndarray:
        """That of the nearest coefficients."""
        units = self.matrices.units
        scaled = self.directions / units[:, None]
        return np.linalg.pinv(scaled) @ ((r - self.origin) / units)

    def at(self, structure: np.ndarray) -> "CARPrecision":
        return CARPrecision(self, self.coefficients(structure))


class CARPrecision:
    """Q = D (I - S). ``Precision`` documents the members."""

    def __init__(self, prior: CARPrior, r: np.ndarray) -> None:
        self._matrices = matrices = prior.matrices
        self._r, self._directions = r, prior.directions
        self._system = matrices.process.systems[0]
        self._lag = self._system.combine(r)
        self.entries = matrices.level - matrices.terms @ r
        self._factor = matrices.pattern.factorise(self.entries)
        self.logdet = self._factor.logdet

    def overshoot(self, step: np.ndarray) -> float:
        """What a step adds to the top eigenvalue of S, beyond its first order.

        That matters only near the edge, where a few solves find the eigenvector.
        """
        d, top = self._matrices.d, np.ones(len(self._matrices.d))
        for _ in range(_SOLVES):
            top = self._factor.solve(d * top)
            top /= np.sqrt(top @ (d * top))
        push = d * (self._system.combine(self._directions @ step) @ top)
        push -= (top @ push) * d * top
        return float(push @ self._factor.solve(push))

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self._factor.inverse()

    @property
    def variances(self) -> np.ndarray:
        """The diagonal of inv(Q)."""
        return self._inverse[self._matrices.pattern.diagonal]

    def times(self, u: np.ndarray) -> np.ndarray:
        return (self._matrices.d * (u - self._lag @ u).T).T

    def responses(self, u: np.ndarray) -> np.ndarray:
        lags = self._system.lags(u) * self._matrices.d
        return self._factor.solve(lags.T @ self._directions)

    def trace_gaps(self, covariance: np.ndarray) -> np.ndarray:
        by_term = (self._inverse - covariance) @ self._matrices.terms
        return -2 * by_term @ self._directions  # an entry stands for two links

    def draw(self, noise: np.ndarray) -> np.ndarray:
        matrices = self._matrices
        return np.sqrt(matrices.scale) * matrices.process.unfilter(self._r, noise)
