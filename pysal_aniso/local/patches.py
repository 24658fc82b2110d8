"""Small groups of nearby places, and the Gaussian windows that sum over them."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist, pdist

from pysal_aniso.geometry.locations import Locations

_TIE = 1e-6  # closer calls than this go by order, so that rounding decides none
_WINDOW = 60  # places in the narrowest window
_MOST_BANDWIDTHS = 8


class Patches:
    """Made from distances alone, so they turn with the map.

    ``points`` and ``centres`` are in the unit of distance; on the globe, in space.
    """

    def __init__(self, locations: Locations) -> None:
        points = locations.cartesian() * (
            locations.radius if locations.spherical else 1
        )
        self.points = points = points - points.mean(axis=0)
        most = max(10, np.sqrt(len(points)) / 1.5)
        waiting, groups = [np.arange(len(points))], []
        while waiting:
            group = waiting.pop()
            side = _halves(points[group]) if len(group) > most else None
            if side is None or side.all():
                groups.append(group)
            else:
                waiting += [group[side], group[~side]]
        self.of = np.empty(len(points), np.int64)
        for number, group in enumerate(groups):
            self.of[group] = number
        self.counts = np.bincount(self.of)
        self.centres = np.array([points[group].mean(axis=0) for group in groups])

    def __len__(self) -> int:
        return len(self.centres)

    def windows(
        self, bandwidth: float | np.ndarray, at: np.ndarray | None = None
    ) -> np.ndarray:
        """The weight of each patch, seen from each patch or from other points."""
        squares = cdist(self.centres if at is None else at, self.centres, "sqeuclidean")
        squares *= -0.5 / bandwidth**2
        return np.exp(np.maximum(squares, -60, out=squares), out=squares)

    @cached_property
    def radius(self) -> float:
        """The typical distance of a place from the centre of its patch."""
        squares = ((self.points - self.centres[self.of]) ** 2).sum(axis=1)
        return float(np.sqrt(np.median(np.bincount(self.of, squares) / self.counts)))

    @cached_property
    def reach(self) -> np.ndarray:
        """For each patch, the bandwidth of a window that holds a few others."""
        inside = min(max(round(_WINDOW / self.counts.mean()), 5), len(self) - 1)
        apart = np.partition(cdist(self.centres, self.centres), inside)[:, inside]
        # A Gaussian window weighs as much as a disc of root 2 times its bandwidth.
        return apart / np.sqrt(2)

    @cached_property
    def bandwidths(self) -> np.ndarray:
        """From a few patches to most of the map, in equal ratios."""
        narrow = np.median(self.reach)
        wide = max(np.quantile(pdist(self.centres), 0.75) / 2, 1.5 * narrow)
        count = min(int(np.log(wide / narrow) / np.log(1.4)) + 1, _MOST_BANDWIDTHS)
        return np.geomspace(narrow, wide, count)


def _halves(points: np.ndarray) -> np.ndarray:
    """Which points lie on one side of the mean, along a longest diameter."""
    points = points - points.mean(axis=0)
    start = _farthest(points, np.zeros(points.shape[1]))
    along = points @ (_farthest(points, start) - start)
    return along <= _TIE * along.max()


def _farthest(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    squares = ((points - origin) ** 2).sum(axis=1)
    return points[np.argmax(squares >= (1 - _TIE) * squares.max())]
