"""Locations, bearings and distances: the only module that knows about a CRS."""

from dataclasses import dataclass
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
        return _unit_vectors(self.xy) if self.spherical else self.xy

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
        points = self.cartesian()
        start, end = points[origin], points[target]
        step = end - start
        # Centroids of concentric shapes differ by rounding error alone.
        noise = 1e-13 * np.abs(start).max(axis=-1)
        undefined = np.abs(step).max(axis=-1) <= noise
        if self.spherical:
            x, y, z = np.moveaxis(start + end, -1, 0)
            undefined |= np.sqrt(x * x + y * y + z * z) <= noise  # antipodes
            lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
            outward = step[..., 0] * np.cos(lon) + step[..., 1] * np.sin(lon)
            east = step[..., 1] * np.cos(lon) - step[..., 0] * np.sin(lon)
            north = step[..., 2] * np.cos(lat) - outward * np.sin(lat)
        else:
            east, north = step[..., 0], step[..., 1]
        return np.where(undefined, np.nan, np.arctan2(north, east))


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
        beyond = np.abs(xy[:, 1]) > 90
        if beyond.any():
            raise ValueError(
                "The latitude is beyond 90 degrees in rows "
                f"{some(shapes.index[beyond])}. Check that x is the longitude, and "
                "that the CRS is the data's own."
            )
        west, _, east, _ = shapely.bounds(parts).T
        for row in np.flatnonzero(east - west > 180):
            xy[row] = _centre_across_date_line(parts[row])
    return Locations(xy, spherical, shapes.index, shapes.copy())


def _centre_across_date_line(shape: Any) -> np.ndarray:
    unwrapped = shapely.transform(
        shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
    )
    if unwrapped.bounds[2] - unwrapped.bounds[0] < shape.bounds[2] - shape.bounds[0]:
        # Wrapping at 0 is narrower, unless the shape circles a pole.
        whole = unwrapped.is_valid or not shape.is_valid
        shape = unwrapped if whole else shape
    centre = shape.centroid
    return np.array([(centre.x + 180) % 360 - 180, centre.y])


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
