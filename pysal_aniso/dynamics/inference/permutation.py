"""The permutation test of local spatial dependence."""

from functools import partial

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import TILE, load, repeat, store, where_positive
from pysal_aniso._warnings import Noted
from pysal_aniso.dynamics.field import Field, with_lag, without_rounding
from pysal_aniso.dynamics.smoother import movement_vectors, relative_density, whitening
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import Job


def permutation_p_values(
    field: Field, tested: np.ndarray, min_units: int, job: Job
) -> Noted[tuple[np.ndarray, np.ndarray]]:
    """Two-sided p-values at the tested points, and the maps that count at each."""
    points = field.lattice.points[tested]
    job.require_room(kept=points.size, seconds=1e-4 + 1e-7 * len(field.smoother))
    draws = job.run(partial(_shuffled_field, field, points, min_units))
    fields = np.array(draws.results)
    usable = np.isfinite(fields[:, :, 0]).sum(axis=0)
    return (simulated_p(field.moves[tested], fields), usable), draws.cautions


def _shuffled_field(
    field: Field, points: np.ndarray, min_units: int, rng: np.random.Generator
) -> np.ndarray:
    """The field when the series are dealt out to the locations at random.

    Shuffling the whole map, rather than drawing each unit's neighbours on its own,
    keeps neighbourhoods overlapping as real ones do. That makes the test exact.
    Covariates travel with their unit, and keep the slopes of the observed map.
    """
    panel, order = field.panel, rng.permutation(len(field.panel))
    y = panel.y[order]
    origins, moves = movement_vectors(y, panel.matrix @ y, field.windows, field.tau)
    if field.slopes is not None:
        explained = with_lag(panel, field.slopes.explained[order])
        moves = without_rounding(panel, moves - explained)
    # The observed map is tested only where it is covered, so these must be too.
    return covered_field(
        origins, moves, field.bandwidth, field.options.adaptive, points, min_units
    )


def covered_field(
    origins: np.ndarray,
    moves: np.ndarray,
    bandwidth: float,
    adaptive: bool,
    points: np.ndarray,
    min_units: int,
) -> np.ndarray:
    """``Smoother.at`` the points, but NaN where fewer than ``min_units`` reach.

    A ``Smoother`` sorts its vectors, which pays only if they are used again. Here they
    stay with their unit, so one pass both sums them and counts the units.
    """
    flat = origins.reshape(-1, 2)
    centre, matrix = whitening(flat, bandwidth)
    white = _whiten(flat, centre, matrix)
    sharpness = relative_density(*white) if adaptive else np.ones(len(flat))
    at = _whiten(points, centre, matrix)
    return _averages(at, white, sharpness, moves, min_units)


@kernel
def _whiten(points: np.ndarray, centre: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    white = np.empty((2, len(points)))
    for at in range(len(points)):
        y, wy = points[at, 0] - centre[0], points[at, 1] - centre[1]
        for axis in range(2):
            white[axis, at] = matrix[axis, 0] * y + matrix[axis, 1] * wy
    return white


@kernel
def _reaches(white: np.ndarray, sharpness: np.ndarray, units: int) -> np.ndarray:
    """For each unit, the least and greatest u, and then v, that it may reach."""
    windows, limits = len(sharpness) // units, np.empty((units, 4))
    for unit in range(units):
        for axis in range(2):
            low, high, widest = np.inf, -np.inf, np.inf
            for at in range(unit * windows, (unit + 1) * windows):
                low, high = min(low, white[axis, at]), max(high, white[axis, at])
                widest = min(widest, sharpness[at])
            reach = 1.001 / np.sqrt(widest)
            limits[unit, 2 * axis] = low - reach
            limits[unit, 2 * axis + 1] = high + reach
    return limits


@kernel
def _averages(
    points: np.ndarray,
    white: np.ndarray,
    sharpness: np.ndarray,
    moves: np.ndarray,
    min_units: int,
) -> np.ndarray:
    """A tile of points at a time. Points and origins are whitened, a row an axis."""
    units, windows, size = moves.shape[0], moves.shape[1], points.shape[1]
    limits = _reaches(white, sharpness, units)
    field, tile = np.empty((size, 2)), np.empty((4, TILE))
    near = np.empty(units, np.int64)
    for first in range(0, size, TILE):
        left, right, bottom, top = np.inf, -np.inf, np.inf, -np.inf
        for lane in range(TILE):
            point = min(first + lane, size - 1)
            tile[0, lane], tile[1, lane] = points[0, point], points[1, point]
            left, right = min(left, tile[0, lane]), max(right, tile[0, lane])
            bottom, top = min(bottom, tile[1, lane]), max(top, tile[1, lane])
        found = 0
        for unit in range(units):
            near[found] = unit
            beside = (limits[unit, 0] < right) & (limits[unit, 1] > left)
            found += beside & (limits[unit, 2] < top) & (limits[unit, 3] > bottom)
        across, up, one = load(tile, 0), load(tile, 1), repeat(1.0)
        total = count = dy = dwy = repeat(0.0)
        for unit in near[:found]:
            own = repeat(0.0)
            for window in range(windows):
                at = np.uint64(unit * windows + window)
                u, v = repeat(white[0, at]) - across, repeat(white[1, at]) - up
                share = one - (u * u + v * v) * repeat(sharpness[at])
                share = where_positive(share, share) * repeat(sharpness[at])
                own = own + share
                dy = dy + share * repeat(moves[unit, window, 0])
                dwy = dwy + share * repeat(moves[unit, window, 1])
            total, count = total + own, count + where_positive(own, one)
        store(tile, 0, dy)
        store(tile, 1, dwy)
        store(tile, 2, total)
        store(tile, 3, count)
        for lane in range(min(TILE, size - first)):
            weight = tile[2, lane] if tile[3, lane] >= min_units else np.nan
            for axis in range(2):
                field[first + lane, axis] = tile[axis, lane] / weight
    return field
