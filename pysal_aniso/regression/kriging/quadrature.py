"""Points and weights that stand for a polygon."""

import numpy as np
import shapely

_FIRST_SIDE = 32  # cells
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def quadrature(polygon: shapely.Geometry, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The centroid and the area of each piece, when about ``count`` squares cut it.

    Squares are quartered from a coarse grid down, and only those that meet the polygon
    are kept. So a thin or a scattered one costs no more than a compact one.
    """
    low, high = np.reshape(polygon.bounds, (2, 2))
    finest = np.sqrt(polygon.area / count)
    halvings = max(int(np.ceil(np.log2((high - low).max() / finest / _FIRST_SIDE))), 0)
    side = finest * 2.0**halvings
    corners = low + side * np.argwhere(
        np.ones(np.ceil((high - low) / side).astype(int))
    )
    shapely.prepare(polygon)
    while True:
        squares = shapely.box(*corners.T, *(corners + side).T)
        meets = shapely.intersects(polygon, squares)
        corners, squares = corners[meets], squares[meets]
        # A sliver is one square wide however small they get.
        if side < 1.5 * finest or len(corners) > count:
            break
        side /= 2
        corners = (corners[:, None] + side * _CORNERS).reshape(-1, 2)
    centres, areas = corners + side / 2, np.full(len(corners), side**2)
    cut = np.flatnonzero(~shapely.contains(polygon, squares))
    pieces = _clipped(polygon, squares[cut])
    areas[cut] = shapely.area(pieces)
    centres[cut[areas[cut] > 0]] = shapely.get_coordinates(
        shapely.centroid(pieces[areas[cut] > 0])
    )
    kept = areas > 1e-9 * areas.max()
    return centres[kept], areas[kept]


def _clipped(polygon: shapely.Geometry, squares: np.ndarray) -> np.ndarray:
    """Its part in each square. A long outline is halved first, not read for each."""
    if len(squares) <= 4 or shapely.get_num_coordinates(polygon) <= 64:
        return shapely.intersection(polygon, squares)
    bounds, pieces = shapely.bounds(squares), np.empty(len(squares), object)
    longer = np.ptp(bounds[:, :2], axis=0).argmax()
    for half in np.array_split(np.argsort(bounds[:, longer], kind="stable"), 2):
        box = shapely.box(*shapely.total_bounds(squares[half]))
        pieces[half] = _clipped(areas_of(polygon.intersection(box)), squares[half])
    return pieces


def areas_of(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape without its points and lines."""
    if shape.geom_type != "GeometryCollection":
        return shape
    parts = shapely.get_parts(shape)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
