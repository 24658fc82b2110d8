"""The places of a map, their order, and the predecessors that each is given."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pysal_aniso.geometry.locations import Locations

from .conditionals import by_chunks
from .ordering import MapAxes, farthest_first, untie

FEWEST_PLACES = 10


class Conditioning:
    """All that Vecchia's approximation needs of a map. It serves any sample on it.

    Units at one place count as one, so they never crowd a neighbourhood. Nothing
    depends on the order of the rows, or on the origin, unit or rotation of the map,
    except that a symmetric map looks the same from several corners. ``preference``,
    a number for each unit, then picks one; without it the coordinates do.
    """

    def __init__(
        self,
        locations: Locations,
        neighbours: int,
        preference: np.ndarray | None = None,
    ) -> None:
        points, place, gaps = _distinct(locations.cartesian())
        size, self.spherical = len(points), locations.spherical
        if size < FEWEST_PLACES:
            raise ValueError(
                f"A field needs at least {FEWEST_PLACES} distinct places, but the "
                f"geometry has {size}. Check that each unit has its own coordinates."
            )
        self._frame = MapAxes.of(points, np.bincount(place, preference))
        untied = untie(self._frame(points), gaps / self._frame.extent)
        order = farthest_first(untied)
        self._points, self._untied = points[order], untied[order]
        self.place = np.argsort(order)[place]  # of each unit
        self.counts = np.bincount(self.place)
        units = np.arange(len(place))
        self.averaging = csr_array((1 / self.counts[self.place], (self.place, units)))
        self.radius = locations.radius
        unit = self.radius if self.spherical else 1.0
        self.spacing = unit * float(np.median(gaps))  # to the nearest other place
        self.extent = 2 * unit * self._frame.extent
        # Nearest first, and -1 where a place has too few predecessors.
        self.neighbours = _predecessors(self._untied, min(neighbours, size - 1))
        self.offsets = np.empty((*self.neighbours.shape, 2))
        by_chunks(self._fill_offsets, size)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def is_line(self) -> bool:
        """Whether all places are on one straight line, or one great circle."""
        whole = self._seen_from(self._points[:1], np.arange(len(self))[None])[0]
        # One stray place can make the whole map look thin, but no neighbourhood.
        sizes = (np.linalg.svd(o, compute_uv=False) for o in (whole, self.offsets[-1]))
        return all(width < 1e-6 * length for length, width in sizes)

    def _fill_offsets(self, rows: slice) -> None:
        self.offsets[rows] = self._seen_from(self._points[rows], self.neighbours[rows])

    def _seen_from(self, origins: np.ndarray, places: np.ndarray) -> np.ndarray:
        """East and north from each origin; on the globe, in its tangent plane."""
        steps = self._points[places] - origins[:, None]
        if not self.spherical:
            return steps
        x, y, z = origins.T
        level = np.hypot(x, y)
        longitude = np.where(level < 1e-13, 0, np.arctan2(y, x))  # on a pole, 0
        cos, sin = np.cos(longitude), np.sin(longitude)
        axes = np.array([[-sin, cos, 0 * z], [-z * cos, -z * sin, level], [x, y, z]])
        east, north, up = np.moveaxis(steps @ axes.T, -1, 0)
        # Distance and bearing from the origin are kept, even on the far side.
        arc = self.radius * np.arctan2(np.hypot(east, north), 1 + up)
        bearing = np.arctan2(north, east)
        return np.stack([arc * np.cos(bearing), arc * np.sin(bearing)], axis=-1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._untied)

    def around(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places to ``cartesian`` points, and their offsets."""
        ranks = range(1, min(count, len(self)) + 1)
        places = self._tree.query(self._frame(points), ranks)[1]
        return places, self._seen_from(points, places)


def _distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct points, which of them each row is, and the gap to the next one."""
    rank = np.lexsort(points.T)
    is_new = np.append(True, np.diff(points[rank], axis=0).any(axis=1))
    points, place = points[rank[is_new]], (np.cumsum(is_new) - 1)[np.argsort(rank)]
    tree, rounding = KDTree(points), 1e-13 * np.abs(points).max()
    gaps = tree.query(points, [2])[0][:, 0]
    if gaps.min() > rounding:
        return points, place, gaps
    # As at a pole, or on the date line.
    pairs = tree.query_pairs(2 * rounding, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    group = connected_components(links, directed=False)[1]
    return _distinct(points[np.unique(group, return_index=True)[1]][group[place]])


def _predecessors(points: np.ndarray, count: int) -> np.ndarray:
    """The nearest earlier points, from trees that hold few later ones."""
    found = np.full((len(points), count), -1)

    def search(tree: KDTree, start: int, chunk: slice) -> None:
        rows, asked = start + np.arange(chunk.start, chunk.stop), count + count // 2 + 1
        while len(rows):
            near = tree.query(points[rows], min(asked, tree.n))[1]
            earlier = near < rows[:, None]
            slot = np.cumsum(earlier, axis=1) - 1
            row, column = np.nonzero(earlier & (slot < count))
            found[rows[row], slot[row, column]] = near[row, column]
            rows, asked = rows[slot[:, -1] + 1 < np.minimum(rows, count)], 2 * asked

    start = 0
    while start < len(points):
        stop = min(start + start // 3 + 32, len(points))
        tree = KDTree(points[:stop], balanced_tree=False)
        by_chunks(partial(search, tree, start), stop - start)
        start = stop
    return found
