"""What a CRS says of a map: where its points are, its unit, and how true it is."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .sphere import EARTH_RADIUS_KM, unit_vectors

MOST_TURN = 5.0  # degrees between a map's axes and east and north
MOST_STRETCH = 0.05  # of lengths, in any direction

_AXES = {"east": 1, "west": -1, "north": 2, "south": -2}
_SYMBOLS = {"metre": "m", "meter": "m", "kilometre": "km", "kilometer": "km"}
# GDAL and PROJ say metres for a plane of which they know nothing.
_PLACEHOLDER = re.compile("undefined|unknown|unnamed|arbitrary|non-?earth|^planar$")


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates that run east and north, and the way to them from a map's own."""

    spherical: bool = False  # longitude and latitude in degrees; else a plane
    unit: str = ""  # of distances; empty where it is not known
    radius: float = EARTH_RADIUS_KM  # of the globe, in that unit
    eccentricity: float = 0.0  # of the ellipsoid that latitudes refer to
    transformer: Transformer | None = None  # None if the map's own will do

    def from_map(self, xy: np.ndarray) -> np.ndarray:
        """Infinite where a point is off the globe."""
        return self._convert(xy, "FORWARD")

    def to_map(self, xy: np.ndarray) -> np.ndarray:
        return self._convert(xy, "INVERSE")

    def _convert(self, xy: np.ndarray, direction: str) -> np.ndarray:
        if self.transformer is None:
            return xy
        # pyproj would read an array of one number as a scalar, with a warning.
        x, y = xy.T.tolist() if len(xy) == 1 else xy.T
        return np.column_stack(self.transformer.transform(x, y, direction=direction))

    def conformal(self, lonlat: np.ndarray) -> np.ndarray:
        """Unit vectors among which small shapes have their angles on the ellipsoid."""
        e, lat = self.eccentricity, np.radians(lonlat[:, 1].clip(-90, 90))
        isometric = np.arcsinh(np.tan(lat)) - e * np.arctanh(e * np.sin(lat))
        lat = np.degrees(np.arctan(np.sinh(isometric)))
        return unit_vectors(np.column_stack([lonlat[:, 0], lat]))


@lru_cache(maxsize=64)
def own_frame(crs: CRS) -> Frame:
    """The map's axes as they stand: a plane, or a sphere if they are angles."""
    crs = _horizontal(crs)
    if not _angular(crs):
        return Frame(unit=_unit(crs))
    globe = globe_frame(crs)
    assert globe is not None
    # A rotated pole is the map's own north.
    return Frame(True, "km", globe.radius) if crs.is_derived else globe


@lru_cache(maxsize=64)
def globe_frame(crs: CRS) -> Frame | None:
    """Longitude and latitude, if the CRS leads to them. A plane keeps its unit."""
    crs = _horizontal(crs)
    angular = _angular(crs)
    if not (angular or crs.is_projected):
        return None
    assert crs.ellipsoid is not None and crs.prime_meridian is not None
    a, b = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
    radius = (2 * a + b) / 3000
    if abs(radius / EARTH_RADIUS_KM - 1) < 0.01:
        radius = EARTH_RADIUS_KM  # one Earth, whichever ellipsoid stands for it
    factor, transformer = crs.axis_info[0].unit_conversion_factor, None
    ready = (
        angular
        and np.isclose(np.degrees(factor), 1)
        and {axis.direction for axis in crs.axis_info[:2]} == {"east", "north"}
        and not (crs.is_derived or crs.prime_meridian.longitude)
    )
    if not ready:
        try:
            degrees = CRS(proj="longlat", a=a, b=b)
            transformer = Transformer.from_crs(crs, degrees, always_xy=True)
        except ProjError:
            if not angular:
                return None
            raise
    unit, radius = ("km", radius) if angular else (_unit(crs), radius * 1000 / factor)
    return Frame(True, unit, radius, np.sqrt(1 - (b / a) ** 2), transformer)


def declared_frame(crs: CRS) -> Frame:
    """A plane turned as its axes are named, for want of a way to the globe."""
    order = [_AXES.get(axis.direction, 0) for axis in _horizontal(crs).axis_info[:2]]
    # Northing before easting is stored easting first, as latitude and longitude are.
    if sorted(map(abs, order)) != [1, 2] or min(order) > 0:
        return own_frame(crs)
    east, north = (np.sign(order) * [1, 2])[np.argsort(np.abs(order))]
    swap = f"+proj=axisswap +order={east},{north}"
    return Frame(unit=own_frame(crs).unit, transformer=Transformer.from_pipeline(swap))


def distortion(globe: Frame, xy: np.ndarray) -> tuple[float, float]:
    """The most that a map's axes turn from east and north, and its lengths err.

    In degrees and as a share, at these map points; NaN if one is off the globe.
    """
    step = 1e-7 * globe.radius
    with np.errstate(all="ignore"):
        here, *moved = (
            np.radians(globe.from_map(xy + offset)).T
            for offset in ([0, 0], [step, 0], [0, step])
        )
        # What one step along each axis of the map is on the ground, as east + i north.
        x, y = (
            (np.sin(lon - here[0]) * np.cos(lat) + 1j * (lat - here[1])) / 1e-7
            for lon, lat in moved
        )
        turn = np.abs(np.angle([x, y / 1j], deg=True)).max()
        similar, mirrored = np.abs(x - 1j * y) / 2, np.abs(x + 1j * y) / 2
        scales = 1 / np.abs([similar + mirrored, similar - mirrored])  # Tissot's axes
    return float(turn), float(np.abs(scales - 1).max())


def _horizontal(crs: CRS) -> CRS:
    """Without its heights, or its way to another datum."""
    while crs.is_compound or crs.is_bound:
        crs = crs.sub_crs_list[0] if crs.is_compound else CRS(crs.source_crs)
    return crs


def _angular(crs: CRS) -> bool:
    # Planetocentric latitudes do not count as geographic.
    return crs.is_geographic or (
        crs.ellipsoid is not None and crs.axis_info[0].unit_name == "degree"
    )


def _unit(crs: CRS) -> str:
    name = crs.axis_info[0].unit_name if crs.axis_info else "unknown"
    symbol = _SYMBOLS.get(name.lower(), name)
    assumed = (
        symbol == "m" and crs.is_engineering and _PLACEHOLDER.search(crs.name.lower())
    )
    return "" if assumed or name.lower() in ("unknown", "unity") else symbol
