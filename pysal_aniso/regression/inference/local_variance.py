"""How the spread of the errors varies over the map, where it clearly does.

An interval from one variance is too short in a noisy region, and too long elsewhere.
So the squared errors are smoothed along the links, as much as best predicts squares
that were held out. If that is hardly better than one variance, one variance stays.
"""

import numpy as np
from scipy import sparse

from pysal_aniso.sparse.matrices import neighbour_means
from pysal_aniso.weights.terms import Terms

_FOLDS = 4
_STEPS = 2, 4, 8, 16, 32  # along the links
_PULLS = 1.0, 0.25, 0.06, 0.015  # the weight of the whole map's variance
_BORROWED = 2  # units' worth of the whole map's variance, in each regime
# The least gain in log-likelihood, on a small and on a large map. On a large one, less
# is too slight a difference to be worth wider intervals everywhere.
_CLEAR_GAINS, _GAIN_A_UNIT = (6.0, 15.0), 0.025
# A local variance rests on some 15 squares. This is what Student's t then adds to an
# interval.
ALLOWANCE = 1.1
# Up to this factor on a prediction's error, the parameters count as known. It is worth
# one point of coverage, and large maps then have the textbook's errors.
NEGLIGIBLE = 1.04


def local_spreads(links: sparse.csr_array, squares: np.ndarray) -> np.ndarray:
    """Each unit's standard deviation over the map's. A NaN square is not known."""
    is_known = ~np.isnan(squares) & (abs(links).sum(axis=1) > 0)
    if not squares[is_known].sum() > 0:
        return np.ones(len(squares))
    values = np.where(is_known, squares, 0) / squares[is_known].mean()
    # Dealt by rank, so that the order of the rows does not matter.
    fold = np.searchsorted(np.sort(values.round(9)), values.round(9)) % _FOLDS
    # A column without each fold, and a last one with all.
    counted = is_known[:, None] & (fold[:, None] != np.arange(_FOLDS + 1))
    smooth = np.hstack([counted * values[:, None], counted])
    best, chosen, walk = 0.0, np.ones(len(values)), neighbour_means(links)
    for step in range(1, _STEPS[-1] + 1):
        smooth = (smooth + 3 * (walk @ smooth)) / 4
        sums, counts = np.hsplit(smooth, 2)
        for pull in _PULLS if step in _STEPS else ():
            variances = (sums + pull) / (counts + pull)
            gain = clear_gain(values[is_known], variances[is_known, fold[is_known]])
            if gain > best:
                best, chosen = gain, variances[:, -1]
    return np.sqrt(chosen)


def unit_spreads(terms: Terms, squares: np.ndarray) -> np.ndarray:
    """The same on weights, whose regimes may be scattered, as towns are."""
    variances, is_known = np.ones(terms.n), ~np.isnan(squares)
    if terms.regions is not None and squares[is_known].sum() > 0:
        codes = np.unique(terms.regions.codes, return_inverse=True)[1]
        values = np.where(is_known, squares, 0) / squares[is_known].mean()
        sums, counts = np.bincount(codes, values), np.bincount(codes, is_known)
        # Each unit's own square is held out of the variance that is to predict it.
        held_out = (sums[codes] - values + _BORROWED) / (counts[codes] - 1 + _BORROWED)
        if clear_gain(values[is_known], held_out[is_known]):
            variances = ((sums + _BORROWED) / (counts + _BORROWED))[codes]
    left = local_spreads(terms.neighbours.matrix, squares / variances)
    return np.sqrt(variances) * left


def clear_gain(values: np.ndarray, variances: np.ndarray, cost: float = 0) -> float:
    """Of log-likelihood over a variance of 1, or zero if it could be chance.

    ``cost`` is what fitting the variances to these very values gains by chance.
    """
    gain = np.sum(values - values / variances - np.log(variances)) / 2 - cost
    least = np.clip(_GAIN_A_UNIT * len(values), *_CLEAR_GAINS)
    # Heavy tails make a gain more likely by chance.
    return gain if gain > least * max(np.var(values / variances) / 3, 1) else 0.0


def for_intervals(spreads: np.ndarray) -> np.ndarray:
    """Widened for their own error, if they are local."""
    return spreads if (spreads == 1).all() else ALLOWANCE * spreads
