"""What the verdict needs of a map and its weights, whatever the data."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pysal_aniso._warnings import Message
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.regression.processes.autoregression import Error
from pysal_aniso.sparse.matrices import neighbour_means
from pysal_aniso.weights.divisions import Division, Harmonics
from pysal_aniso.weights.terms import Terms

FEW_DIRECTIONS = Message(
    "The links do not run in enough directions to compare.",
    "Use more neighbours, or check the coordinates.",
    "few directions",
)
FEWEST = 12  # places
LARGE_MAP = 20_000  # places
HUGE_MAP = 250_000  # above it, look-alikes are fewer and come in narrow blocks
_MOST_WINDOWS = 5
_FEW_PLACES = 250  # on fewer, a thin ellipse needs more neighbours


class Windows(NamedTuple):
    """Round windows of one size. Each row takes a weighted slope across a window."""

    distance: float  # at which two units count most, in the map's unit
    east: sparse.csr_array
    north: sparse.csr_array
    # Sums over patches of units, if those are the columns.
    cells: sparse.csr_array | None


class Places:
    """The order of the places, and windows of several sizes around them.

    ``y`` only picks the corner from which a symmetric map is ordered.
    """

    def __init__(self, locations: Locations, y: np.ndarray | None = None) -> None:
        self.locations, count = locations, 20 if len(locations) <= _FEW_PLACES else 15
        self.conditioning = Conditioning(locations, count, y)
        # Farthest first: any start of this order covers the map evenly.
        self.rank = self.conditioning.place
        self.order = np.argsort(self.rank)
        points = locations.cartesian()
        self._tree = KDTree(points)
        self.sweep = self._tree.indices  # near places in turn, for the cache's sake
        self._unit = locations.radius if locations.spherical else 1.0
        some = points[self.order[:: 1 + len(points) // 5000]]
        self.spacing = self._unit * float(np.median(self._tree.query(some, [5])[0]))
        self.radius = self._unit * float(np.sqrt(points.var(axis=0).sum()))
        # The places in that order, and the gap from each to the nearest earlier one.
        self._points, near = self.conditioning.points, self.conditioning.neighbours
        steps = self._points[1:] - self._points[near[1:, 0]]
        self._gaps = self._unit * np.linalg.norm(steps, axis=1)

    @cached_property
    def windows(self) -> list[Windows]:
        """Their radii about double, from a few neighbours to a third of the map."""
        least, most = 2.5 * self.spacing, 0.8 * self.radius
        count = int(np.clip(1 + round(np.log2(most / least)), 0, _MOST_WINDOWS))
        return [self._windows(radius) for radius in np.geomspace(least, most, count)]

    def _windows(self, radius: float) -> Windows:
        points, n = self._points, len(self.locations)
        count, patches = (1 + int(np.sum(self._gaps > radius / k)) for k in (3, 8))
        tree, members, cells = self._tree, np.arange(n), None
        if n > LARGE_MAP and patches < n / 2:  # a wide window needs no single units
            tree, members = KDTree(points[:patches]), self.order[:patches]
            patch = tree.query(self._tree.data)[1]
            ends = [patch.astype(np.int32), np.arange(n, dtype=np.int32)]
            cells = sparse.csr_array((np.ones(n), ends), (patches, n))
        middles = self.sweep[self.rank[self.sweep] < count]
        centres, chord = KDTree(self._tree.data[middles]), radius / self._unit
        pairs = centres.sparse_distance_matrix(tree, chord, output_type="ndarray")
        shape, ends = (count, tree.n), [pairs[end].astype(np.int32) for end in "ij"]
        lengths = sparse.csr_array((pairs["v"] / chord, ends), shape)
        del pairs, ends
        centre = np.repeat(middles, np.diff(lengths.indptr))
        bearing = self.locations.bearings(centre, members[lengths.indices])
        np.nan_to_num(bearing, copy=False)
        # A weight that fades smoothly keeps the noise of short scales out.
        weight = lengths.data * (1 - lengths.data**2) ** 2
        east, north = (
            sparse.csr_array(
                (weight * part(bearing), lengths.indices, lengths.indptr), shape
            )
            for part in (np.cos, np.sin)
        )
        return Windows(0.7 * radius, east, north, cells)


class MapTerms:
    """Plain weights, as they are, falling with length, and times each harmonic.

    Without ``lengths``, ``axes`` serves the contrasts alone, and is quicker to make.
    """

    def __init__(self, plain: Terms, lengths: bool = True) -> None:
        assert plain.locations is not None
        self.plain, self.locations = plain, plain.locations
        self.axes = LinkTerms(_harmonics(plain, "cos2 sin2"), np.eye(3)[1:], lengths)
        if not self.axes.present.any():
            raise ValueError(FEW_DIRECTIONS)
        self.w = plain.neighbours.matrix

    @cached_property
    def decayed(self) -> sparse.csr_array:
        """The weights times inverse squared length, with the same row sums."""
        return self.plain.system.pattern.matrix(self.w.data * self.axes.decay(2))

    def harmonic_lags(self, values: np.ndarray) -> np.ndarray:
        """By cos2, sin2, cos1 and sin1, along a new first axis."""
        sides = _harmonics(self.plain, "cos1 sin1")
        return np.vstack([t.system.lags(values)[1:] for t in (self.axes.terms, sides)])

    @property
    def is_uneven(self) -> bool:
        """Whether links along some axis are all shorter than those across it."""
        return self.axes.hidden > 0

    @cached_property
    def spacing_shape(self) -> np.ndarray:
        """The a and b of the field that spreads as an autoregression on the links does.

        They are zero unless a link's length tells of its axis, as on oblong cells.
        """
        assert self.plain.bearings is not None
        if self.axes.explained.max() < 0.1:
            return np.zeros(2)
        lengths = self.axes.lengths
        # The long links of a map's edge would outweigh the rest.
        sizes = np.abs(self.w.data) * lengths**2 * (lengths < 3 * np.median(lengths))
        waves = np.exp(2j * np.nan_to_num(self.plain.bearings))
        lean = complex(np.average(waves, weights=sizes))
        shape = -lean / abs(lean) * np.arctanh(min(abs(lean), 0.999))
        return np.array([shape.real, shape.imag])

    @cached_property
    def autoregressions(self) -> tuple[Error, Error, Error]:
        """On the plain weights, on the decayed ones, and on both."""
        both = np.column_stack([self.w.data, self.decayed.data])
        decayed = self.plain.with_values(Division(["decayed"]), both[:, 1:])
        mixed = self.plain.with_values(Division(["plain", "decayed"]), both)
        return Error([self.plain]), Error([decayed]), Error([mixed.independent()])

    @cached_property
    def walk(self) -> sparse.csr_array:
        return neighbour_means(self.w)


def _harmonics(plain: Terms, names: str) -> Terms:
    """All these terms, even any that the links lack, so that frames agree."""
    assert plain.bearings is not None
    division = Harmonics.of(names.split())
    values = division.basis(np.nan_to_num(plain.bearings))
    values[np.isnan(plain.bearings)] = division.average
    return plain.with_values(division, values * plain.neighbours.matrix.data[:, None])
