"""How much noisier than the whole map a field is at each point."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pysal_aniso.regression.estimators.field.estimator import FieldFit
from pysal_aniso.regression.inference.local_variance import (
    NEGLIGIBLE,
    for_intervals,
    local_spreads,
)

_NEAREST = 8  # places
_PARAMETERS = 6  # of a field; each makes the errors larger, and look smaller
_REACH = 0.25  # of the map's radius; farther out, the whole map's spread takes over


class Spreads:
    """Standard deviations over the fit's own. They are 1 unless they clearly differ."""

    def __init__(self, fit: FieldFit, may_differ: bool) -> None:
        self._places = places = fit.likelihood.conditioning
        self.of_places = np.ones(count := len(places))
        self._allowance = 1.0
        if not may_differ:
            return
        allowance = np.sqrt((count + _PARAMETERS) / (count - _PARAMETERS))
        self._allowance = allowance if allowance > NEGLIGIBLE else 1.0
        self._tree = KDTree(points := places.for_search(np.zeros(2)))
        near = self._tree.query(points, range(2, _NEAREST + 2))[1].ravel()
        starts = _NEAREST * np.arange(count + 1)
        links = csr_array((np.ones(len(near)), near, starts), (count, count))
        # Unlike errors given all other places, these are independent of each other.
        errors = fit.likelihood.whitened(fit.point).residuals[:count]
        self.of_places = local_spreads(csr_array(links + links.T), errors**2)

    def at(self, points: np.ndarray, widened: bool = True) -> np.ndarray:
        """At ``cartesian`` points, weighted so that a raster of them is smooth.

        ``widened`` is for intervals. It would bias the mean of a logged response.
        """
        allowance = self._allowance if widened else 1.0
        if (self.of_places == 1).all():
            return np.full(len(points), allowance)
        points = self._places.for_search(np.zeros(2), points)
        distances, near = self._tree.query(points, _NEAREST + 1)
        # A place's weight has fallen to nothing by the time that another replaces it.
        weights = distances[:, -1:] * (1 + 1e-9) - distances
        spreads = for_intervals(self.of_places) if widened else self.of_places
        local = np.average(spreads[near] ** 2, 1, weights)
        share = np.exp(-((distances[:, 0] / _REACH) ** 2))
        return allowance * np.sqrt(1 + share * (local - 1))
