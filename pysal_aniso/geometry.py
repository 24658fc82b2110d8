"""Locations, bearings and distances: the only module that knows about a CRS."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ._display import some
from ._warnings import CoordinateWarning, warn

EARTH_RADIUS_KM = 6371.0088
EDGE_TOLERANCE = 1e-9  # radians
_COMPASS = "E ENE NE NNE N NNW NW WNW W WSW SW SSW S SSE SE ESE"


@dataclass(frozen=True, eq=False)
class Locations:
    """One point a unit: planar x and y, or longitude and latitude in degrees."""

    xy: np.ndarray
    spherical: bool = False
    index: pd.Index | None = None  # None for a bare array
    shapes: gpd.GeoSeries | None = None  # kept for maps

    def __len__(self) -> int:
        return len(self.xy)

    def take(self, rows: np.ndarray) -> "Locations":
        """The locations at these positions."""
        return Locations(
            self.xy[rows],
            self.spherical,
            None if self.index is None else self.index[rows],
            None if self.shapes is None else self.shapes.iloc[rows],
        )

    def cartesian(self) -> np.ndarray:
        """Points whose straight-line distances rank as the true ones do.

        These are ``xy`` in the plane and unit vectors on the sphere.
        """
        return self._cartesian

    @cached_property
    def _cartesian(self) -> np.ndarray:
        return _unit_vectors(self.xy) if self.spherical else self.xy

    @property
    def unit(self) -> str:
        """The unit of distances, or nothing where it is not known."""
        if self.spherical:
            return "km"
        if self.shapes is None or self.shapes.crs is None:
            return ""
        name = self.shapes.crs.axis_info[0].unit_name
        return {"metre": "m", "kilometre": "km", "unknown": ""}.get(name, name)

    def slack(self, distance: Any) -> np.ndarray:
        """How far rounding alone may carry a pair past this distance."""
        size = EARTH_RADIUS_KM if self.spherical else np.abs(self.xy).max()
        return EDGE_TOLERANCE * np.asarray(distance) + 4 * np.finfo(float).eps * size

    def to_chord(self, distance: Any) -> np.ndarray:
        """A true distance as a straight-line one between ``cartesian`` points."""
        distance = np.asarray(distance, dtype=float)
        if not self.spherical:
            return distance
        return 2 * np.sin(np.minimum(distance / EARTH_RADIUS_KM, np.pi) / 2)

    def distances(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Length of each link, in map units, or km on the sphere."""
        points = self.cartesian()
        chord = np.linalg.norm(points[target] - points[origin], axis=-1)
        if not self.spherical:
            return chord
        across = np.linalg.norm(points[target] + points[origin], axis=-1)
        return 2 * EARTH_RADIUS_KM * np.arctan2(chord, across)

    def bearings(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Radians anticlockwise from east; NaN where a link has no direction.

        On the sphere the bearing is taken at the midpoint of the link, so that the
        reverse link is exactly opposite.
        """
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


def _negligible(step: np.ndarray, start: np.ndarray) -> np.ndarray:
    # Centroids of concentric shapes differ by rounding error alone.
    return np.abs(step).max(axis=0) <= 1e-13 * np.abs(start).max(axis=0)


def locate(geometry: Any) -> Locations:
    """Check a GeoDataFrame, GeoSeries or n x 2 array, and find its points."""
    if isinstance(geometry, Locations):
        return geometry
    if isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries):
        return _locate_shapes(geometry.geometry)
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
    index = geometry.index if isinstance(geometry, pd.DataFrame) else None
    _require_finite(xy, index)
    return Locations(xy, False, index)


def _locate_shapes(shapes: gpd.GeoSeries) -> Locations:
    parts = shapes.to_numpy()
    absent = shapely.is_missing(parts) | shapely.is_empty(parts)
    if absent.any():
        raise ValueError(
            f"The geometry is empty or missing in rows {some(shapes.index[absent])}. "
            "Repair or drop those rows, and build any weights again."
        )
    spherical = shapes.crs is not None and shapes.crs.is_geographic
    if spherical:
        degrees = np.degrees(shapes.crs.axis_info[0].unit_conversion_factor)
        if not np.isclose(degrees, 1):
            parts = shapely.transform(parts, lambda xy: xy * degrees)
    centres = shapely.centroid(parts)
    xy = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    _require_finite(xy, shapes.index)
    if spherical:
        west, south, east, north = shapely.bounds(parts).T
        # Published outlines overshoot a pole by a rounding error.
        beyond = np.maximum(north, -south) > 90 + 1e-6
        if beyond.any():
            raise ValueError(
                "The latitude is beyond 90 degrees in rows "
                f"{some(shapes.index[beyond])}. Check that x is the longitude, and "
                "that the CRS is the data's own."
            )
        for row in np.flatnonzero(east - west > 180):
            xy[row] = _centre_of_wide_shape(parts[row])
    return Locations(xy, spherical, shapes.index, shapes.copy())


def _centre_of_wide_shape(shape: Any) -> np.ndarray:
    """The centroid of a shape that may cross the date line or circle a pole."""
    paths, signs = _paths(shape)
    cut = _free_meridian(paths)
    if cut is None and shapely.get_dimensions(shape) == 2:
        return _centre_round_pole(paths, signs)
    if cut is None:
        points = shapely.get_coordinates(shape)
        return _longitude_latitude(_unit_vectors(points).sum(axis=0))
    centre = shapely.transform(
        shape, lambda xy: np.column_stack([(xy[:, 0] - cut) % 360, xy[:, 1]])
    ).centroid
    return np.array([(centre.x + cut + 180) % 360 - 180, centre.y])


def _paths(shape: Any) -> tuple[list[np.ndarray], list[int]]:
    """The vertices of each part, and 1 for a shell, -1 for a hole, else 0."""
    paths, signs = [], []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        rings = shapely.get_rings(part)
        paths += [shapely.get_coordinates(line) for line in list(rings) or [part]]
        signs += [1] + [-1] * (len(rings) - 1) if len(rings) else [0]
    return paths, signs


def _free_meridian(paths: list[np.ndarray]) -> float | None:
    """The middle of the widest span of longitude that no edge enters, if any."""
    west, east = [], []
    for path in paths:
        if len(path):
            lon = _longitudes(path)
            west.append(lon.min() % 360)
            east.append(west[-1] + np.ptp(lon))
    # Over two turns, the second sees every span that wraps round from the first.
    order = np.argsort(west)
    starts, ends = (
        np.add.outer([0, 360], np.take(a, order)).ravel() for a in (west, east)
    )
    reached = np.maximum.accumulate(ends)[len(order) - 1 : -1]
    gaps = starts[len(order) :] - reached
    widest = gaps.argmax()
    return reached[widest] + gaps[widest] / 2 if gaps[widest] > 1e-6 else None


def _longitudes(path: np.ndarray) -> np.ndarray:
    """Longitudes without jumps: each edge goes the short way round."""
    lon = np.unwrap(path[:, 0], period=360)
    # A box from -180 to 180 has no short way.
    return path[:, 0] if np.ptp(lon) < 1e-6 else lon


def _centre_round_pole(paths: list[np.ndarray], signs: list[int]) -> np.ndarray:
    """The centre of mass on the sphere, by Green's theorem about the nearer pole."""
    pole = np.copysign(np.pi / 2, np.concatenate(paths)[:, 1].mean())
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total = np.zeros(3)
    for path, sign in zip(paths, signs):
        if sign == 0 or not len(path):
            continue
        corners = np.radians([_longitudes(path), path[:, 1]])
        steps = np.diff(corners)[..., None]
        lon, lat = corners[:, :-1, None] + steps * (nodes + 1) / 2
        along = steps[0] * weights
        level = (pole - lat) / 2 - np.sin(2 * lat) / 4
        moments = level * np.cos(lon), level * np.sin(lon), np.cos(lat) ** 2 / 2
        area = np.sum((np.sin(pole) - np.sin(lat)) * along)
        total += sign * np.sign(area) * np.sum(moments * along, axis=(1, 2))
    return _longitude_latitude(total)


def _longitude_latitude(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _require_finite(xy: np.ndarray, index: pd.Index | None) -> None:
    bad = ~np.isfinite(xy).all(axis=1)
    if bad.any():
        rows = np.flatnonzero(bad) if index is None else index[bad]
        raise ValueError(
            f"The coordinates are NaN or infinite in rows {some(rows)}. "
            "Repair or drop those rows."
        )


def _unit_vectors(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def warn_if_degrees(locations: Locations) -> None:
    """Warn when coordinates without a CRS look like longitude and latitude."""
    if locations.shapes is not None and locations.shapes.crs is not None:
        return
    x, y = locations.xy.T
    in_range = x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90
    # Grid indices and the unit square are in range too, but are rarely degrees.
    whole = np.array_equal(locations.xy, np.round(locations.xy)) and x.min() >= 0
    if in_range and not whole and np.abs(locations.xy).max() > 1:
        warn(
            "The coordinates have no CRS but look like degrees of longitude and "
            "latitude; they are treated as planar. If they are degrees, pass "
            "geopandas.GeoSeries.from_xy(lon, lat, crs=4326).",
            CoordinateWarning,
        )


def wedge_of(bearings: np.ndarray, start: float, width: float, q: int) -> np.ndarray:
    """Which of q repeating half-open wedges holds each finite bearing.

    ``start`` and ``width`` are degrees. A width of 180 / q gives axes.
    """
    turned = bearings - np.radians(start) + EDGE_TOLERANCE
    return np.floor(turned / np.radians(width)).astype(np.int64) % q


def compass(degrees: float) -> str:
    """The nearest of the 16 compass points."""
    return _COMPASS.split()[int(np.floor(degrees / 22.5 + 0.5)) % 16]


def axis_name(degrees: float) -> str:
    """Both ends of an axis, as in ``W-E`` and ``S-N``."""
    degrees = (degrees + 11.25) % 180 - 11.25
    return f"{compass(degrees + 180)}-{compass(degrees)}"


def wedge_names(centres: np.ndarray, axes: bool) -> list[str]:
    """Compass names for wedges, or degrees where the compass is too coarse."""
    names = [(axis_name if axes else compass)(centre) for centre in centres]
    if len(set(names)) == len(names):
        return names
    return [f"{centre % (180 if axes else 360):.6g}deg" for centre in centres]
