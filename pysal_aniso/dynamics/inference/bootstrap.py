"""Bootstrap tests of no movement.

The kernel (its covariance and bandwidths) stays that of the sample, so a replication
only weights the same sums anew, and all of them are a few matrix products. The slopes
of any covariates follow each resample to first order.
"""

from functools import partial

import numpy as np
from scipy import sparse

from pysal_aniso.dynamics.field import Field, with_lag
from pysal_aniso.dynamics.smoother import Smoother
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import Job, replicate, run_tasks

_LARGEST = 1e6  # stands for the t ratio of a resample that has no spread
_DENSE = 0.05  # the share of weights above which BLAS beats a sparse product


def bootstrap_p_values(
    field: Field, tested: np.ndarray, resample: str, job: Job
) -> np.ndarray:
    """Two-sided p-values of dy and dWy at the tested lattice points."""
    smoother = field.smoother
    size = smoother.units if resample == "units" else len(smoother)
    job.require_room(kept=size / 3, seconds=2e-5 + (3e-8 + 2e-11 * size) * tested.sum())
    counts = np.array(
        replicate(partial(_times_drawn, size), job.count, seed=job.seed).results
    )
    x, slope_errors = _slope_errors(field, size)
    if resample == "units":
        sums = _unit_sums(smoother, field.panel.matrix)
        test = partial(_by_unit, smoother, counts.astype(float), sums, x, slope_errors)
    else:
        shifts = np.array([drawn @ slope_errors for drawn in counts])
        test = partial(_by_vector, smoother, counts, x, shifts)
    blocks = list(smoother.blocks(field.lattice.points[tested], job.count))
    return np.vstack(
        list(run_tasks(test, blocks, n_jobs=job.n_jobs, description="bootstrap"))
    )


def _times_drawn(size: int, rng: np.random.Generator) -> np.ndarray:
    # The chance of a count above 255 is below 1 / 255!.
    return np.bincount(rng.integers(size, size=size), minlength=size).astype(np.uint8)


def _slope_errors(field: Field, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Each vector's x and Wx, and what each unit, or each vector, adds to the slopes.

    They are 2 x vectors x covariates, and groups x covariates.
    """
    slopes, vectors = field.slopes, len(field.smoother)
    if slopes is None:
        return np.empty((2, vectors, 0)), np.empty((groups, 0))
    x = with_lag(field.panel, slopes.x_by_window).reshape(vectors, -1, 2)
    errors = slopes.influence * slopes.residuals[:, :, None]
    return np.moveaxis(x, 2, 0), errors.reshape(groups, -1, x.shape[1]).sum(axis=1)


def _unit_sums(smoother: Smoother, matrix: sparse.csr_array) -> sparse.csr_array:
    """The map from the vectors' probabilities to five sums for each unit.

    The sums are the weight, dy and dWy of the unit's own vectors, then the weight and
    the part of dWy that it supplies to other units' vectors as their neighbour.
    """
    owner, window = np.divmod(np.arange(len(smoother)), smoother.per_unit)
    own = sparse.eye_array(smoother.units, format="csr")[owner]
    dy, dwy = (sparse.diags_array(move) @ own for move in smoother.moves.T)
    supplied = matrix[owner]
    share = abs(supplied)
    share = sparse.diags_array(1 / share.sum(axis=1)) @ share
    windows = np.repeat(window, np.diff(supplied.indptr))
    supplied.data *= smoother.moves[:, 0].reshape(smoother.units, -1)[
        supplied.indices, windows
    ]
    return sparse.hstack([own, dy, dwy, share, supplied], format="csr")


def _by_unit(
    smoother: Smoother,
    counts: np.ndarray,
    sums: sparse.csr_array,
    x: np.ndarray,
    slope_errors: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    weights = smoother.probabilities(points)
    own, dy, dwy, share, supplied = np.hsplit((weights @ sums).toarray(), 5)
    from_dy, from_dwy = (weights @ part @ slope_errors.T for part in x)
    p_y, by_owner = _studentised(counts, own, dy - from_dy, dwy - from_dwy)
    # Units that share a neighbour share its shocks, which grouping by owner misses.
    (by_neighbour,) = _studentised(counts, share, supplied - from_dwy)
    return np.column_stack([p_y, np.maximum(by_owner, by_neighbour)])


def _studentised(
    counts: np.ndarray, weights: np.ndarray, *totals: np.ndarray
) -> list[np.ndarray]:
    """Bootstrap-t p-values of sum(total) / sum(weights), for points x units arrays."""
    squares, p_values = counts @ (weights * weights).T, []
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = 1 / (counts @ weights.T)
        for total in totals:
            estimate = total.sum(axis=1)
            residuals = total - weights * estimate[:, None]
            observed = estimate / np.sqrt((residuals**2).sum(axis=1))
            error = counts @ residuals.T
            shift = error * inverse  # NaN where no unit in reach was drawn
            spread = counts @ (residuals**2).T
            spread += shift * (shift * squares - counts @ (2 * residuals * weights).T)
            draws = error / np.sqrt(np.maximum(spread, 1e-300))
            observed = np.clip(np.nan_to_num(observed), -2 * _LARGEST, 2 * _LARGEST)
            p_values.append(simulated_p(observed, np.clip(draws, -_LARGEST, _LARGEST)))
    return p_values


def _by_vector(
    smoother: Smoother,
    counts: np.ndarray,
    x: np.ndarray,
    slope_shifts: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    weights = smoother.probabilities(points)
    taken = [slope_shifts @ (weights @ part).T for part in x]
    near = np.flatnonzero(np.bincount(weights.indices))
    weights, drawn = weights[:, near], counts[:, near].T.astype(float, order="C")
    if weights.nnz > _DENSE * len(points) * len(near):
        weights = weights.toarray()
    total = weights @ drawn
    total[total == 0] = np.nan
    draws = [(weights * move[near] @ drawn / total).T for move in smoother.moves.T]
    return np.column_stack([simulated_p(0, part) for part in np.subtract(draws, taken)])
