"""Where units are, and the length and bearing of the links between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning

from .compass import EDGE_TOLERANCE
from .sphere import centre_of_wide_shape, unit_vectors

EARTH_RADIUS_KM = 6371.0088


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
        return unit_vectors(self.xy) if self.spherical else self.xy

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
            xy[row] = centre_of_wide_shape(parts[row])
    return Locations(xy, spherical, shapes.index, shapes.copy())


def _require_finite(xy: np.ndarray, index: pd.Index | None) -> None:
    bad = ~np.isfinite(xy).all(axis=1)
    if bad.any():
        rows = np.flatnonzero(bad) if index is None else index[bad]
        raise ValueError(
            f"The coordinates are NaN or infinite in rows {some(rows)}. "
            "Repair or drop those rows."
        )


def coordinate_cautions(locations: Locations) -> list[Caution]:
    """A caution if coordinates without a CRS look like longitude and latitude."""
    if locations.shapes is not None and locations.shapes.crs is not None:
        return []
    x, y = locations.xy.T
    in_range = x.min() >= -180 and x.max() <= 360 and np.abs(y).max() <= 90
    # Grid indices and the unit square are in range too, but are rarely degrees.
    whole = np.array_equal(locations.xy, np.round(locations.xy)) and x.min() >= 0
    if not in_range or whole or np.abs(locations.xy).max() <= 1:
        return []
    fact = (
        "The coordinates have no CRS but look like degrees of longitude and latitude;"
        " they are treated as planar."
    )
    remedy = (
        "If they are degrees, pass geopandas.GeoSeries.from_xy(lon, lat, crs=4326)."
    )
    return [Caution(CoordinateWarning, fact, remedy)]
