"""Universal kriging from the nearest places."""

import numpy as np
from scipy.spatial import KDTree

from .conditionals import NUGGET, by_chunks, conditionals
from .conditioning import offsets_from
from .correlation import table
from .estimator import FieldFit
from .likelihood import metric_of


def krige(
    fit: FieldFit, points: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard error of a new unit at each ``cartesian`` point."""
    likelihood, point = fit.likelihood, fit.point
    places, basis = likelihood.conditioning, x @ likelihood.from_basis
    model = metric_of(point.theta), point.theta[NUGGET], table(point.smoothness)
    own = np.column_stack([basis, np.zeros(len(x)), np.ones(len(x))])
    tree = KDTree(places.for_search(fit.shape))
    ranks = range(1, min(2 * places.neighbour_count, len(places)) + 1)
    unsure = np.linalg.inv(point.gram)

    def predict(rows: slice) -> np.ndarray:
        # One pass can afford more neighbours than the many passes of a fit.
        near = tree.query(places.for_search(fit.shape, points[rows]), ranks)[1]
        offsets = offsets_from(points[rows], places.points[near], places.radius)
        found = conditionals(own[rows], likelihood.data, near, offsets, *model, 0)
        # Each column of the new unit, less what its neighbours predict of it.
        left = found.innovations * found.spread
        mean = basis[rows] @ likelihood.least_squares + point.shift @ left[:-1]
        variance = found.spread**2 + (left[:-1] * (unsure @ left[:-1])).sum(axis=0)
        return np.array([mean - left[-1], np.sqrt(fit.sig2 * variance)])

    mean, error = np.hstack([np.empty((2, 0)), *by_chunks(predict, len(x))])
    return mean, error
