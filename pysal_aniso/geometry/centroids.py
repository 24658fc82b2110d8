"""One point for each shape, on its map or on the globe."""

import numpy as np
import shapely

from .crs import Frame
from .sphere import centre_of_wide_shape

_POLAR = 85  # degrees of latitude
_NOWHERE = 1000.0  # for vertices off the globe, as GEOS warns of infinite ones


def centroids(shapes: np.ndarray) -> np.ndarray:
    """In the plane of the shapes' own coordinates."""
    # Making a new point of each point costs far more than reading it.
    are_points = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT).all()
    centres = shapes if are_points else shapely.centroid(shapes)
    return np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])


def repaired(shapes: np.ndarray, widest: float) -> tuple[np.ndarray, np.ndarray]:
    """Valid shapes, and the rows whose centroid the repair moves noticeably.

    The lobes of a polygon that crosses itself cancel, which throws its centroid far.
    Shapes wider than ``widest`` are left: they may be sound, but torn at the date line.
    """
    west, south, east, north = shapely.bounds(shapes).T
    rows = np.flatnonzero(
        (shapely.get_dimensions(shapes) == 2) & (east - west <= widest)
    )
    rows = rows[~shapely.is_valid(shapes[rows])]
    sound = shapes.copy()
    sound[rows] = shapely.make_valid(shapes[rows], method="structure")
    moves = np.linalg.norm(centroids(sound[rows]) - centroids(shapes[rows]), axis=1)
    return sound, rows[moves > 0.01 * np.hypot(east - west, north - south)[rows]]


def in_frame(shapes: np.ndarray, frame: Frame) -> np.ndarray:
    """The shapes with each vertex in the frame; far beyond the pole if it has none."""
    if frame.transformer is None:
        return shapes

    def convert(xy: np.ndarray) -> np.ndarray:
        found = frame.from_map(xy)
        # Vertices on the rim of a world map may be a rounding error outside it.
        lost = ~np.isfinite(found).all(axis=1)
        found[lost] = frame.from_map(xy[lost] * (1 - 1e-7))
        return np.where(np.isfinite(found), found, _NOWHERE)

    return shapely.transform(shapes, convert)


def centres_in(frame: Frame, shapes: np.ndarray, on_map: np.ndarray) -> np.ndarray:
    """The centroids in the frame, given those on the map."""
    xy = frame.from_map(on_map).copy()
    if not frame.spherical:
        return xy
    rows = np.flatnonzero(shapely.get_num_coordinates(shapes) > 1)
    if frame.transformer is not None:
        # Round a pole, a polar map is truer than longitude and latitude are.
        rows = rows[~(np.abs(xy[rows, 1]) > _POLAR) | np.isinf(xy[rows, 1])]
    outlines = in_frame(shapes[rows], frame)
    west, _, east, north = shapely.bounds(outlines).T
    whole = north < 91
    xy[rows[whole]] = centroids(outlines[whole])
    for at in np.flatnonzero(whole & (east - west > 180)):
        xy[rows[at]] = centre_of_wide_shape(outlines[at])
    return xy
