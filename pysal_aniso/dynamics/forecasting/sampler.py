"""Drawing observed movements with the kernel weights of the nearest lattice point."""

from typing import NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso.dynamics.kernel_sums import weight
from pysal_aniso.dynamics.lattice import Lattice
from pysal_aniso.dynamics.smoother import Smoother

# The room for the table of cumulative weights. It grows with a large panel, or else
# each draw would walk through a run as long as the panel is large.
_ENTRIES, _ENTRIES_A_VECTOR = 6_000_000, 64


class StepSampler(NamedTuple):
    """Cumulative weights over runs of vectors, not over each, to save memory."""

    y: np.ndarray  # the axes of the lattice
    wy: np.ndarray
    neighbours: np.ndarray  # rows x columns x 2: columns with an estimate, either side
    points: np.ndarray  # whitened
    sources: np.ndarray
    cumulative: np.ndarray
    run: int


def build_sampler(smoother: Smoother, lattice: Lattice) -> StepSampler:
    """Tabulate the weights of every lattice point."""
    points = smoother.whiten(lattice.points)
    entries = max(_ENTRIES, _ENTRIES_A_VECTOR * len(smoother))
    run = max(-(-len(smoother) * len(points) // entries), 8)
    cumulative = _accumulate(points, smoother.sources, run)
    estimated = (cumulative[:, -1] > 0).reshape(lattice.shape)
    columns = np.arange(len(lattice.wy))
    below = np.maximum.accumulate(np.where(estimated, columns, -1), axis=1)
    above = np.where(estimated, columns, len(columns))[:, ::-1]
    above = np.minimum.accumulate(above, axis=1)[:, ::-1]
    neighbours = np.stack([below, np.where(above == len(columns), -1, above)], axis=2)
    return StepSampler(
        lattice.y, lattice.wy, neighbours, points, smoother.sources, cumulative, run
    )


@kernel
def _accumulate(points: np.ndarray, sources: np.ndarray, run: int) -> np.ndarray:
    u, v, sharpness = sources[0], sources[1], sources[2]
    cumulative = np.empty((len(points), -(-len(u) // run)))
    for point in range(len(points)):
        across, up, total = points[point, 0], points[point, 1], 0.0
        for number in range(cumulative.shape[1]):
            first, part = number * run, 0.0
            for at in range(np.uint64(first), np.uint64(min(first + run, len(u)))):
                part += weight(u[at] - across, v[at] - up, sharpness[at])
            total += part
            cumulative[point, number] = total
    return cumulative


@kernel
def each_first_above(
    cumulative: np.ndarray, rows: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """In each ascending row, the first column that exceeds its target, or the last.

    The searches go in step, so that their reads of memory overlap.
    """
    flat, columns = cumulative.ravel(), cumulative.shape[1]
    lows, width = np.empty(len(rows), np.int64), columns
    for at in range(len(rows)):
        lows[at] = rows[at] * columns
    while width > 1:
        half = width >> 1
        for at in range(len(rows)):
            lows[at] += half * (flat[np.uint64(lows[at] + half - 1)] <= targets[at])
        width -= half
    for at in range(len(rows)):
        lows[at] -= rows[at] * columns
    return lows


@kernel
def _cell(axis: np.ndarray, value: float) -> int:
    """The nearest entry of an evenly spaced axis; -1 or its length if beyond it."""
    place = (value - axis[0]) / (axis[-1] - axis[0]) * (len(axis) - 1)
    return int(np.floor(min(max(place + 0.5, -1.0), len(axis))))


@kernel
def _nearest(
    axis_y: np.ndarray,
    axis_wy: np.ndarray,
    neighbours: np.ndarray,
    y: float,
    wy: float,
    column: int,
) -> int:
    """The lattice point with an estimate that is nearest to (y, wy)."""
    best, found = np.inf, 0
    for row in range(len(axis_y)):
        for side in range(2):
            other = neighbours[row, column, side]
            distance = (axis_y[row] - y) ** 2 + (axis_wy[other] - wy) ** 2
            if other >= 0 and distance < best:
                best, found = distance, row * len(axis_wy) + other
    return found


@kernel
def locate_cells(
    sampler: StepSampler, y: np.ndarray, wy: np.ndarray, strays: np.ndarray
) -> np.ndarray:
    """Each unit's nearest point with an estimate; ``strays`` counts borrowed ones."""
    axis_y, axis_wy, neighbours = sampler[0], sampler[1], sampler[2]
    places = np.empty(len(y), np.int64)
    for unit in range(len(y)):
        row, column = _cell(axis_y, y[unit]), _cell(axis_wy, wy[unit])
        inside = 0 <= row < len(axis_y) and 0 <= column < len(axis_wy)
        if inside and neighbours[row, column, 0] == column:
            places[unit] = row * len(axis_wy) + column
        else:
            column = min(max(column, 0), len(axis_wy) - 1)
            places[unit] = _nearest(
                axis_y, axis_wy, neighbours, y[unit], wy[unit], column
            )
            strays[unit] += 1
    return places


@kernel
def draw_moves(
    sampler: StepSampler, places: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """An observed dy per period for each unit, with the weights of its place."""
    _, _, _, points, sources, cumulative, run = sampler
    moves, targets = np.empty(len(places)), np.empty(len(places))
    for unit, point in enumerate(places):
        targets[unit] = uniform[unit] * cumulative[point, -1] * (1 - 1e-15)
    numbers = each_first_above(cumulative, places, targets)
    for unit, point in enumerate(places):
        target, number = targets[unit], numbers[unit]
        if number:
            target -= cumulative[point, number - 1]
        across, up = points[point, 0], points[point, 1]
        chosen = first = np.uint64(number * run)
        # To the end of the run, as a break would be mispredicted.
        for at in range(first, np.uint64(min((number + 1) * run, sources.shape[1]))):
            share = weight(sources[0, at] - across, sources[1, at] - up, sources[2, at])
            chosen = max(chosen, at * np.uint64((share > 0) & (target >= 0)))
            target -= share
        moves[unit] = sources[3, chosen]
    return moves
