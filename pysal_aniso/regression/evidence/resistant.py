"""A response in which neither skew nor a few wild values can drown the rest.

Nothing here has a direction, so an isotropic response stays isotropic.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from pysal_aniso.regression.inference.link_moments import EXACT_TREND
from pysal_aniso.sparse.rank import independent_columns

from .map_terms import MapTerms

STRONG_TREND = 0.3  # its share of the variance
_MANY_TIES = 0.1  # share of the units that have one value, such as zero
_BLUR = 0.1  # of the spread: values closer than this get nearly the same score
_LIMIT = 2.75  # local standard deviations


def resistant(
    terms: MapTerms, y: np.ndarray, x: np.ndarray, trend: np.ndarray
) -> np.ndarray:
    """y with normal scores in place of its residuals, and local outliers pulled in."""
    y = y - y.mean()
    refuse_exact_trend(y, x, trend)
    residuals = y
    # The error of a fitted slope would put tied or crowded values in an order of its
    # own. So ties are scored as they are, and a trend comes out only if it is strong.
    if np.unique(y, return_counts=True)[1].max() <= _MANY_TIES * len(y):
        residuals = _huber_residuals(y, basis_of(x))
        if share_explained(normal_scores(residuals), trend) > STRONG_TREND:
            residuals = _huber_residuals(y, basis_of(x, trend))
    return y - residuals + pulled_in(terms, normal_scores(residuals))


def refuse_exact_trend(y: np.ndarray, x: np.ndarray, trend: np.ndarray) -> None:
    if share_explained(y - y.mean(), np.column_stack([x, trend])) > 1 - 1e-14:
        raise ValueError(EXACT_TREND)


def basis_of(*blocks: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span a constant and these, in their order."""
    columns = np.column_stack([np.ones(len(blocks[0])), *blocks])
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-3)
    return np.linalg.qr(columns[:, independent_columns(columns, sizes, 1e-6)])[0]


def share_explained(values: np.ndarray, columns: np.ndarray) -> float:
    basis = basis_of(columns)
    return float(1 - np.var(values - basis @ (basis.T @ values)) / values.var())


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Of slightly blurred ranks, with the spread of the middle of the values."""
    low, high = np.quantile(values, [0.1, 0.9])
    spread = (high - low) / 2.56 if high - low > 1e-3 * values.std() else values.std()
    order = np.argsort(values)
    ordered, n = values[order], len(values)
    shifts = _BLUR * spread * ndtri(np.linspace(0.025, 0.975, 20))
    ranks = sum(
        np.interp(ordered + shift, ordered, np.arange(1, n + 1), 0.5, n + 0.5)
        for shift in shifts
    )
    scores = np.empty(n)
    scores[order] = ndtri(ranks / len(shifts) / (n + 1))
    return (scores - scores.mean()) / scores.std() * spread


def local_spread(walk: sparse.csr_array, errors: np.ndarray, steps: int) -> np.ndarray:
    """The standard deviation around each unit, shrunk a little to that of the map."""
    overall = np.mean(errors**2)
    local = np.minimum(errors**2, 9 * overall)
    for _ in range(steps):
        local = (local + 3 * (walk @ local)) / 4
    return np.sqrt((5 * local + overall) / 6)


def _huber_residuals(y: np.ndarray, basis: np.ndarray) -> np.ndarray:
    weights = np.ones(len(y))
    for _ in range(8):
        weighted = basis.T * weights
        residuals = y - basis @ np.linalg.solve(weighted @ basis, weighted @ y)
        limit = 2 * np.median(np.abs(residuals)) + 1e-3 * residuals.std()
        weights = limit / np.maximum(np.abs(residuals), limit)
    return residuals


def pulled_in(terms: MapTerms, scores: np.ndarray) -> np.ndarray:
    """No value is left far from what its neighbours predict. Columns are periods."""
    walk = terms.walk
    for _ in range(3):
        lags = np.stack([terms.w @ scores, terms.decayed @ scores], axis=-1)
        slopes = np.linalg.lstsq(lags.reshape(-1, 2), scores.ravel(), rcond=1e-8)[0]
        errors = scores - lags @ slopes
        limit = _LIMIT * local_spread(walk, errors, steps=4)
        excess = errors - errors.clip(-limit, limit)
        # An outlier makes its neighbours look wrong too, so the worst goes first.
        worst = np.maximum.reduceat(np.abs(excess)[walk.indices], walk.indptr[:-1])
        scores = scores - np.where(np.abs(excess) >= worst, excess, 0)
    return scores
