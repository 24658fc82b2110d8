"""A field of known range and shape on its places: which of them a new point is near."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pysal_aniso.regression.estimators.field.conditioning import (
    Conditioning,
    offsets_from,
)
from pysal_aniso.regression.estimators.field.filters import neighbour_weights
from pysal_aniso.regression.estimators.field.likelihood import metric_of, shape_of

# Among places scattered at random, one point in 65,000 is this many spacings from all.
_USUAL_GAP = 4


class FittedField:
    """Its variance is 1, and ``shares`` of its nugget are in each place's value.

    Points are ``cartesian``.
    """

    def __init__(
        self,
        places: Conditioning,
        theta: np.ndarray,
        smoothness: float,
        shares: np.ndarray,
    ) -> None:
        self.places, self.theta, self.smoothness = places, theta, smoothness
        self.shares, self.shape, self.metric = shares, shape_of(theta), metric_of(theta)

    @cached_property
    def _in_ellipse(self) -> KDTree:
        return KDTree(self.places.for_search(self.shape))

    @cached_property
    def _in_circle(self) -> KDTree:
        return KDTree(self.places.points)

    def nearest(self, points: np.ndarray, count: int | None = None) -> np.ndarray:
        """A row of places for each point, the nearest in the ellipse first."""
        # One pass can afford more neighbours than the many passes of a fit.
        count = count or min(2 * self.places.neighbour_count, len(self.places))
        stretched = self.places.for_search(self.shape, points)
        return self._in_ellipse.query(stretched, range(1, count + 1))[1]

    def offsets(self, points: np.ndarray, near: np.ndarray) -> np.ndarray:
        return offsets_from(points, self.places.points[near], self.places.radius)

    def weights(self, points: np.ndarray) -> csr_array:
        """What each place's value adds to the prediction of each point."""
        return neighbour_weights(
            self.theta,
            self.smoothness,
            targets=points,
            target_shares=np.ones(len(points)),
            sources=self.places.points,
            source_shares=self.shares,
            neighbours=self.nearest(points),
            radius=self.places.radius,
        )[0]

    def is_beyond(self, points: np.ndarray) -> np.ndarray:
        """Whether the data say next to nothing of each point.

        No place is within the range, or within the length of the map, beyond which no
        range can have been measured. An ordinary gap between places does not count.
        """
        places = self.places
        step = self.offsets(points, self.nearest(points, 1))[:, 0]
        is_far = np.hypot(*(step @ self.metric).T) > 1
        rows = np.flatnonzero(is_far | (np.hypot(*step.T) > places.extent))
        if len(rows):
            closest = self._in_circle.query(points[rows], [1])[1]
            gap = np.hypot(*self.offsets(points[rows], closest)[:, 0].T)
            is_far[rows] |= gap > places.extent
            is_far[rows] &= gap > _USUAL_GAP * places.spacing
        return is_far
