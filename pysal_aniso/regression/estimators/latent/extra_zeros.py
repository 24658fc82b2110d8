"""Zeros beyond those that a latent fit can explain, and how far they move beta.

The model takes them as overdispersion. A zero then counts for more the larger its
unit is, which biases the slopes, and most those of regressors that go with size.
docs/technical/counts.md has the equations.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import roots_hermitenorm

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import AnisoWarning, Caution

from .optimiser import PENALTY, LatentFit
from .posterior import Posterior

_SLACK = 0.02  # the share by which the expected number may be off, on a large map
_ROUNDS = 2  # of weighing the zeros and fitting again, after the fit without them
_NEGLIGIBLE = 1e-12  # a weight
_TOLERANCE = 0.02  # of log-likelihood


class ExtraZeros:
    """Those of one fit. Nothing is computed until it is needed."""

    def __init__(self, fit: LatentFit) -> None:
        self._fit, self._counts = fit, fit.data.counts
        self._is_zero = self._counts.y == 0
        self._found = int(self._is_zero.sum())

    @cached_property
    def _expected(self) -> np.ndarray:
        return self._chances(self._fit)

    @cached_property
    def are_many(self) -> bool:
        if self._counts.is_binary or not self._found:
            return False
        chances = self._expected
        spread = np.sqrt(chances @ (1 - chances) + 1)
        return bool(self._found > (1 + _SLACK) * chances.sum() + 2 * spread)

    def cautions(self) -> list[Caution]:
        if not self.are_many:
            return []
        fact = (
            f"There are {self._found:,} zeros, where the fit expects about"
            f" {self._expected.sum():,.0f}. Extra zeros are taken as overdispersion,"
            " which can bias the slopes. Their standard errors are widened to allow"
            " for that."
        )
        remedy = "If some units cannot have cases, or did not report, leave them out."
        return [Caution(AnisoWarning, fact, remedy)]

    def _chances(self, fit: LatentFit) -> np.ndarray:
        """Of a zero at each unit with its whole exposure, given this fit's field."""
        with one_blas_thread():
            posterior = Posterior(fit)
            model, unsure = posterior.model, posterior.curvature.field_variance
        mean = self._counts.offset + fit.data.x @ fit.parameters.beta
        mean += posterior.field[model.prior.place]
        zeros = self._counts.with_response(np.zeros(len(mean)))
        nodes, weights = roots_hermitenorm(15)
        etas = mean + np.outer(nodes, np.sqrt(model.nugget + unsure))
        return np.average(np.exp(zeros.log_density(etas)), 0, weights)

    @cached_property
    def beta(self) -> np.ndarray:
        """That of a fit in which each zero counts by its chance of being a true count.

        These are the first steps of EM for a zero-inflated model.
        """
        with one_blas_thread():
            fit = self._refit(self._fit, np.zeros(self._found))
            for _ in range(_ROUNDS):
                fit = self._refit(fit, self._weights(fit))
        return fit.parameters.beta

    def _weights(self, fit: LatentFit) -> np.ndarray:
        chances, n = self._chances(fit)[self._is_zero], len(self._is_zero)
        weights = np.zeros(self._found)
        for _ in range(100):
            extra = (1 - weights).sum() / n  # the share of units that cannot have cases
            ordinary = (1 - extra) * chances
            weights = ordinary / (ordinary + extra + _NEGLIGIBLE)
        return weights

    def _refit(self, fit: LatentFit, of_zeros: np.ndarray) -> LatentFit:
        """Weighing a zero's log density is the same as shrinking its exposure."""
        weights = np.ones(len(self._is_zero))
        weights[self._is_zero] = np.maximum(of_zeros, _NEGLIGIBLE)
        data = copy(fit.data)  # so that the values keep their meaning
        data.counts = self._counts.thinned(weights)
        likelihood = replace(fit.likelihood, data=data, penalty=PENALTY)
        guess = fit.point.mode.eta + data.counts.offset - fit.data.counts.offset
        start = likelihood(fit.point.values, guess)
        return fit if start is None else likelihood.climb(start, _TOLERANCE)

    def covariance_with(self, slopes: np.ndarray) -> np.ndarray:
        """The fit's own, plus the square of the bias that these zeros give beta."""
        matrix = self._fit.covariance_with(slopes)
        if self.are_many:
            bias = self._fit.parameters.beta - self.beta
            matrix[: len(bias), : len(bias)] += np.outer(bias, bias)
        return matrix
