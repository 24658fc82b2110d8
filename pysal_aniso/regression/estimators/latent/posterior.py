"""What the data say of the latent field, with its variances and structure known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso.regression.design.families import Predictor
from pysal_aniso.sparse.definite import SymmetricPattern

from .laplace import skew
from .optimiser import LatentFit

_CHUNK = 4096  # rows of a sparse product


class Draws(NamedTuple):
    eta: np.ndarray
    field: np.ndarray
    beta: np.ndarray


class Posterior:
    """Gaussian about the mode, moved by the first correction for skewness.

    Few counts bound eta from above better than from below, so its mean is under its
    mode. Left out, that would raise every predicted count.
    """

    def __init__(self, fit: LatentFit) -> None:
        self.curvature = curvature = fit.curvature()
        self.data, self.model, mode = fit.data, curvature.model, fit.point.mode
        lean = curvature.shrinkage * skew(curvature, mode.eta)
        shift = fit.point.field_shift
        self.field = mode.field + shift
        shared = curvature.shrinkage * shift[self.model.prior.place]
        self._eta = mode.eta + shared + self.model.nugget * lean
        self._slopes = self.data.slopes(fit.point.values)
        self._passed = self.data.slopes(fit.point.moves.T).T
        information = self.data.basis.T * curvature.weight @ self._passed
        self._slope_covariance = np.linalg.inv(information)

    @cached_property
    def _absorbed(self) -> np.ndarray:
        """It needs a factor, which the fitted units' own moments do not."""
        return self.curvature.absorbed(self.data.basis)

    def _from_beta(self, moves: np.ndarray) -> np.ndarray:
        return (moves @ self._slope_covariance * moves).sum(axis=1)

    @cached_property
    def fitted(self) -> Predictor:
        """Of the units that were fitted."""
        variance = self.curvature.variance + self._from_beta(self._passed)
        return Predictor(self._eta, variance)

    def draw(self, replications: int, rng: np.random.Generator) -> Draws:
        """Draws of eta and of the field, as columns, with beta drawn too."""
        model, curvature = self.model, self.curvature
        weight, shrinkage = curvature.net_weight[:, None], curvature.shrinkage[:, None]

        def noise(size: int) -> np.ndarray:
            return rng.standard_normal((replications, size)).T

        # Noise whose covariance is the matrix that was factorised.
        prior = model.precision.times(model.precision.draw(noise(len(self.field))))
        data = model.by_place @ (np.sqrt(weight) * noise(self.data.n))
        field = curvature.factor.solve(prior / np.sqrt(model.sig2) + data)
        own = np.sqrt(model.nugget * shrinkage) * noise(self.data.n)
        slopes = np.linalg.cholesky(self._slope_covariance) @ noise(self.data.k)
        eta = shrinkage * field[model.prior.place] + own + self._passed @ slopes
        return Draws(
            self._eta[:, None] + eta,
            self.field[:, None] + field - self._absorbed @ slopes,
            self.data.from_basis @ (self._slopes[:, None] + slopes),
        )

    def at(
        self, weights: sparse.csr_array, spread: np.ndarray, x: np.ndarray
    ) -> Predictor:
        """Of new units, without their offset.

        Their field is ``weights @ u``, plus noise of variance ``sig2 * spread**2``.
        """
        model, basis = self.model, x @ self.data.from_basis
        variance = model.sig2 * spread**2 + model.nugget + self._variance_of(weights)
        variance += self._from_beta(basis - weights @ self._absorbed)
        return Predictor(basis @ self._slopes + weights @ self.field, variance)

    def _variance_of(self, weights: sparse.csr_array) -> np.ndarray:
        """Of ``weights @ u``, from an inverse on a pattern that has their pairs too."""
        own, used = self.model.prior.pattern, weights.astype(bool)
        pattern = SymmetricPattern(own.matrix(np.ones(len(own))) + used.T @ used)
        entries = np.zeros(len(pattern))
        entries[pattern.find(own.rows, own.columns)] = self.curvature.entries
        covariance = pattern.matrix(pattern.factorise(entries).inverse())
        variance = np.empty(weights.shape[0])
        for start in range(0, len(variance), _CHUNK):
            part = weights[start : start + _CHUNK]
            variance[start : start + _CHUNK] = (part @ covariance * part).sum(axis=1)
        return variance


def draw_counts(
    fit: LatentFit, replications: int, rng: np.random.Generator
) -> np.ndarray:
    """New samples, as columns: a new field, new unit effects and new counts."""
    model = fit.model()
    noise = rng.standard_normal((replications, model.prior.pattern.n)).T
    field = np.sqrt(model.sig2) * model.precision.draw(noise)[model.prior.place].T
    own = np.sqrt(model.nugget) * rng.standard_normal(field.shape)
    return model.counts.draw(model.trend + field + own, rng).T
