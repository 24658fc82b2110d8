"""Where units are, and the length and bearing of the links between them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from pyproj import CRS

from pysal_aniso._display import row_text
from pysal_aniso._warnings import Caution, CoordinateWarning, Message

from .centroids import centres_in, centroids, repaired
from .columns import read_columns
from .compass import EDGE_TOLERANCE
from .crs import (
    MOST_STRETCH,
    MOST_TURN,
    Frame,
    declared_frame,
    distortion,
    globe_frame,
    own_frame,
)
from .sphere import unit_vectors

NORTHS = "auto", "true", "grid"
_LINKS_AT_ONCE = 2**14  # so that the steps of their bearings stay in cache


@dataclass(frozen=True, eq=False)
class Locations:
    """One point a unit: planar x and y, or longitude and latitude in degrees."""

    xy: np.ndarray
    frame: Frame = Frame()
    index: pd.Index | None = None  # None for a bare array
    shapes: gpd.GeoSeries | None = None  # as given, for maps
    globe: Frame | None = None  # from a projected map to the globe, even if not used
    note: str = ""  # for summaries, where the map's own axes were not used
    cautions: tuple[Caution, ...] = ()
    settled: bool = False  # whether a CRS, the caller or a caution says what xy is
    # The shapes of units that were left out, which maps show as having no data.
    absent: np.ndarray = field(default_factory=lambda: np.empty(0, object))

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def spherical(self) -> bool:
        return self.frame.spherical

    @property
    def unit(self) -> str:
        """The unit of distances, or nothing where it is not known."""
        return self.frame.unit

    @property
    def radius(self) -> float:
        """That of the sphere, in the unit of distances."""
        return self.frame.radius

    @property
    def polygonal(self) -> bool:
        """Whether every unit is an area."""
        return self.shapes is not None and bool(
            (shapely.get_dimensions(self.shapes.to_numpy()) == 2).all()
        )

    def take(self, rows: np.ndarray) -> "Locations":
        """The locations at these positions."""
        return replace(
            self,
            xy=self.xy[rows],
            index=None if self.index is None else self.index[rows],
            shapes=None if self.shapes is None else self.shapes.iloc[rows],
        )

    def keeping(self, rows: np.ndarray) -> "Locations":
        """As ``take``, with the other units absent."""
        gone = self.take(np.delete(np.arange(len(self)), rows))
        shapes = shapely.points(gone.on_map()) if gone.shapes is None else gone.shapes
        return self.take(rows).lacking(shapes)

    def lacking(self, shapes: gpd.GeoSeries | np.ndarray) -> "Locations":
        """With these shapes absent too, but for those that are missing or empty."""
        shapes = np.asarray(shapes, object)
        shapes = shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
        return replace(self, absent=np.append(self.absent, shapes))

    def unwrapped(self) -> "Locations":
        """In one piece, if they are degrees on the two sides of the date line."""
        if not self.spherical or self.frame.transformer is not None:
            return self
        east = np.sort(self.xy[:, 0])
        gaps = np.diff(east, append=east[0] + 360)
        if (at := int(gaps.argmax())) == len(east) - 1 or gaps[at] < 120:
            return self

        def moved(xy: np.ndarray) -> np.ndarray:
            return xy + np.outer(xy[:, 0] < east[at] + gaps[at] / 2, [360, 0])

        shapes = None if self.shapes is None else self.shapes.transform(moved)
        absent = shapely.transform(self.absent, moved)
        return replace(self, xy=moved(self.xy), shapes=shapes, absent=absent)

    def on_ground(self) -> "Locations":
        """On the globe if the CRS leads there, whichever north the bearings use."""
        crs = None if self.shapes is None else self.shapes.crs
        if (globe := crs and globe_frame(crs)) is None:
            return self
        lonlat = globe.from_map(self.on_map())
        return Locations(lonlat, globe) if _on_globe(lonlat).all() else self

    def stretch(self, points: np.ndarray, step: float) -> np.ndarray:
        """The length, in ``unit``, of one unit along x at these points of the map."""
        ends = self.frame.from_map(np.vstack([points, points + [step, 0]]))
        with np.errstate(invalid="ignore"):
            pairs = np.arange(len(ends)).reshape(2, -1)
            return Locations(ends, self.frame).distances(*pairs) / step

    def on_map(self) -> np.ndarray:
        """The points in the coordinates of ``shapes``, for drawing."""
        return self.frame.to_map(self.xy)

    def arrows(self, bearings: np.ndarray) -> np.ndarray:
        """A short step on the map from each point, at its bearing in radians."""
        steps = np.column_stack([np.cos(bearings), np.sin(bearings)])
        start = self.xy
        if self.spherical:
            start = start.clip([-np.inf, -89.999], [np.inf, 89.999])
            steps[:, 0] /= np.cos(np.radians(start[:, 1]))
            steps *= 1e-5
        here = self.frame.to_map(start)
        ahead = self.frame.to_map(start + steps) - here
        behind = here - self.frame.to_map(start - steps)
        # One of the two may leave the map at its edge, and come back at the other.
        shorter = np.hypot(*ahead.T) <= np.hypot(*behind.T)
        return np.where(shorter[:, None], ahead, behind)

    def conformal(self) -> np.ndarray:
        """Points that form the same angles whatever the map's projection.

        These are unit vectors wherever the globe is known, and else ``xy``.
        """
        if self.spherical:
            return self.frame.conformal(self.xy)
        if self.globe is None:
            return self.xy
        return self.globe.conformal(self.globe.from_map(self.xy))

    def cartesian(self) -> np.ndarray:
        """Points whose straight-line distances rank as the true ones do.

        These are ``xy`` in the plane and unit vectors on the sphere.
        """
        return self._cartesian

    @cached_property
    def _cartesian(self) -> np.ndarray:
        return unit_vectors(self.xy) if self.spherical else self.xy

    def slack(self, distance: ArrayLike) -> np.ndarray:
        """How far rounding alone may carry a pair past this distance."""
        size = self.radius if self.spherical else np.abs(self.xy).max()
        return EDGE_TOLERANCE * np.asarray(distance) + 4 * np.finfo(float).eps * size

    def to_chord(self, distance: ArrayLike) -> np.ndarray:
        """A true distance as a straight-line one between ``cartesian`` points."""
        distance = np.asarray(distance, dtype=float)
        if not self.spherical:
            return distance
        return 2 * np.sin(np.minimum(distance / self.radius, np.pi) / 2)

    def distances(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Length of each link, in ``unit``."""
        start, end = (self.cartesian().take(at, axis=0) for at in (origin, target))
        chord = _norms(end - start)
        if not self.spherical:
            return chord
        return 2 * self.radius * np.arctan2(chord, _norms(end + start))

    def bearings(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Radians anticlockwise from east; NaN where a link has no direction.

        On the sphere the bearing is taken at the midpoint of the link, so that the
        reverse link is exactly opposite.
        """
        origin, target = np.broadcast_arrays(origin, target)
        if origin.ndim and len(origin) > _LINKS_AT_ONCE:
            runs = len(origin) // _LINKS_AT_ONCE + 1
            ends = (np.array_split(end, runs) for end in (origin, target))
            return np.concatenate(list(map(self.bearings, *ends)))
        start, end = self._ends(origin, target)
        step = end - start
        undefined = _negligible(step, start)
        if self.spherical:
            x, y, z = middle = start + end
            undefined |= _negligible(middle, start)  # antipodes
            x = np.where((x == 0) & (y == 0), 1e-100, x)  # on a pole, longitude 0
            level = x * x + y * y
            # Both components are short of the same factor, the root of level.
            east = step[1] * x - step[0] * y
            north = step[2] * level - (step[0] * x + step[1] * y) * z
            north = north / np.sqrt(level + z * z)
        else:
            east, north = step
        return np.where(undefined, np.nan, np.arctan2(north, east))

    def coincide(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Whether the two ends of each link are at one place."""
        start, end = self._ends(origin, target)
        return _negligible(end - start, start)

    def _ends(self, origin: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
        """The ``cartesian`` ends of each link, with the coordinate as first axis."""
        points = self.cartesian()
        return [
            np.moveaxis(points.take(end, axis=0), -1, 0).copy()
            for end in np.broadcast_arrays(origin, target)
        ]


def _norms(vectors: np.ndarray) -> np.ndarray:
    """Along a last axis so short that NumPy's own sum is slow."""
    return np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0)))


def _negligible(step: np.ndarray, start: np.ndarray) -> np.ndarray:
    # Centroids of concentric shapes differ by rounding error alone.
    return np.abs(step).max(axis=0) <= 1e-13 * np.abs(start).max(axis=0)


def locate(geometry: object, north: str = "auto") -> Locations:
    """Check a GeoDataFrame, GeoSeries or n x 2 array, and find its points.

    ``north`` is "true" for the globe, "grid" for the map's own axes, and "auto" for
    the map as long as it is nearly true.
    """
    _check_north(north)
    if isinstance(geometry, Locations):
        return geometry
    if isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries):
        found = _locate_shapes(geometry.geometry, north)
    else:
        found = _locate_numbers(geometry, north)
    found = replace(found, settled=found.settled or north != "auto")
    if north == "true" and not found.spherical:
        fact = "north='true' needs a CRS that places the coordinates on the globe."
        remedy = "Pass a GeoSeries with the data's own CRS, or leave north out."
        raise ValueError(Message(fact, remedy, "no CRS"))
    return found


def with_north(own: Locations, north: str) -> Locations:
    """The locations of directional weights, for a call that has its own ``north``.

    Their bearings are fixed, so "auto" takes them as they are, and the others must
    agree with them.
    """
    _check_north(north)
    if north == "auto":
        return own
    agrees = own.spherical == (north == "true")
    if own.shapes is not None and north == "grid":
        grid = locate(own.shapes, north)
        agrees = grid.spherical == own.spherical and np.allclose(grid.xy, own.xy)
    elif own.shapes is not None and agrees:  # it may be a rotated globe
        agrees = np.allclose(locate(own.shapes, north).xy, own.xy)
    if not agrees:
        source = " from a geometry with a CRS" if north == "true" else ""
        raise ValueError(
            f"north={north!r} is not the north that the directional weights were built"
            " with, and their bearings cannot change. Leave north out, or build them"
            f" again{source} with north={north!r}."
        )
    return replace(own, settled=True)


def _check_north(north: str) -> None:
    if not (isinstance(north, str) and north in NORTHS):
        raise ValueError(f"north must be 'auto', 'true' or 'grid', not {north!r}.")


def _cautioned(
    locations: Locations, fact: str, remedy: str, topic: str = ""
) -> Locations:
    caution = Caution(CoordinateWarning, fact, remedy, topic)
    return replace(locations, cautions=(*locations.cautions, caution))


def _locate_numbers(geometry: object, north: str) -> Locations:
    try:
        xy = np.array(geometry, dtype=float)
    except (TypeError, ValueError):
        xy = None
    if xy is None or xy.ndim == 0:
        raise TypeError(
            "geometry must be a GeoDataFrame, a GeoSeries or an n x 2 array of "
            f"numbers without gaps, not this {type(geometry).__name__}."
        )
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise ValueError(f"geometry must have n x 2 coordinates, not shape {xy.shape}.")
    if not isinstance(geometry, pd.DataFrame):
        _require_finite(xy, None)
        return Locations(xy)
    _require_finite(xy, geometry.index)
    swapped, angles = read_columns(geometry.columns)
    found = Locations(xy[:, ::-1].copy() if swapped else xy, index=geometry.index)
    if north == "grid" or not angles or np.abs(xy).max() > 360:
        return found
    names = " and ".join(map(repr, map(str, geometry.columns)))
    if not _could_be_degrees(found.xy):
        raise ValueError(
            f"The columns {names} are named as degrees, but some are off the globe."
            " Look for swapped columns; if they are planar, pass north='grid'."
        )
    note = f"The columns {names} were read as degrees; north='grid' makes them planar."
    note *= north == "auto"
    return replace(found, frame=own_frame(CRS(4326)), settled=True, note=note)


def _locate_shapes(shapes: gpd.GeoSeries, north: str) -> Locations:
    parts, index, crs = shapes.to_numpy(), shapes.index, shapes.crs
    absent = shapely.is_missing(parts) | shapely.is_empty(parts)
    if absent.any():
        raise ValueError(
            f"The geometry is empty or missing in {row_text(index[absent])}. "
            "Repair or drop those rows, and build any weights again."
        )
    _require_finite(centroids(parts), index)
    own = Frame() if crs is None else own_frame(crs)
    globe = None if crs is None else globe_frame(crs)
    half_way = np.inf if globe is None else np.pi * globe.radius
    parts, moved = repaired(parts, 180 if own.spherical else half_way)
    found = Locations(
        centroids(parts), own, index, shapes.copy(), settled=crs is not None
    )
    if len(moved):
        found = _cautioned(
            found,
            f"The polygons in {row_text(index[moved])} cross or overlap themselves,"
            " and were repaired to find their centroids.",
            "Check them, and mend them with GeoSeries.make_valid.",
            "repair",
        )
    if own.spherical and not crs.is_geographic:
        found = _cautioned(
            found,
            f"In {crs.name}, x is read as longitude, but to_crs puts latitude there.",
            "If the shapes came from to_crs, use a geographic or projected CRS.",
        )
    if crs is not None and north != "grid" and len(parts):
        found = _oriented(found, parts, crs, north)
    found = replace(found, xy=centres_in(found.frame, parts, found.xy))
    if found.spherical:
        _require_on_globe(found, parts)
    return found


def _oriented(found: Locations, parts: np.ndarray, crs: CRS, north: str) -> Locations:
    """Points still on their map, with the frame in which a compass word is true."""
    globe, name = globe_frame(crs), "this map" if crs.name == "unknown" else crs.name
    if globe is None:
        frame = declared_frame(crs)
        note = f"Bearings follow the directions that {name} gives its axes."
        found = replace(found, frame=frame, note=note if frame.transformer else "")
        if not crs.is_projected:
            return found
        fact = f"PROJ cannot undo the projection of {name}"
    elif found.spherical:
        note = "Bearings are taken from true north, not from the map's rotated pole."
        return replace(found, frame=globe, note="" if globe is found.frame else note)
    else:
        note = "Bearings and distances are taken on the globe"
        if north == "true":
            return replace(found, frame=globe, globe=globe, note=f"{note}.")
        turn, stretch = distortion(globe, found.xy)
        # The two edges of a world map are far apart on it, but meet on the ground.
        cut = np.ptp(shapely.total_bounds(parts)[::2]) > np.pi * globe.radius
        if turn <= MOST_TURN and stretch <= MOST_STRETCH and not cut:
            return replace(found, globe=globe)
        # The centroid of a shape that the map cuts in two may be off the globe.
        if np.isfinite(turn) or _on_globe(centres_in(globe, parts, found.xy)).all():
            note += f", because {name} {_faults(turn, stretch)}."
            return replace(found, frame=globe, globe=globe, note=note)
        fact = f"Some coordinates lie outside the globe that {name} maps"
    return _cautioned(
        found,
        f"{fact}, so north and distances are the map's own.",
        "Check that the CRS is the data's own, or pass north='grid'.",
        "wrong CRS",
    )


def _faults(turn: float, stretch: float) -> str:
    faults = {
        f"turns directions by up to {turn:.0f} degrees": turn > MOST_TURN,
        f"distorts lengths by up to {stretch:.0%}": stretch > MOST_STRETCH,
    }
    said = " and ".join(fault for fault, holds in faults.items() if holds)
    return f"{said} here" if said else "may cut the data at its edge"


def _on_globe(lonlat: np.ndarray) -> np.ndarray:
    # Published outlines overshoot a pole by a rounding error.
    return np.abs(lonlat[:, 1]) <= 90 + 1e-6


def _require_on_globe(locations: Locations, parts: np.ndarray) -> None:
    inside = _on_globe(locations.xy)
    if locations.frame.transformer is None:
        bounds = shapely.bounds(parts)
        inside &= _on_globe(bounds[:, :2]) & _on_globe(bounds[:, 2:])
    if not inside.all():
        assert locations.index is not None
        rows = row_text(locations.index[~inside])
        fact = f"The latitude is beyond 90 degrees in {rows}."
        remedy = (
            "Check that x is the longitude or easting, and that the CRS is the"
            " data's own."
        )
        raise ValueError(Message(fact, remedy, "latitude"))


def _require_finite(xy: np.ndarray, index: pd.Index | None) -> None:
    bad = ~np.isfinite(xy).all(axis=1)
    if bad.any():
        rows = np.flatnonzero(bad) if index is None else index[bad]
        raise ValueError(
            f"The coordinates are NaN or infinite in {row_text(rows)}. "
            "Repair or drop those rows."
        )


def _could_be_degrees(xy: np.ndarray) -> bool:
    x, y = xy.T
    return bool(((x >= -180) & (x <= 360) & (np.abs(y) <= 90)).all())


def coordinate_cautions(locations: Locations) -> list[Caution]:
    """Their own cautions, and one if they have no CRS but look like degrees."""
    xy = locations.xy
    # Grid indices and the unit square are in range too, but are rarely degrees.
    whole = np.array_equal(xy, np.round(xy)) and xy[:, 0].min() >= 0
    if locations.settled or not _could_be_degrees(xy) or whole or np.abs(xy).max() <= 1:
        return list(locations.cautions)
    fact = (
        "The coordinates have no CRS but look like degrees of longitude and latitude;"
        " they are treated as planar."
    )
    how = "use set_crs(4326)"
    if locations.shapes is None:
        how = "pass geopandas.GeoSeries.from_xy(lon, lat, crs=4326)"
    remedy = f"If they are degrees, {how}; if not, pass north='grid'."
    return list(_cautioned(locations, fact, remedy, "degrees").cautions)
