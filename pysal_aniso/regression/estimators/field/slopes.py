"""How sure the slopes of a regression with a field are."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree
from scipy.special import chdtrc

from .conditionals import NUGGET
from .estimator import FieldEstimator, FieldFit
from .likelihood import Whitened

# No slope's variance rests on fewer than about this many squared residuals.
_FEWEST_SQUARES = 25
_AROUND = 10  # places that share a variance
_ROUGHLY = 0.02  # of log-likelihood
# A border has few independent stretches, so the variance of its jump is rough. This is
# what Student's t adds to a 95% interval on 5 degrees of freedom.
_FEW_STRETCHES = 1.7
_COMPACT = 0.6  # the correlation of a region's dummy with that of the nearest place


class SlopeErrors:
    """The textbook's: the variance is even, and the field's parameters are known."""

    def __init__(self, fit: FieldFit) -> None:
        self.fit, self.matrix = fit, fit.beta_covariance

    def df(self, rows: np.ndarray) -> np.ndarray:
        """Of Student's t, for each of the contrasts ``rows @ beta``."""
        likelihood = self.fit.likelihood
        return np.full(len(rows), likelihood.df if likelihood.is_restricted else np.inf)


class SlopeSandwich(SlopeErrors):
    """White's, on the regression that the field has filtered.

    The field's parameters are estimates. That adds to the covariance, much as in
    Kenward and Roger's correction, and lowers Satterthwaite's degrees of freedom.
    """

    def __init__(self, fit: FieldFit, y: np.ndarray, x: np.ndarray) -> None:
        self.fit, point = fit, fit.point
        self._bread = fit.likelihood.from_basis @ np.linalg.inv(point.gram)
        whitened = fit.likelihood.whitened(point)
        influence = whitened.basis @ self._bread.T
        self.matrix = influence.T * _row_variances(fit, whitened) @ influence
        scales = _regional_scales(fit, x, whitened.residuals)
        if scales is not None:
            weights = fit.inverse_root().T @ influence[: len(scales)]
            scaled = _under_scales(fit, y, x, scales, weights)
            self.matrix = _wider(self.matrix, scaled)
        self._of_theta = _theta_covariance(fit)
        moves = point.bends[:, :-1] @ np.append(-point.shift, 1) @ self._bread.T
        # Once for the slopes' own error, and once as a fitted field flatters them.
        self.matrix += 2 * moves.T @ self._of_theta[:-1, :-1] @ moves

    def df(self, rows: np.ndarray) -> np.ndarray:
        point, ways = self.fit.point, rows @ self._bread
        # How each contrast's log variance moves with theta, and with log sig2.
        slopes = ((ways @ point.bends[:, :-1, :-1]) * ways).sum(axis=2)
        slopes /= (ways @ point.gram * ways).sum(axis=1)
        slopes = np.vstack([slopes, np.ones(len(rows))])
        doubt = (self._of_theta @ slopes * slopes).sum(axis=0)
        return np.clip(2 / doubt, 1, self.fit.likelihood.df)


def _row_variances(fit: FieldFit, whitened: Whitened) -> np.ndarray:
    """Squared residuals, corrected for leverage.

    A treatment on three plots, or a trend, is decided by a few rows, whose own squares
    are too rough a guide to their variance. So the more leverage a row has, the more
    of its variance is taken from the places around it.
    """
    basis, residuals, expected, place = whitened
    leverage = (basis @ np.linalg.inv(fit.point.gram) * basis).sum(axis=1)
    squares, room = residuals**2, np.maximum(expected - leverage, 1e-9)
    shares = (room > 1e-6) / np.maximum(leverage * _FEWEST_SQUARES, 1)
    variances = shares * squares / room
    if len(rows := np.flatnonzero(shares < 1)):
        points = fit.likelihood.conditioning.for_search(np.zeros(2))
        count = min(_AROUND, len(points))
        near = KDTree(points, balanced_tree=False).query(points[place[rows]], count)[1]
        total, df = (np.bincount(place, v)[near].sum(axis=1) for v in (squares, room))
        variances[rows] += (1 - shares[rows]) * total / df
    return variances


def _regional_scales(
    fit: FieldFit, x: np.ndarray, residuals: np.ndarray
) -> np.ndarray | None:
    """Each place's spread, if it differs among regions that have dummies in x."""
    places = fit.likelihood.conditioning
    is_dummy = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    dummies = places.averaging @ x[:, is_dummy & (np.ptp(x, axis=0) > 0)]
    dummies -= dummies.mean(axis=0)
    later = np.arange(len(places) // 2, len(places))  # their predecessors are near
    gaps = dummies[later] - dummies[places.neighbours[later, 0]]
    is_region = (gaps**2).mean(axis=0) < 2 * (1 - _COMPACT) * dummies.var(axis=0)
    if not is_region.any():
        return None
    sizes = np.abs(residuals[: len(places)]) * np.sqrt(np.pi / 2)
    slopes, _, rank, _ = np.linalg.lstsq(dummies[:, is_region], sizes, rcond=1e-8)
    differences = dummies[:, is_region] @ slopes
    if chdtrc(rank, differences @ differences / sizes.var()) > 0.01:
        return None
    return np.maximum(sizes.mean() + differences, 0.05 * sizes.mean())


def _under_scales(
    fit: FieldFit, y: np.ndarray, x: np.ndarray, scales: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The covariance of sums of the places' means, if the field has these scales.

    Such a field jumps at a border, the same way all along it. The region's dummy takes
    up that jump, so no residual shows it, and White's errors miss it.
    """
    places = fit.likelihood.conditioning
    y, x = y / scales[places.place], x / scales[places.place, None]
    smoothness = None if fit.smoothness_chosen else fit.smoothness
    even = FieldEstimator(places, y, x, smoothness, _ROUGHLY, True).estimate(False)
    root = even.inverse_root().T
    sums = spsolve_triangular(root, scales[:, None] * weights, lower=False)
    return even.sig2 * sums.T @ sums


def _wider(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first covariance, plus the second's excess wherever it has one."""
    ratios, axes = eigh(second, first)
    ratios = 1 + _FEW_STRETCHES * np.maximum(ratios - 1, 0)
    return (first @ axes * ratios) @ (first @ axes).T


def _theta_covariance(fit: FieldFit) -> np.ndarray:
    """Of theta and log sig2, widened as far as the places' scores vary too much."""
    by_place, expected = fit.scores
    excess = np.mean((by_place**2).sum(axis=0) / (np.diag(expected) + 1e-300))
    information = fit.point.information / max(excess, 1)
    # Where the likelihood is flat, a line holds for no more than a factor of e or so.
    floor = np.append(np.ones(len(fit.point.theta)), 0)
    floor[NUGGET] = 1 / (1 + fit.point.theta[NUGGET]) ** 2
    return np.linalg.inv(information + np.diag(floor))
