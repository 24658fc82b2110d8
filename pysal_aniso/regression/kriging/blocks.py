"""A polygon as nodes that are fine enough for the mean of a field over it."""

from typing import NamedTuple

import numpy as np
import shapely

from pysal_aniso.geometry.new_places import Conversion
from pysal_aniso.regression.estimators.field.conditioning import offsets_from

from .fitted_field import FittedField
from .quadrature import areas_of, quadrature

# Nodes must be finer than the polygon, the range and the spacing of the data.
_FEWEST_NODES, _NODES_A_RANGE, _NODES_A_PLACE, MOST_NODES = 400, 3, 16, 100_000
_DRAWN_AT_ONCE = 4_000_000  # values


class BlockNodes(NamedTuple):
    """The nodes that stand for a polygon."""

    xy: np.ndarray  # in the polygon's own coordinates
    points: np.ndarray  # ``cartesian``
    shares: np.ndarray  # of its area on the ground


def block_of(
    field: FittedField, polygon: shapely.Geometry, conversion: Conversion
) -> BlockNodes:
    """It is cut in its own coordinates, so that its edges stay as they were drawn."""
    to_points = conversion.to_points
    polygon = areas_of(polygon)
    inside = shapely.get_coordinates(polygon.representative_point())
    step = 1e-4 * np.sqrt(polygon.area)

    def jacobians(xy: np.ndarray) -> np.ndarray:
        """What a step along each axis is on the ground, one a row."""
        ends = np.stack([to_points(xy + move) for move in step * np.eye(2)], axis=1)
        return offsets_from(to_points(xy), ends, field.places.radius) / step

    # Cut it where the ellipse is a unit circle.
    to_ranges = jacobians(inside)[0] @ field.metric
    in_ranges = shapely.transform(polygon, lambda xy: (xy - inside) @ to_ranges)
    if not in_ranges.is_valid:  # rounding has made two edges cross
        in_ranges = areas_of(shapely.make_valid(in_ranges))
    count = max(_FEWEST_NODES, _NODES_A_RANGE**2 * in_ranges.area)
    while True:
        nodes, areas = quadrature(in_ranges, int(min(count, MOST_NODES)))
        xy = inside + nodes @ np.linalg.inv(to_ranges)
        points = to_points(xy)
        nearest = field.nearest(points, 1)
        wanted = _NODES_A_PLACE * len(np.unique(nearest))
        if count >= MOST_NODES or wanted < 1.5 * count:
            break
        count = wanted
    areas = areas * np.abs(np.linalg.det(jacobians(xy)))
    return BlockNodes(xy, points, areas / areas.sum())


def batches(draws: int, nodes: int) -> list[int]:
    """Numbers of draws that add up to ``draws``, each small enough to hold."""
    most = max(_DRAWN_AT_ONCE // nodes, 1)
    return [min(most, draws - done) for done in range(0, draws, most)]


def describe_draws(draws: np.ndarray) -> np.ndarray:
    """Their mean, standard deviation and 95% interval."""
    return np.array([draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])])
