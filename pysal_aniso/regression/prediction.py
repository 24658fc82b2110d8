"""Moments of y under a fit: predictions, variances and correlations."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .._display import some
from ..sparse.matrices import solve_definite
from ..sparse.memory import budget
from ..sparse.probes import unit_columns
from .design import Sample
from .likelihood import Likelihood

if TYPE_CHECKING:
    from .fitted import Fitted


def extend(fit: "Fitted", sample: Sample) -> Likelihood:
    """The fit's model on other units or other values of x."""
    fitted = fit._design.sample.blocks
    for block, known in zip(sample.blocks, fitted):
        if block.names != known.names:
            raise ValueError(
                f"The terms among these units, {some(block.names)}, are not those that "
                f"were fitted, {some(known.names)}. Fit with fewer terms."
            )
    x = fit._design.recipe.build(sample.x, sample.blocks[0])
    blocks = [
        block if used is known else block._plain
        for block, known, used in zip(sample.blocks, fitted, fit._likelihood.blocks)
    ]
    likelihood = type(fit._likelihood)(np.nan_to_num(sample.y), x, blocks)
    if len(x) != fit.n and not likelihood.admissible(fit._r):
        raise ValueError(
            "The fitted coefficients are not admissible once the unobserved units are "
            "put back. Row-standardise the weights, and fit again."
        )
    return likelihood


def conditional(
    likelihood: Likelihood, r: np.ndarray, deviations: np.ndarray, unknown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean, and variance over sigma2, of the unknown deviations given the others."""
    units = np.flatnonzero(unknown)

    def precision_times(v: np.ndarray) -> np.ndarray:
        return likelihood.filter(r, likelihood.filter(r, v), transposed=True)[units]

    pull = -precision_times(np.where(unknown, 0, deviations))
    precision = likelihood.precision(r)
    if precision is not None:
        return solve_definite(precision[units][:, units], pull)
    if 32 * len(units) ** 2 > budget():
        raise ValueError(
            f"This model has a dense precision matrix, and {len(units):,} unobserved "
            "units would not fit in memory. Use ML_Lag, ML_Error, ML_CAR or ML_SAC."
        )
    blocks = map(precision_times, unit_columns(likelihood.n, units))
    factor = cho_factor(np.hstack(list(blocks)))
    return cho_solve(factor, pull), np.diag(cho_solve(factor, np.eye(len(units))))


def correlations(
    likelihood: Likelihood, r: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """The correlation of every unit with each of ``units``."""
    n = likelihood.n
    blocks = (
        likelihood.unfilter(r, likelihood.unfilter(r, block, transposed=True))
        for block in unit_columns(n, units)
    )
    covariance = np.hstack(list(blocks))
    if len(set(units.tolist())) == n:
        variances = np.empty(n)
        variances[units] = covariance[units, np.arange(len(units))]
    elif (precision := likelihood.precision(r)) is not None:
        variances = solve_definite(precision, np.zeros(n))[1]
    else:
        rows = (likelihood.unfilter(r, e, transposed=True) for e in unit_columns(n))
        variances = np.concatenate([(block**2).sum(axis=0) for block in rows])
    covariance /= np.sqrt(variances)[:, None]
    covariance /= np.sqrt(variances[units])
    return covariance


def mean_and_slopes(
    likelihood: Likelihood, r: np.ndarray, beta: np.ndarray, reduced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The trend or the reduced form, with its derivatives in (beta, r)."""
    x, in_r = likelihood.x, np.zeros((likelihood.n, len(r)))
    if reduced:
        x = likelihood.multiplier.apply(r[likelihood.spans[0]], x)
        filtered = likelihood.mean_slopes(r, beta)
        in_r = in_r if filtered is None else likelihood.unfilter(r, filtered)
    return x @ beta, np.hstack([x, in_r])
