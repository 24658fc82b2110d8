"""What interactive maps share: folium, the way to its coordinates, and safe text."""

from html import escape
from types import ModuleType
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np

from pysal_aniso._importing import import_extra
from pysal_aniso.geometry.crs import globe_frame
from pysal_aniso.geometry.locations import Locations

if TYPE_CHECKING:
    import folium


def import_folium() -> ModuleType:
    return import_extra("folium", "explore", "explore()")


def web_text(text: object) -> str:
    """A user's name, which neither the browser nor folium's templates will read."""
    return escape(str(text)).replace("{", "&#123;").replace("`", "&#96;")


class WebPlane:
    """The plane of a web map: Mercator's on the Earth, and else the map's own."""

    def __init__(self, locations: Locations) -> None:
        crs = None if locations.shapes is None else locations.shapes.crs
        self._crs, self._middle = None, 0.0
        if crs is None or globe_frame(crs) is None:
            return
        if abs(crs.ellipsoid.semi_major_metre / 6.378e6 - 1) < 0.01:
            self._crs = crs
            east = self.from_map(locations.on_map())[:, 0]
            self._middle = float(np.angle(np.exp(1j * east).mean()))

    def from_map(self, xy: np.ndarray) -> np.ndarray:
        """Points on the plane, in one piece across the date line."""
        if self._crs is None:
            return xy
        moved = gpd.GeoSeries.from_xy(*xy.T, crs=self._crs).to_crs(4326)
        lon, lat = np.radians([moved.x, moved.y])
        lon = self._middle + (lon - self._middle + np.pi) % (2 * np.pi) - np.pi
        return np.column_stack([lon, np.arcsinh(np.tan(lat))])

    def to_leaflet(self, points: np.ndarray) -> np.ndarray:
        """Points of the plane, along the last axis, as GeoJSON has them."""
        if self._crs is None:
            return points
        lat = np.arctan(np.sinh(points[..., 1]))
        return np.degrees(np.stack([points[..., 0], lat], axis=-1)).round(7)

    def new_map(self, shown: np.ndarray) -> "folium.Map":
        """One that takes in these points of `to_leaflet`; blank, if off the Earth."""
        blank = {"crs": "Simple", "tiles": None, "minZoom": -30}
        m = import_folium().Map(**(blank if self._crs is None else {}))
        shown = shown.reshape(-1, 2)
        m.fit_bounds(
            [shown.min(axis=0)[::-1].tolist(), shown.max(axis=0)[::-1].tolist()]
        )
        return m
