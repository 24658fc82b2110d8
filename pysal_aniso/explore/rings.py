"""Pairs of units by ring of distance, found with a spatial index."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from pysal_aniso._kernels.compiling import for_units, kernel
from pysal_aniso.geometry.locations import Locations

from .links import BLOCK_LINKS, LinkBlock

_PATCH = 64  # consecutive units that share one query of the index
_CELLS = 1024  # of a table that guesses the ring from the squared distance


class RingLinks:
    """Class k holds the pairs with ``edges[k] < distance <= edges[k + 1]``."""

    symmetric = True

    def __init__(self, locations: Locations, edges: np.ndarray) -> None:
        points = locations.cartesian()
        self.order = compact_order(points)
        self.classes = len(edges) - 1
        self.points = np.zeros((len(points), 3))
        # Scaled exactly to within -1..1, so that no square overflows or vanishes.
        scale = 2.0 ** -np.frexp(np.abs(points).max())[1]
        self.points[:, : points.shape[1]] = points[self.order] * scale
        self._tree = KDTree(self.points, balanced_tree=False)
        chords = locations.to_chord(edges + locations.slack(edges))
        if locations.spherical:
            chords[chords >= 2] = 3  # past the antipode, however it is rounded
        self.chords = np.minimum(chords * scale, 4)
        self._reach, self._squares = self.chords[-1], self.chords**2
        cells = np.linspace(0, self._squares[-1], _CELLS + 1)
        self._guesses = np.searchsorted(self._squares[1:-1], cells)
        if edges[0] == 0:
            self._squares[0] = -1  # takes in distinct units at one place

    def per_unit(self) -> float:
        sample = self.points[:: max(len(self.points) // 64, 1)]
        found = self._tree.query_ball_point(sample, self._reach, return_length=True)
        return float(found.mean())

    def blocks(self, first: int, last: int) -> Iterator[LinkBlock]:
        for start in range(first, last, _PATCH):
            stop = min(start + _PATCH, last)
            near = self._near(self.points[start:stop])
            step = max(BLOCK_LINKS // len(near), 1)
            for low in range(start, stop, step):
                high = min(low + step, stop)
                found = for_units(len(self.points), _classify)(
                    self.points, low, high, near, self._squares, self._guesses
                )
                yield LinkBlock(low, high, *found)

    def _near(self, patch: np.ndarray) -> np.ndarray:
        """Every unit that may be within reach of some point of the patch."""
        centre = (patch.min(axis=0) + patch.max(axis=0)) / 2
        radius = np.linalg.norm(patch - centre, axis=1).max() + self._reach
        near = self._tree.query_ball_point(centre, radius * 1.001, return_sorted=False)
        return np.sort(np.fromiter(near, np.int32, len(near)))


def compact_order(points: np.ndarray) -> np.ndarray:
    """An order in which each aligned run of 2, 4, 8, ... points is a compact patch."""
    # Sorting first makes the result independent of the caller's row order.
    order = np.lexsort(points.T)
    for level in range(len(order).bit_length(), 1, -1):
        size = 2**level
        whole = len(order) // size * size
        for runs in order[:whole].reshape(-1, size), order[None, whole:]:
            if runs.size:
                patches = np.stack([column[runs] for column in points.T])
                widest = np.ptp(patches, axis=2).argmax(axis=0)
                ranks = patches[widest, np.arange(len(runs))].argsort(kind="stable")
                runs[:] = np.take_along_axis(runs, ranks, axis=1)
    return order


@kernel
def _classify(
    points: np.ndarray,
    first: int,
    last: int,
    near: np.ndarray,
    squares: np.ndarray,
    guesses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    found = np.empty((3, (last - first) * len(near)), np.int32)
    x, y, z = np.empty(len(near)), np.empty(len(near)), np.empty(len(near))
    for at, other in enumerate(near):
        x[at], y[at], z[at] = points[other, 0], points[other, 1], points[other, 2]
    lengths = np.empty(len(near))
    count, inner, outer = 0, squares[0], squares[-1]
    scale = _CELLS / outer
    for unit in range(first, last):
        x0, y0, z0 = points[unit, 0], points[unit, 1], points[unit, 2]
        for at in range(len(near)):
            lengths[at] = (x[at] - x0) ** 2 + (y[at] - y0) ** 2 + (z[at] - z0) ** 2
        # Those in reach move to the front, with no branch to mispredict.
        origins, targets, rings = found[0, count:], found[1, count:], found[2, count:]
        kept = 0
        for at in range(len(near)):
            square, other = lengths[at], near[at]
            lengths[kept], targets[kept] = square, other
            kept += int((square <= outer) & (square > inner) & (other != unit))
        for at in range(kept):
            square = lengths[at]
            ring = guesses[np.uint32(square * scale)]
            while square > squares[ring + 1]:
                ring += 1
            while square <= squares[ring]:
                ring -= 1
            origins[at], rings[at] = unit, ring
        count += kept
    return found[0, :count], found[1, :count], found[2, :count]
