"""The edges of the rings: checked where given, chosen where not."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pysal_aniso._display import some
from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._limits import MOST_ROWS
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.options import check_number


def ring_edges(locations: Locations, bands: Any, max_distance: Any) -> np.ndarray:
    """Increasing edges, from a width, a list of edges or nothing."""
    if max_distance is not None:
        max_distance = check_number("max_distance", max_distance, 0)
    if locations.coincide(np.array(0), np.arange(len(locations))).all():
        raise ValueError(
            "All units are at the same location, so there are no distances. "
            "Check that the geometry is the one you meant."
        )
    if bands is None:
        return _automatic(locations, max_distance)
    if np.ndim(bands) > 0:
        return _listed(bands, max_distance)
    width = check_number("bands", bands, 0)
    reach = _diameter(locations) if max_distance is None else max_distance
    count = max(np.ceil((reach - locations.slack(reach) / 2) / width), 1)
    if count > MOST_ROWS:
        raise ValueError(
            f"bands={width:g} is a width, and makes {count:,.0f} rings out to "
            f"{reach:g} {locations.unit or 'map units'}; the most is {MOST_ROWS:,}. "
            "Check its unit, widen it, or set max_distance."
        )
    edges = width * np.arange(count + 1)
    if max_distance is not None:
        edges[-1] = max_distance
    return edges


def _listed(bands: Any, max_distance: float | None) -> np.ndarray:
    if np.asarray(bands).dtype.kind not in "iuf":
        raise TypeError(f"bands must be a width or a list of numbers, not {bands!r}.")
    edges = np.array(bands, dtype=float)
    if edges.ndim != 1 or len(edges) < 2:
        raise ValueError(
            f"bands must list at least two edges, such as [0, 100], not {bands!r}. "
            "A single number, without brackets, is a width."
        )
    bad = ~np.isfinite(edges) | (edges < 0)
    if bad.any():
        raise ValueError(
            f"The edges in bands must be finite and not negative, but include "
            f"{some(edges[bad])}. To take in all pairs, end with a large number."
        )
    falls = np.flatnonzero(np.diff(edges) <= 0)
    if len(falls):
        raise ValueError(
            f"The edges in bands must be increasing, but {edges[falls[0] + 1]:g} "
            f"follows {edges[falls[0]]:g}. Sort them and remove repeats."
        )
    if max_distance is None or max_distance >= edges[-1]:
        return edges
    if max_distance * (1 - 1e-9) <= edges[0]:
        raise ValueError(
            f"max_distance={max_distance:g} leaves no ring: bands starts at "
            f"{edges[0]:g}. Raise it or leave it out."
        )
    return np.append(edges[edges < max_distance * (1 - 1e-9)], max_distance)


def _automatic(locations: Locations, max_distance: float | None) -> np.ndarray:
    """Equal rings, no narrower than the usual gap between units."""
    distinct = np.unique(locations.xy @ [1, 1j])  # far quicker than by rows
    places = Locations(np.column_stack([distinct.real, distinct.imag]), locations.frame)
    sample = np.unique(np.linspace(0, len(places) - 1, 500).astype(int))
    points = places.cartesian()
    nearest = KDTree(points, balanced_tree=False).query(points[sample], k=2)[1][:, 1]
    gap = float(np.median(places.distances(sample, nearest)))
    most = int(np.clip(np.sqrt(len(locations)), 3, 15))
    if max_distance is not None:
        fits = (max_distance + locations.slack(max_distance)) / max(gap, 1e-300)
        return np.linspace(0, max_distance, int(np.clip(fits, 1, min(most, 10))) + 1)
    # A quartile, since one remote island would stretch a share of the diameter.
    first, second = np.triu_indices(len(sample), 1)
    reach = np.quantile(places.distances(sample[first], sample[second]), 0.75)
    width = _round_up(max(reach / most, gap))
    return width * np.arange(max(np.ceil(reach / width - 1e-9), 1) + 1)


def _round_up(value: float) -> float:
    """The next of 1, 1.5, 2, 2.5, 3, 4, 5, 6 and 8 times a power of ten."""
    steps = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    steps *= 10 ** np.floor(np.log10(value))
    return float(steps[steps >= value * (1 - 1e-10)][0])


def _diameter(locations: Locations) -> float:
    """The greatest distance between two units."""
    points = locations.cartesian()
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    order = np.argsort(-radii)
    first, second = _farthest(points[order], radii[order])
    return float(locations.distances(order[first], order[second]))


@kernel
def _farthest(points: np.ndarray, radii: np.ndarray) -> tuple[int, int]:
    """The two farthest points, given their falling distances from some centre."""
    best, pair = 0.0, (0, 0)
    for first in range(len(points)):
        for second in range(first + 1, len(points)):
            if (radii[first] + radii[second]) ** 2 < best:
                break
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[first, axis] - points[second, axis]) ** 2
            if square > best:
                best, pair = square, (first, second)
    return pair
