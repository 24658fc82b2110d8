"""An order of places that owes nothing to the rows, or to the axes of the map."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pysal_aniso._kernels.compiling import for_units, kernel

_TIE = 1e-7  # distances this close, as a share, are equal
_FLAT = 1e-10  # of the extent of the map


class MapAxes(NamedTuple):
    """Coordinates that turn, shift and scale with the points."""

    centre: np.ndarray
    axes: np.ndarray  # one a column; a single one if the points are on a line
    extent: float  # from the centre to the farthest point

    @classmethod
    def of(cls, points: np.ndarray, preference: np.ndarray) -> "MapAxes":
        """Point each axis at the farthest point; among equals, the most preferred."""
        centre = points.mean(axis=0)
        rest, axes = points - centre, []
        extent = float(np.linalg.norm(rest, axis=1).max())
        for _ in centre:
            reach = np.linalg.norm(rest, axis=1)
            if reach.max() < _FLAT * extent:
                break
            tied = np.flatnonzero(reach >= (1 - _TIE) * reach.max())
            anchor = tied[preference[tied].argmax()]
            axes.append(rest[anchor] / reach[anchor])
            rest = rest - np.outer(rest @ axes[-1], axes[-1])
        return cls(centre, np.transpose(axes), extent)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self.axes / self.extent

    def undo(self, points: np.ndarray) -> np.ndarray:
        return self.centre + self.extent * points @ self.axes.T


def untie(points: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Move each point of a frame by a little of the gap to its nearest neighbour.

    On a grid many distances are equal, and any rule that picks among them by position
    has a direction. These moves have none, and are the same in every call.
    """
    rank = np.lexsort(np.round(points / (np.pi * _TIE)).T)
    moves = np.empty_like(points)
    moves[rank] = np.random.default_rng(0).standard_normal(points.shape)
    return points + 1e-3 * gaps[:, None] * moves


def farthest_first(points: np.ndarray) -> np.ndarray:
    """The most central point, then always the one farthest from all before it."""
    layout = KDTree(points, leafsize=4).indices  # halving it gives compact boxes
    points, edges = points[layout], np.array([0, len(points)])
    low, high = [points[:1]], [points[:1]]  # the root is node 1
    while True:
        low.append(np.minimum.reduceat(points, edges[:-1]))
        high.append(np.maximum.reduceat(points, edges[:-1]))
        if np.diff(edges).max() <= 16:
            break
        edges = np.sort(np.append(edges, (edges[:-1] + edges[1:]) // 2))
    first = int(np.argmin((points**2).sum(axis=1)))
    traverse = for_units(len(points), _traverse)
    return layout[traverse(points, edges, np.vstack(low), np.vstack(high), first)]


@kernel
def _traverse(
    points: np.ndarray, edges: np.ndarray, low: np.ndarray, high: np.ndarray, new: int
) -> np.ndarray:
    """Each box knows its farthest point, and is opened only if that may change."""
    size, leaves = len(points), len(edges) - 1
    order, gap = np.empty(size, np.int64), np.full(size, np.inf)
    widest, holder = np.full(2 * leaves, np.inf), np.zeros(2 * leaves, np.int64)
    opened = np.ones(2 * leaves, np.int64)
    for step in range(size):
        order[step], gap[new] = new, -1
        done, count = 0, 1
        while done < count:
            node, done = opened[done], done + 1
            for child in range(2 * node, 2 * node + 2 * (node < leaves)):
                square = 0.0
                for k in range(points.shape[1]):
                    x = points[new, k]
                    square += max(low[child, k] - x, x - high[child, k], 0.0) ** 2
                if square <= widest[child]:
                    opened[count], count = child, count + 1
        for back in range(count - 1, -1, -1):
            node = opened[back]
            if node < leaves:
                child = 2 * node + (widest[2 * node + 1] > widest[2 * node])
                widest[node], holder[node] = widest[child], holder[child]
                continue
            widest[node] = -1
            for at in range(edges[node - leaves], edges[node - leaves + 1]):
                square = 0.0
                for k in range(points.shape[1]):
                    square += (points[at, k] - points[new, k]) ** 2
                gap[at] = min(gap[at], square)
                if gap[at] > widest[node]:
                    widest[node], holder[node] = gap[at], at
        new = holder[1]
    return order
