"""Drawing observed movements with the kernel weights of the nearest lattice point."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import prefetch
from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.kernel_sums import weight

from .lotteries import AHEAD, Lotteries, draw_entries

_ENTRIES_A_VECTOR, _ENTRIES = 32, 6_000_000  # the room for chances: the larger of these


class StepSampler(NamedTuple):
    """The chances of the vectors in reach of each point; if too many, of their runs."""

    y: np.ndarray  # the axes of the lattice
    wy: np.ndarray
    neighbours: np.ndarray  # rows x columns x 2: columns with an estimate, either side
    lotteries: tuple[np.ndarray, ...]
    runs: np.ndarray  # the number of each entry's run
    run: int  # its length
    points: np.ndarray  # whitened
    sources: np.ndarray


def build_sampler(field: Field) -> StepSampler:
    """Tabulate the weights of every lattice point."""
    smoother, lattice = field.smoother, field.lattice
    room = max(_ENTRIES, _ENTRIES_A_VECTOR * len(smoother))
    run = int(smoother.in_reach(lattice.points) / room) + 1
    runs = np.arange(len(smoother)) // run
    blocks = []
    for block in smoother.blocks(lattice.points):
        blocks.append(smoother.probabilities(block, runs))
        blocks[-1].sum_duplicates()
    chances = sparse.vstack(blocks, format="csr")
    starts = chances.indptr.astype(np.int64)
    lotteries = Lotteries.of(_cumulative(chances.data, starts), starts)
    estimated = (np.diff(starts) > 0).reshape(lattice.shape)
    columns = np.arange(len(lattice.wy))
    below = np.maximum.accumulate(np.where(estimated, columns, -1), axis=1)
    above = np.where(estimated, columns, len(columns))[:, ::-1]
    above = np.minimum.accumulate(above, axis=1)[:, ::-1]
    neighbours = np.stack([below, np.where(above == len(columns), -1, above)], axis=2)
    return StepSampler(
        y=lattice.y,
        wy=lattice.wy,
        neighbours=neighbours,
        lotteries=tuple(lotteries),
        runs=chances.indices,
        run=run,
        points=smoother.whiten(lattice.points),
        sources=smoother.sources,
    )


@kernel
def _cumulative(chances: np.ndarray, starts: np.ndarray) -> np.ndarray:
    for row in range(len(starts) - 1):
        for at in range(starts[row] + 1, starts[row + 1]):
            chances[at] += chances[at - 1]
    return chances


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
    _, _, _, lotteries, runs, run, points, sources = sampler
    cumulative, guide = lotteries
    entries, moves = draw_entries(lotteries, places, uniform), np.empty(len(places))
    if run == 1:
        for unit, entry in enumerate(entries):
            prefetch(runs, entries[min(unit + AHEAD, len(entries) - 1)])
            moves[unit] = sources[3, runs[entry]]
        return moves
    totals = np.empty(run)
    for unit, entry in enumerate(entries):
        point, first, total = places[unit], runs[entry] * run, 0.0
        across, up = points[point, 0], points[point, 1]
        for at in range(first, min(first + run, sources.shape[1])):
            total += weight(
                sources[0, at] - across, sources[1, at] - up, sources[2, at]
            )
            totals[at - first] = total
        # Where the number fell within the run's chance picks one of its vectors.
        before = cumulative[entry - 1] if entry > guide[point, 0] else 0.0
        share = min((uniform[unit] - before) / (cumulative[entry] - before), 1 - 1e-15)
        at = 0
        while totals[at] <= share * total:
            at += 1
        moves[unit] = sources[3, first + at]
    return moves
