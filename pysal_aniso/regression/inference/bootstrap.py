"""Tests and residuals under samples from a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pysal_aniso._limits import require_draws, require_refits
from pysal_aniso._warnings import Noted
from pysal_aniso.inputs.options import check_choice, check_count
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.protocols import Estimate, Estimator, of_counts
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import replicate
from pysal_aniso.resampling.seeds import Seed

from . import hypotheses

RESAMPLING = ("parametric", "residuals")
Sampler = Callable[[np.random.Generator], np.ndarray]


class NullSampler:
    """Draws y from a fit, with normal innovations or its own, resampled."""

    def __init__(
        self,
        estimator: Estimator,
        resample: str = "parametric",
        spreads: np.ndarray | None = None,
    ) -> None:
        estimate, design = estimator.estimate, estimator.design
        estimate.require_admissible("samples")
        self._process = process = estimator.process
        spreads = np.ones(process.n) if spreads is None else spreads
        self._r, self._spreads = estimate.r, np.sqrt(estimate.sig2) * spreads
        self._mean = process.mean(estimate.r, design.trend(estimate.beta))
        self._pool = None
        if check_choice("resample", resample, RESAMPLING) == "residuals":
            pool = process.filter(estimate.r, design.sample.y - self._mean)
            self._pool = np.ravel(pool - pool.mean()) / pool.std()

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        n = self._mean.shape
        noise = (
            rng.standard_normal(n) if self._pool is None else rng.choice(self._pool, n)
        )
        return self._mean + self._process.uneven_unfilter(self._r, self._spreads, noise)


def null_sampler(estimator: Estimator, resample: str) -> Sampler:
    """Draws y from the isotropic fit."""
    if (counts := of_counts(estimator.isotropic)) is None:
        return NullSampler(estimator.isotropic, resample)
    if check_choice("resample", resample, RESAMPLING) != "parametric":
        raise ValueError("Counts have no residuals to resample. Use 'parametric'.")
    return counts.draw


def null_draw(
    null: Estimator, candidates: list[Estimator], resample: str
) -> Callable[[np.random.Generator], list[float]]:
    """One replication: each candidate's statistic on one isotropic sample."""
    tests = [candidate.retest() for candidate in candidates]
    return partial(_statistics, null_sampler(null, resample), tests)


def _statistics(
    sampler: Sampler,
    tests: list[Callable[[np.ndarray], float]],
    rng: np.random.Generator,
) -> list[float]:
    y = sampler(rng)
    return [test(y) for test in tests]


def bootstrap_test(
    estimator: Estimator, replications: int, resample: str, seed: Seed, n_jobs: int
) -> Noted[hypotheses.HypothesisTest]:
    """The usual statistic of isotropy, against samples from the isotropic fit."""
    if estimator.design.covariance_df < np.inf:
        raise ValueError(
            "The bootstrap draws independent errors, but those of this fit are"
            " clustered. Use the default test, or fit with cluster=None."
        )
    require_refits(
        check_count("replications", replications), estimator.process.n, n_jobs
    )
    test, cautions = hypotheses.isotropy(estimator, estimator.methods[0])
    work = null_draw(estimator, [estimator], resample)
    runs = replicate(
        work, replications, seed=seed, n_jobs=n_jobs, description="bootstrap"
    )
    p_value = float(simulated_p(test.statistic, np.ravel(runs.results), "greater"))
    test = replace(
        test,
        p_value=p_value,
        method="bootstrap",
        replications=len(runs.results),
        failed=runs.failed,
    )
    return test, cautions + runs.cautions


def refitted_residuals(
    estimator: Estimator,
    replications: int,
    seed: Seed,
    n_jobs: int,
    spreads: np.ndarray | None = None,
) -> Noted[np.ndarray]:
    """Filtered residuals of fits to samples from the fit, as columns."""
    require_refits(
        check_count("replications", replications), estimator.process.n, n_jobs
    )
    require_draws(replications, "replications", kept=estimator.process.n)
    work: Sampler
    if (counts := of_counts(estimator)) is None:
        design = estimator.design
        work = partial(
            _residuals,
            NullSampler(estimator, spreads=spreads),
            estimator.refit(),
            estimator.process,
            design.x,
            design.offset,
        )
    else:
        work = counts.refitted_innovations
    runs = replicate(work, replications, seed=seed, n_jobs=n_jobs, description="refits")
    return np.column_stack(runs.results), runs.cautions


def _residuals(
    sampler: NullSampler,
    refit: Callable[[np.ndarray], Estimate],
    process: Process,
    x: np.ndarray,
    offset: np.ndarray | float,
    rng: np.random.Generator,
) -> np.ndarray:
    y = sampler(rng)
    found = refit(y)
    return process.innovations(
        found.r, y - process.mean(found.r, x @ found.beta + offset)
    )
