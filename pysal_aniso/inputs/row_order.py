"""What the length of links says about the order in which weights hold the units.

Points are n x 2, and may be NaN. Votes and medians keep the date line from counting.
"""

import numpy as np
from scipy.sparse import csr_array

_SAMPLE = 2000  # units; enough to tell, at any size
_FEWEST = 20


def closer(links: csr_array, first: np.ndarray, second: np.ndarray) -> bool | None:
    """Whether neighbours are closer at the first points; None if that is not clear."""
    moved = (first != second).any(axis=1) & ~np.isnan(first + second).any(axis=1)
    units = _some_of(np.flatnonzero(moved))
    units = np.union1d(units, _some_of(links[units].indices))
    one, other = _reach(links, units, first, second)
    wins, losses = (one < 0.999 * other).sum(), (other < 0.999 * one).sum()
    votes = wins + losses
    clear = abs(wins - losses) > max(votes / 2, 2.5 * np.sqrt(votes))
    return bool(wins > losses) if clear else None


def scattered(links: csr_array, points: np.ndarray) -> bool:
    """Whether neighbours are nearly as far apart as units drawn at random."""
    n = len(points)
    share = links.nnz / n**2
    if n < _FEWEST or share > 0.25:
        return False
    units, shuffled = _some_of(np.arange(n)), np.random.default_rng(0).permutation(n)
    reach = _reach(links, units, points, points.take(shuffled, axis=0))
    reach = reach[:, np.isfinite(reach).all(axis=0)]
    if reach.shape[1] < _FEWEST:
        return False
    own, by_chance = np.median(reach, axis=1)
    # The nearest neighbours lie at about sqrt(share) of the distance by chance.
    return bool(own > min(0.7, 1.5 * share**0.25) * by_chance)


def _some_of(units: np.ndarray) -> np.ndarray:
    return units[:: len(units) // _SAMPLE + 1]


def _reach(links: csr_array, units: np.ndarray, *maps: np.ndarray) -> np.ndarray:
    """On each map, the weighted mean length of each unit's links; NaN for an island."""
    own = links[units]
    rows = np.repeat(np.arange(len(units)), np.diff(own.indptr))
    sizes, totals = np.abs(own.data), []
    for points in maps:
        # Complex numbers are quicker to pick and to measure than pairs.
        z = np.ascontiguousarray(points, float).view(complex)[:, 0]
        lengths = np.abs(z.take(units).take(rows) - z.take(own.indices))
        totals.append(np.bincount(rows, sizes * lengths, len(units)))
    weight = np.bincount(rows, sizes, len(units))
    return np.array(totals) / np.where(weight > 0, weight, np.nan)
