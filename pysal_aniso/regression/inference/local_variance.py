"""How the spread of the errors varies over the map, where it clearly does.

An interval from one variance is too short in a noisy region, and too long elsewhere.
So the squared errors are smoothed along the links, as much as best predicts squares
that were held out. If that is hardly better than one variance, one variance stays.
"""

import numpy as np
from scipy import sparse

_FOLDS = 4
_STEPS = 2, 4, 8, 16, 32  # along the links
_PULLS = 1.0, 0.25, 0.06, 0.015  # the weight of the whole map's variance
_CLEAR_GAIN = 6.0  # of log-likelihood
# A local variance rests on some 15 squares. This is what Student's t then adds to an
# interval.
_ALLOWANCE = 1.1


def local_spreads(links: sparse.csr_array, squares: np.ndarray) -> np.ndarray:
    """Each unit's standard deviation over the map's. A NaN square is not known."""
    links = abs(links)
    totals = links.sum(axis=1)
    walk = sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ links
    is_known = ~np.isnan(squares) & (totals > 0)
    if not squares[is_known].sum() > 0:
        return np.ones(len(squares))
    values = np.where(is_known, squares, 0) / squares[is_known].mean()
    # Dealt by rank, so that the order of the rows does not matter.
    fold = np.searchsorted(np.sort(values.round(9)), values.round(9)) % _FOLDS
    # A column without each fold, and a last one with all.
    counted = is_known[:, None] & (fold[:, None] != np.arange(_FOLDS + 1))
    smooth = np.hstack([counted * values[:, None], counted])
    best, chosen = _CLEAR_GAIN, np.ones(len(values))
    for step in range(1, _STEPS[-1] + 1):
        smooth = (smooth + 3 * (walk @ smooth)) / 4
        sums, counts = np.hsplit(smooth, 2)
        for pull in _PULLS if step in _STEPS else ():
            variances = (sums + pull) / (counts + pull)
            own, held_out = values[is_known], variances[is_known, fold[is_known]]
            gain = np.sum(own - own / held_out - np.log(held_out)) / 2
            # Heavy tails make a gain more likely by chance.
            if gain > max(best, _CLEAR_GAIN * np.var(own / held_out) / 3):
                best, chosen = gain, variances[:, -1]
    return np.sqrt(chosen)


def for_intervals(spreads: np.ndarray) -> np.ndarray:
    """Widened for their own error, if they are local."""
    return spreads if (spreads == 1).all() else _ALLOWANCE * spreads
