"""Units x periods arrays with gaps."""

import numpy as np

from pysal_aniso.weights.terms import Terms

_POOLED_PERIODS = 30  # how many of a unit's own periods the pooled slopes count for


def share(total: np.ndarray | float, count: np.ndarray) -> np.ndarray:
    """``total / count``, or zero where there is nothing to count."""
    return total / np.where(count > 0, count, np.inf)


def unit_means(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The mean of each unit's seen cells, along the last axis, which is kept."""
    total = np.where(seen, values, 0).sum(axis=-1, keepdims=True)
    return share(total, seen.sum(axis=-1, keepdims=True))


def carried_forward(y: np.ndarray) -> np.ndarray:
    """Each gap takes the unit's latest value, or zero before its first."""
    latest = np.maximum.accumulate(~np.isnan(y) * np.arange(y.shape[1]), axis=1)
    return np.nan_to_num(np.take_along_axis(y, latest, axis=1))


def filled(y: np.ndarray, terms: Terms) -> np.ndarray:
    """Deviations from unit means, with each gap predicted from what was known then.

    The predictors are the whole map, the neighbours in each direction and the unit's
    latest value. A least-squares prediction leaves an error that is uncorrelated with
    them, so it can stand in for a regressor. A zero would not do: it reads as a
    neighbour without influence, on whichever side the gaps are.
    """
    seen, weights = ~np.isnan(y), abs(terms.neighbours.matrix)
    if seen.all():
        return y
    known, links = np.nan_to_num(y), weights + weights.T
    others = share(known.sum(axis=0) - known, seen.sum(axis=0) - seen)
    present = links @ seen.astype(float)
    nearby = np.where(present > 0, share(links @ known, present), others)
    latest, fresh = np.zeros_like(y), np.zeros_like(seen)
    latest[:, 1:], fresh[:, 1:] = carried_forward(y)[:, :-1], seen[:, :-1]
    sides = terms.system.lags(known) - nearby * terms.system.lags(seen)
    predictors = np.stack([nearby, others, latest * fresh, latest * ~fresh, *sides], 1)
    predictors = np.concatenate([predictors, predictors[:, :2] * fresh[:, None]], 1)
    training = predictors * seen[:, None]
    products = training @ training.transpose(0, 2, 1), training @ known[..., None]
    normal, target = (
        p + p.sum(axis=0) * _POOLED_PERIODS / seen.sum() for p in products
    )
    slopes = np.linalg.pinv(normal, 1e-12, hermitian=True) @ target
    return np.where(seen, y, (slopes * predictors).sum(axis=1))
