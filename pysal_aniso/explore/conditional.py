"""Conditional permutation of a unit's neighbours, in all its sectors at once."""

from functools import partial

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._limits import require_draws
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import run_tasks
from pysal_aniso.resampling.seeds import stream

from .sectors import Sectors

_TASK_VALUES = 2**21  # simulated lags held at once


def lag_moments(sectors: Sectors) -> tuple[np.ndarray, np.ndarray]:
    """Exact mean and standard deviation of each lag, given the unit's own value.

    The standard deviation is infinite where no permutation can move the lag.
    """
    z, others = sectors.z[:, None], len(sectors.z) - 1
    total = np.column_stack([m.sum(axis=1) for m in sectors.matrices])
    squares = np.column_stack([m.power(2).sum(axis=1) for m in sectors.matrices])
    mean = -z / others
    variance = (others + 1 - z**2) / others - mean**2
    # That difference loses its digits for a unit that holds nearly all the variance.
    extreme = np.abs(sectors.z).argmax()
    rest = np.delete(sectors.z, extreme)
    variance[extreme] = rest.var() if np.ptp(rest) else 0
    unevenness = squares - total**2 / others
    moves = (unevenness > 1e-12 * squares) & (variance > 0)
    spread = np.where(moves, variance * unevenness * others / (others - 1), np.inf)
    return total * mean, np.sqrt(spread)


def _plan(
    sectors: Sectors, permutations: int, entropy: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """The weight of each of a unit's neighbours, and who replaces it in each draw."""
    n, q = len(sectors.z), len(sectors.matrices)
    # Row i * q + s holds unit i's weights in sector s.
    by_unit = np.arange(n * q).reshape(q, n).T.ravel()
    stacked = sparse.vstack(sectors.matrices, format="csr")[by_unit]
    # A directionless link is in several sectors, but is one neighbour.
    origins = np.repeat(np.arange(n * q) // q, np.diff(stacked.indptr))
    pairs, link = np.unique(origins * n + stacked.indices, return_inverse=True)
    slots = link - np.searchsorted(pairs, origins * n)
    weights = sparse.csr_array((stacked.data, slots, stacked.indptr))
    # All units share one table of draws, but each counts on from its own position.
    # With the same values for all, one lucky table would shift every p-value alike.
    rng, most = stream(entropy), slots.max() + 1
    require_draws(permutations, "permutations", kept=most / 8 + q)
    picks = np.empty((most, permutations), dtype=np.uint32)
    for draw in range(permutations):
        picks[:, draw] = rng.choice(n - 1, most, replace=False)
    return weights, picks


def conditional_lags(
    sectors: Sectors, at: int, permutations: int, entropy: int
) -> np.ndarray:
    """The lags behind `conditional_p` in one sector: permutations x units."""
    require_draws(permutations, "permutations", kept=len(sectors.z))
    weights, picks = _plan(sectors, permutations, entropy)
    weights, ones = weights[at :: len(sectors.matrices)], np.ones((len(sectors.z), 1))
    links = weights.indptr, weights.indices, weights.data
    return _draw_lags(np.tile(sectors.z, 2), picks, 0, *links, ones, ones)[0][:, 0].T


def conditional_p(
    sectors: Sectors, permutations: int, entropy: int, n_jobs: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two-sided p-values of each lag, and those of each unit's most extreme lag."""
    n, q = len(sectors.z), len(sectors.matrices)
    each = 1e-5 + 5e-9 * n * q + 5e-10 * sum(matrix.nnz for matrix in sectors.matrices)
    require_draws(permutations, "permutations", kept=q, seconds=each, n_jobs=n_jobs)
    weights, picks = _plan(sectors, permutations, entropy)
    step = max(_TASK_VALUES // (q * (permutations + 1)), 1)
    arrays = sectors.lags, *lag_moments(sectors)
    tasks = [
        (at, weights[at * q : (at + step) * q], *(a[at : at + step] for a in arrays))
        for at in range(0, n, step)
    ]
    work = partial(_test_units, sectors.z, picks)
    found = run_tasks(work, tasks, n_jobs=n_jobs, description="local permutations")
    p_sim, p_largest = map(np.concatenate, zip(*found))
    return p_sim, p_largest


def _test_units(
    z: np.ndarray, picks: np.ndarray, task: tuple
) -> tuple[np.ndarray, np.ndarray]:
    first, weights, lags, mean, spread = task
    draws, largest = _draw_lags(
        np.tile(z, 2),
        picks,
        first,
        weights.indptr,
        weights.indices,
        weights.data,
        mean,
        spread,
    )
    p_sim = simulated_p(lags, np.moveaxis(draws, -1, 0))
    observed = (np.abs(lags - mean) / spread).max(axis=1)
    return p_sim, simulated_p(observed, largest.T, "greater")


@kernel
def _draw_lags(
    twice: np.ndarray,
    picks: np.ndarray,
    first: int,
    starts: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Lags (units x sectors x draws), and each draw's largest standardised one."""
    (units, q), count = mean.shape, picks.shape[1]
    lags, largest = np.zeros((units, q, count)), np.zeros((units, count))
    for unit in range(units):
        others = twice[first + unit + 1 :]
        for sector in range(q):
            row, lag = unit * q + sector, lags[unit, sector]
            for link in range(starts[row], starts[row + 1]):
                slot, weight = slots[link], weights[link]
                for draw in range(count):
                    lag[draw] += weight * others[picks[slot, draw]]
            centre, scale = mean[unit, sector], spread[unit, sector]
            for draw in range(count):
                score = abs(lag[draw] - centre) / scale
                largest[unit, draw] = max(largest[unit, draw], score)
    return lags, largest
