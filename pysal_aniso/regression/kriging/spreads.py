"""How much noisier than the whole map a field is at each point."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pysal_aniso.regression.estimators.field.estimator import FieldFit
from pysal_aniso.regression.inference.local_variance import (
    ALLOWANCE,
    NEGLIGIBLE,
    local_spreads,
)
from pysal_aniso.regression.inference.regressor_variance import RegressorSpreads

_NEAREST = 8  # places
_PARAMETERS = 6  # of a field; each makes the errors larger, and look smaller
_REACH = 0.25  # of the map's radius; farther out, the whole map's spread takes over


class Spreads:
    """Standard deviations over the fit's own. They are 1 unless they clearly differ."""

    def __init__(self, fit: FieldFit, x: np.ndarray, may_differ: bool) -> None:
        self._places = places = fit.likelihood.conditioning
        self._of_places = np.ones(count := len(places))
        self._allowance, self._by_x = 1.0, None
        self.of_units = np.ones(len(x))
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
        self._of_places = local_spreads(csr_array(links + links.T), errors**2)
        squares = (errors / self._of_places) ** 2
        self._by_x = RegressorSpreads(places.averaging @ x, fit.beta, squares)
        self.of_units = self._of_places[places.place] * self._by_x.at(x)

    def at(
        self, points: np.ndarray, x: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """At ``cartesian`` points: as estimated, and then widened for intervals.

        Without x they are those of the regions alone.
        """
        spreads, is_local = self._of_regions(points)
        if x is not None and self._by_x:
            spreads, is_local = spreads * self._by_x.at(x), 1.0
        return spreads, spreads * self._allowance * (1 + is_local * (ALLOWANCE - 1))

    def _of_regions(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Weighted so that a raster is smooth; and how far they rest on local data."""
        if (self._of_places == 1).all():
            return np.ones(len(points)), 0.0
        points = self._places.for_search(np.zeros(2), points)
        distances, near = self._tree.query(points, _NEAREST + 1)
        # A place's weight has fallen to nothing by the time that another replaces it.
        weights = distances[:, -1:] * (1 + 1e-9) - distances
        local = np.average(self._of_places[near] ** 2, 1, weights)
        share = np.exp(-((distances[:, 0] / _REACH) ** 2))
        return np.sqrt(1 + share * (local - 1)), share
