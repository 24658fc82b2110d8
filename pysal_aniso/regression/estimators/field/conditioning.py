"""The places of a map, their order, and the predecessors that each is given."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pysal_aniso._limits import require_neighbours
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.geometry.triangulation import unique_points

from .conditionals import by_chunks
from .correlation import ratio_between, stretch
from .ordering import MapAxes, farthest_first, untie

FEWEST_PLACES = 10
# Neighbours chosen in one ellipse serve another that is stretched by up to this much.
TOLERATED_RATIO = 2.5
# On a small map the likelihood is flat in a large ratio, so a slight error moves its
# peak far. Neighbours that are chosen again are then doubled, unless they are so few
# that this would be unfair to the isotropic fit.
_SMALL_MAP, _FAIR_COUNT = 250, 20


class Conditioning:
    """All that Vecchia's approximation needs of a map. It serves any sample on it.

    Units at one place count as one, so they never crowd a neighbourhood. Nothing
    depends on the order of the rows, or on the origin, unit or rotation of the map,
    except that a symmetric map looks the same from several corners. ``preference``,
    a number for each unit, then picks one; without it the coordinates do.

    Neighbours are the nearest in the ellipse ``shape``, which at first is a circle.
    """

    def __init__(
        self,
        locations: Locations,
        neighbours: int,
        preference: np.ndarray | None = None,
    ) -> None:
        points, place, gaps = distinct_points(locations.cartesian())
        size, self.spherical = len(points), locations.spherical
        if size < FEWEST_PLACES:
            raise ValueError(
                f"A field needs at least {FEWEST_PLACES} distinct places, but the "
                f"geometry has {size}. Check that each unit has its own coordinates."
            )
        self._frame = MapAxes.of(points, np.bincount(place, preference))
        untied = untie(self._frame(points), gaps / self._frame.extent)
        order = farthest_first(untied)
        self.points, self._untied = points[order], untied[order]
        self._assign(np.argsort(order)[place])
        self.radius = locations.radius
        unit = self.radius if self.spherical else 1.0
        self.spacing = unit * float(np.median(gaps))  # to the nearest other place
        self.extent = 2 * unit * self._frame.extent
        self.neighbour_count = min(neighbours, size - 1)
        require_neighbours(size, self.neighbour_count)
        self._choose_neighbours(self.neighbour_count, np.zeros(2))

    def __len__(self) -> int:
        return len(self.counts)

    def _assign(self, place: np.ndarray) -> None:
        self.place, self.counts = place, np.bincount(place)  # the first is by unit
        units = np.arange(len(place))
        self.averaging = csr_array((1 / self.counts[place], (place, units)))

    def _choose_neighbours(self, count: int, shape: np.ndarray) -> None:
        self.shape = shape
        # Nearest first, and -1 where a place has too few predecessors.
        self.neighbours = predecessors(self.for_search(shape), count)
        self.offsets = np.empty((*self.neighbours.shape, 2))
        by_chunks(self._fill_offsets, len(self))

    def with_neighbours(self, count: int) -> Self:
        """The same order and ellipse, with another number of neighbours."""
        other = copy(self)
        other.neighbour_count = count = min(count, len(self) - 1)
        if count > self.neighbours.shape[1]:
            other._choose_neighbours(count, self.shape)  # noqa: SLF001
        else:
            other.neighbours = np.ascontiguousarray(self.neighbours[:, :count])
            other.offsets = np.ascontiguousarray(self.offsets[:, :count])
        return other

    def patches(self, count: int, size: int, spread: int) -> tuple[Self, np.ndarray]:
        """A part of the map, and which units it holds.

        It has ``count`` patches of ``size`` places, and ``spread`` places that cover
        the whole map evenly.
        """
        around = KDTree(self._untied).query(self._untied[:count], size)[1]
        kept = np.union1d(around, np.arange(spread))
        other, units = copy(self), np.flatnonzero(np.isin(self.place, kept))
        other.points, other._untied = self.points[kept], self._untied[kept]  # noqa: SLF001
        other._assign(np.searchsorted(kept, self.place[units]))  # noqa: SLF001
        other._choose_neighbours(self.neighbour_count, self.shape)  # noqa: SLF001
        return other, units

    def suited_to(self, shape: np.ndarray) -> Self:
        """The same order, with neighbours that serve a field of this shape."""
        is_exact = self.neighbours.shape[1] == len(self) - 1
        if is_exact or ratio_between(self.shape, shape) <= TOLERATED_RATIO:
            return self
        other, count = copy(self), self.neighbour_count
        if len(self) <= _SMALL_MAP and count >= _FAIR_COUNT:
            count = min(2 * count, len(self) - 1)
        other._choose_neighbours(count, shape)  # noqa: SLF001
        return other

    def for_search(
        self, shape: np.ndarray, points: np.ndarray | None = None
    ) -> np.ndarray:
        """Coordinates in which the ellipse is a circle.

        They are those of the places, or of other ``cartesian`` points.
        """
        if not shape.any():
            return self._untied if points is None else self._frame(points)
        if points is None:
            points = self._frame.undo(self._untied)
        return stretched(points, shape)

    @property
    def is_line(self) -> bool:
        """Whether all places are on one straight line, or one great circle."""
        whole = offsets_from(self.points[:1], self.points[None], self.radius)[0]
        # One stray place can make the whole map look thin, but no neighbourhood.
        sizes = (np.linalg.svd(o, compute_uv=False) for o in (whole, self.offsets[-1]))
        return all(width < 1e-6 * length for length, width in sizes)

    def _fill_offsets(self, rows: slice) -> None:
        ends = self.points[self.neighbours[rows]]
        self.offsets[rows] = offsets_from(self.points[rows], ends, self.radius)


def offsets_from(origins: np.ndarray, ends: np.ndarray, radius: float) -> np.ndarray:
    """East and north from each ``cartesian`` origin to its row of ends.

    On a globe of this radius they are taken in the origin's tangent plane.
    """
    steps = ends - origins[:, None]
    if origins.shape[1] == 2:
        return steps
    x, y, z = origins.T
    level = np.hypot(x, y)
    longitude = np.where(level < 1e-13, 0, np.arctan2(y, x))  # on a pole, 0
    cos, sin = np.cos(longitude), np.sin(longitude)
    axes = np.array([[-sin, cos, 0 * z], [-z * cos, -z * sin, level], [x, y, z]])
    east, north, up = np.moveaxis(steps @ axes.T, -1, 0)
    # Distance and bearing from the origin are kept, even on the far side.
    arc = radius * np.arctan2(np.hypot(east, north), 1 + up)
    bearing = np.arctan2(north, east)
    return np.stack([arc * np.cos(bearing), arc * np.sin(bearing)], axis=-1)


def stretched(points: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """``cartesian`` points, moved so that a small ellipse of this shape is a circle."""
    if points.shape[1] == 2:
        return points @ stretch(shape)
    if not shape.any():
        return points
    # Mercator's map keeps small shapes, and east is along x all over it.
    x, y, z = points.T
    longitude = np.arctan2(y, x)
    northing = np.arcsinh(z / np.maximum(np.hypot(x, y), 1e-9))
    # Stretch it, turn east back along x, and roll it up so that it has no edge.
    (east, shear), (_, north) = np.linalg.qr(stretch(shape), mode="r")
    turn = longitude + northing * shear / east
    return np.column_stack([east * np.cos(turn), east * np.sin(turn), north * northing])


def distinct_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct points, which of them each row is, and the gap to the next one."""
    points, place = unique_points(points[:, ::-1])
    points = np.ascontiguousarray(points[:, ::-1])  # sorted by their last coordinate
    tree, rounding = KDTree(points, balanced_tree=False), 1e-13 * np.abs(points).max()
    gaps = tree.query(points, [2])[0][:, 0]
    if gaps.min() > rounding:
        return points, place, gaps
    # As at a pole, or on the date line.
    pairs = tree.query_pairs(2 * rounding, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    group = connected_components(links, directed=False)[1]
    return distinct_points(points[np.unique(group, return_index=True)[1]][group[place]])


def predecessors(points: np.ndarray, count: int) -> np.ndarray:
    """The nearest earlier points, from trees that hold few later ones."""
    found = np.full((len(points), count), -1)

    def search(tree: KDTree, new: np.ndarray, chunk: slice) -> None:
        rows, asked = new[chunk], count + count // 2 + 1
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
        new = tree.indices[tree.indices >= start]  # near ones in turn, for the cache
        by_chunks(partial(search, tree, new), len(new))
        start = stop
    return found
