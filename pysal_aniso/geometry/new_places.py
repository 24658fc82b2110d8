"""Further places, brought into the coordinates of a map that is already in use."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, CoordinateWarning, Noted

from .centroids import centres_in, centroids, repaired
from .columns import read_columns
from .locations import Locations, locate
from .sphere import unit_vectors

OTHER_PACKAGES = "use GSTools, or gstat in R"
_DEGREES = CRS(4326)


def crs_of(locations: Locations) -> CRS | None:
    if locations.shapes is not None:
        return locations.shapes.crs
    return _DEGREES if locations.spherical else None


@dataclass(frozen=True, eq=False)
class Conversion:
    """From coordinates in the CRS ``source`` to those of ``own``.

    Where either has no CRS, they are taken to be the same.
    """

    own: Locations
    source: CRS | None

    @cached_property
    def _transformer(self) -> Transformer | None:
        target = crs_of(self.own)
        if self.source is None or target is None or self.source == target:
            return None
        try:
            return Transformer.from_crs(self.source, target, always_xy=True)
        except ProjError:  # a local grid is tied to no other CRS
            raise ValueError(
                f"The new places are in {self.source.name}, which cannot be converted"
                f" to the CRS of the data, {target.name}. Check their own CRS."
            ) from None

    def to_map(self, xy: np.ndarray) -> np.ndarray:
        """Infinite where a point has no such coordinates."""
        return replace(self.own.frame, transformer=self._transformer).from_map(xy)

    def to_frame(self, xy: np.ndarray) -> np.ndarray:
        return self.own.frame.from_map(self.to_map(xy))

    def to_points(self, xy: np.ndarray) -> np.ndarray:
        """``cartesian`` points."""
        found = self.to_frame(xy)
        return unit_vectors(found) if self.own.spherical else found

    def shapes_on_map(self, shapes: np.ndarray) -> np.ndarray:
        if self._transformer is None:
            return shapes
        return shapely.transform(shapes, self.to_map)


@dataclass(frozen=True, eq=False)
class NewPlaces:
    """Each is read by itself, so that none depends on the others."""

    locations: Locations  # in the frame of the map in use, without shapes
    shapes: np.ndarray | None  # repaired, in their own coordinates; None for numbers
    conversion: Conversion

    @property
    def labels(self) -> pd.Index:
        index = self.locations.index
        return pd.RangeIndex(len(self.locations)) if index is None else index

    @property
    def dimensions(self) -> np.ndarray:
        """0 for a point, 1 for a line and 2 for a polygon."""
        if self.shapes is None:
            return np.zeros(len(self.locations), int)
        return shapely.get_dimensions(self.shapes)


def has_coordinates(xy: np.ndarray, own: Locations) -> np.ndarray:
    """Whether each point of the frame can exist."""
    if not own.spherical:
        return np.isfinite(xy).all(axis=1)
    return (np.abs(xy) <= [540, 90 + 1e-6]).all(axis=1)


def read_new_places(
    geometry: pd.DataFrame | gpd.GeoSeries | ArrayLike, own: Locations
) -> Noted[NewPlaces]:
    """Convert where the CRS is known, and refuse coordinates that cannot be."""
    refuse_three_dimensions(geometry)
    given = locate(geometry, "grid")
    if given.shapes is None:
        conversion, cautions = _conversion_of_numbers(geometry, given.xy, own)
        shapes, xy = None, conversion.to_frame(given.xy)
    else:
        conversion = Conversion(own, given.shapes.crs)
        cautions = [*given.cautions, *depth_cautions(given, "new places")]
        widest = 180 if given.spherical else np.inf
        shapes = repaired(given.shapes.to_numpy(), widest)[0]
        xy = _centres(shapes, conversion)
    places = NewPlaces(Locations(xy, own.frame, given.index), shapes, conversion)
    if not (exists := has_coordinates(xy, own)).all():
        rows = some(places.labels[~exists])
        if conversion.source is None and own.frame.transformer is None:
            raise ValueError(
                f"The data are in degrees, but the new places in rows {rows} are no"
                " longitude and latitude. Pass them as a GeoSeries with their own CRS."
            )
        raise ValueError(
            f"The new places in rows {rows} have no coordinates in the CRS of the data."
            " Check their own CRS."
        )
    return places, cautions


def _centres(shapes: np.ndarray, conversion: Conversion) -> np.ndarray:
    """As the map in use finds its own; infinite where a shape is off that map."""
    xy = conversion.to_frame(centroids(shapes))
    rows = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
    on_map = conversion.shapes_on_map(shapes[rows])
    is_whole = np.isfinite(shapely.bounds(on_map)).all(axis=1)
    xy[rows[~is_whole]] = np.inf
    rows, on_map = rows[is_whole], on_map[is_whole]
    if len(rows):
        xy[rows] = centres_in(conversion.own.frame, on_map, centroids(on_map))
    if conversion.own.spherical and conversion.own.frame.transformer is None:
        xy[rows[np.abs(shapely.bounds(on_map)[:, 1::2]).max(axis=1) > 91]] = np.inf
    return xy


def _conversion_of_numbers(
    geometry: pd.DataFrame | ArrayLike, xy: np.ndarray, own: Locations
) -> Noted[Conversion]:
    """Numbers are in the map's own coordinates, unless their columns say otherwise."""
    is_projected = (target := crs_of(own)) is not None and target.is_projected
    if not isinstance(geometry, pd.DataFrame) or not is_projected:
        return Conversion(own, None), []
    if read_columns(geometry.columns)[1] and (np.abs(xy) <= [360, 90]).all():
        fact = (
            f"The columns {some(geometry.columns)} have no CRS, and the data are"
            " projected. They were converted as degrees on WGS 84."
        )
        remedy = "To choose, pass geopandas.GeoSeries.from_xy(x, y, crs=...)."
        return Conversion(own, _DEGREES), [Caution(CoordinateWarning, fact, remedy)]
    return Conversion(own, None), []


def unit_cautions(places: NewPlaces, own: Locations) -> list[Caution]:
    """Kilometres for metres can fall in one corner of a map, and so within reach."""
    has_both = places.conversion.source is not None and crs_of(own) is not None
    if has_both or own.spherical or len(places.locations) < 3:
        return []
    low, high = own.xy.min(axis=0), own.xy.max(axis=0)
    scaled, side = 1000 * places.locations.xy, (high - low).max()
    fits = ((scaled > low - side / 2) & (scaled < high + side / 2)).all()
    if not fits or np.ptp(scaled, axis=0).max() < side / 10:
        return []
    fact = (
        "The new places are all in one spot, but would cover the data if their"
        " coordinates were 1,000 times larger, as if they were km and the data metres."
    )
    return [Caution(CoordinateWarning, fact, "Give them in the unit of the data.")]


def depth_cautions(locations: Locations, what: str) -> list[Caution]:
    if locations.shapes is None:
        return []
    shapes = locations.shapes.to_numpy()
    z = shapely.get_coordinates(shapes[shapely.has_z(shapes)], include_z=True)[:, 2]
    z = z[np.isfinite(z)]
    if not len(z) or not np.ptp(z):
        return []
    fact = (
        f"The {what} have a z coordinate, from {z.min():g} to {z.max():g}, which is"
        " ignored: the field has two dimensions, so all depths at a place are alike."
    )
    remedy = (
        f"For kriging in three dimensions {OTHER_PACKAGES}. If z is the height of the"
        " ground, it can be a regressor; geometry.force_2d() then drops it."
    )
    return [Caution(CoordinateWarning, fact, remedy)]


def refuse_three_dimensions(geometry: pd.DataFrame | gpd.GeoSeries | ArrayLike) -> None:
    if isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries | Locations):
        return
    try:
        shape = np.shape(geometry)
    except ValueError:  # rows of unequal length, which are refused later
        return
    if len(shape) == 2 and shape[1] == 3:
        raise ValueError(
            f"geometry must have n x 2 coordinates, not shape {shape}: a field has two"
            f" dimensions. For kriging in three, {OTHER_PACKAGES}."
        )
