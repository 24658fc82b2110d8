"""Tests of isotropy whose null distribution is simulated from the isotropic fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..inputs.options import check_choice
from ..simulation.pvalues import simulated_p
from ..simulation.runner import ReplicationFailed, replicate
from ..simulation.seeds import Seed
from . import hypotheses
from .estimation import Estimation, Guide
from .likelihood import Likelihood
from .optimiser import Point, climb

RESAMPLING = ("parametric", "residuals")
# Tolerances of a replication's fits. An LR test needs only the height of a peak, and
# the rise still to come is added to that.
FOR_HEIGHT, FOR_ESTIMATES = 2e-3, 1e-6


class Sampler:
    """Draws y from a fit, with normal innovations or its own, resampled."""

    def __init__(
        self, likelihood: Likelihood, point: Point, resample: str = "parametric"
    ) -> None:
        check_choice("resample", resample, RESAMPLING)
        self._likelihood, self._r = likelihood, point.r
        self._mean = likelihood.mean(point.r, likelihood.beta(point))
        self._sigma = np.sqrt(point.squares.total / likelihood.n)
        self._pool = None
        if resample == "residuals":
            pool = likelihood.filter(point.r, likelihood.y - self._mean)
            self._pool = (pool - pool.mean()) / pool.std()

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        n = len(self._mean)
        noise = (
            rng.standard_normal(n) if self._pool is None else rng.choice(self._pool, n)
        )
        return self._mean + self._likelihood.unfilter(self._r, self._sigma * noise)


def checked_test(
    estimation: Estimation, method: str = "lr"
) -> hypotheses.HypothesisTest:
    """The isotropy test of one replication, which fails if its fits do."""
    test = hypotheses.isotropy(estimation, method)
    if not estimation.converged_for(method):
        raise ReplicationFailed("a fit did not converge")
    if np.isnan(test.statistic):
        raise ReplicationFailed("the information matrix was singular")
    return test


def null_draw(
    null: Estimation, candidates: list[Estimation], resample: str
) -> Callable[[np.random.Generator], list[hypotheses.HypothesisTest]]:
    """One replication: every candidate's LR test on a sample from the isotropic fit."""
    sampler = Sampler(null.likelihood.isotropic, null.isotropic.point, resample)
    guides = [
        Guide.around(c.likelihood, c.isotropic.point.r, c.null_point.r)
        for c in candidates
    ]
    return partial(_replication, sampler, guides)


def _replication(
    sampler: Sampler, guides: list[Guide], rng: np.random.Generator
) -> list[hypotheses.HypothesisTest]:
    y = sampler(rng)
    return [checked_test(guide.estimate(y, FOR_HEIGHT)) for guide in guides]


def isotropy_test(
    estimation: Estimation,
    method: str,
    information: str,
    replications: int,
    resample: str,
    seed: Seed,
    n_jobs: int,
) -> hypotheses.HypothesisTest:
    """Any test of isotropy, by name."""
    if (
        check_choice("method", method, (*hypotheses.METHODS, "bootstrap"))
        != "bootstrap"
    ):
        return hypotheses.isotropy(estimation, method, information)
    test = hypotheses.isotropy(estimation, "lr")
    work = null_draw(estimation, [estimation], resample)
    runs = replicate(
        work, replications, seed=seed, n_jobs=n_jobs, description="bootstrap"
    )
    draws = [tests[0].statistic for tests in runs.results]
    p_value = float(simulated_p(test.statistic, draws, "greater"))
    return replace(
        test,
        p_value=p_value,
        method=method,
        replications=len(draws),
        failed=runs.failed,
    )


def refitted_residuals(
    estimation: Estimation, replications: int, seed: Seed, n_jobs: int
) -> np.ndarray:
    """Filtered residuals of fits to samples from the fit, as columns."""
    likelihood, point = estimation.likelihood, estimation.peak.point
    work = partial(
        _refit,
        Sampler(likelihood, point),
        likelihood,
        point.r,
        likelihood.anchor(point.r),
    )
    runs = replicate(work, replications, seed=seed, n_jobs=n_jobs, description="refits")
    return np.column_stack(runs.results)


def _refit(
    sampler: Sampler,
    likelihood: Likelihood,
    r: np.ndarray,
    curvature: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    other = likelihood.with_response(sampler(rng))
    peak = climb(other, r, curvature, tolerance=FOR_ESTIMATES)
    if not peak.converged:
        raise ReplicationFailed("a fit did not converge")
    return other.filtered_residuals(peak.point.r, other.beta(peak.point))
