"""Empirical variograms along an axis and across it."""

import numpy as np
from scipy.spatial import KDTree

from pysal_aniso.geometry.locations import Locations

HALF_WIDTH = 15  # degrees
_UNITS, _PAIRS, _BINS, _FEWEST_PAIRS = 20_000, 300_000, 12, 10


def sampled_pairs(
    locations: Locations, reach: float, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of pairs within ``reach``: all of them, or about ``most``."""
    units = np.random.default_rng(0).permutation(len(locations))[:_UNITS]
    points, chord = locations.cartesian()[units], float(locations.to_chord(reach))
    tree = KDTree(points)
    crowd = tree.query_ball_point(points[:200], chord, return_length=True).mean()
    origins = KDTree(points[: int(most / crowd)])
    pairs = origins.sparse_distance_matrix(tree, chord, output_type="ndarray")
    pairs = pairs[pairs["i"] < pairs["j"]]
    return units[pairs["i"]], units[pairs["j"]]


def variograms(
    locations: Locations, values: np.ndarray, axis: float, reach: float
) -> list[np.ndarray]:
    """Rows of distance, semivariance and number of pairs, for each direction.

    Without an axis there is one, for all directions. Large maps are sampled.
    """
    first, second = sampled_pairs(locations, reach, _PAIRS)
    distance = locations.distances(first, second)
    halves = (values[first] - values[second]) ** 2 / 2
    # Units at one place get a bin of their own, in every direction.
    bins = np.ceil(distance / reach * _BINS).astype(np.int64)
    turn = np.degrees(locations.bearings(first, second)) - axis
    found = []
    for side in (0,) if np.isnan(axis) else (0, 90):
        used = ~(np.abs((turn - side + 90) % 180 - 90) > HALF_WIDTH)
        count, *sums = (
            np.bincount(bins[used], part)
            for part in (None, distance[used], halves[used])
        )
        full = count >= _FEWEST_PAIRS
        means = [total[full] / count[full] for total in sums]
        found.append(np.array([*means, count[full]]))
    return found
