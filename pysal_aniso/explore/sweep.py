"""One pass over all links, for the data and every draw, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from pysal_aniso._kernels.compiling import for_units
from pysal_aniso._kernels.simd import TILE, aligned_zeros
from pysal_aniso._kernels.threads import cores, together
from pysal_aniso.resampling.runner import run_tasks

from . import lags
from .draws import Given, Permuted
from .links import Links

_BATCH_BYTES = 2**27  # of compressed links, held while all columns pass over them
_TASK_LINKS = 2500  # times n: enough work to outweigh drawing the columns again
_WORTH_A_THREAD = 50_000  # compressed links


@dataclass(frozen=True, eq=False)
class Moments:
    """Of the z-scores and their lags, over the units that have a lag in each class."""

    links: np.ndarray
    units: np.ndarray
    values: np.ndarray  # moments (as numbered in ``lags``) x columns x classes

    def merge(self, other: "Moments") -> "Moments":
        """The moments over both sets of units."""
        units = self.units + other.units
        share = other.units / np.maximum(units, 1)
        step = other.values - self.values
        values = self.values + step * share
        for at, first, second in (
            (lags.SQUARES, lags.MEAN, lags.MEAN),
            (lags.SQUARES_LAG, lags.MEAN_LAG, lags.MEAN_LAG),
            (lags.PRODUCTS, lags.MEAN, lags.MEAN_LAG),
        ):
            between = step[first] * step[second] * self.units * share
            values[at] = self.values[at] + other.values[at] + between
        return Moments(self.links + other.links, units, values)


def sweep(
    links: Links, columns: Permuted | Given, squares: bool, n_jobs: int
) -> Moments:
    """The moments in every class. ``squares`` adds the lag of squared values."""
    # The tasks depend on the problem alone, so the sums round alike for any n_jobs.
    n = len(links.order)
    width = 1024 if n <= 2**14 else 256  # columns; each task finds its links again
    pieces = int(np.ceil(max(links.per_unit(), 1) / _TASK_LINKS))
    step = 64 * -(-n // (64 * pieces))
    ranges = [(first, min(first + step, n)) for first in range(0, n, step)]
    parts = [columns.part(at, at + width) for at in range(0, columns.count, width)]
    outputs = run_tasks(
        partial(_run, links, squares),
        [(part, *units) for part in parts for units in ranges],
        n_jobs=n_jobs,
        description="correlogram",
    )
    merged, pending = [], []
    for output in outputs:
        pending.append(output)
        if len(pending) == len(ranges):
            merged.append(reduce(Moments.merge, pending))
            pending = []
    values = np.concatenate([part.values for part in merged], axis=1)
    return Moments(merged[0].links, merged[0].units, values)


def _run(
    links: Links, squares: bool, task: tuple[Permuted | Given, int, int]
) -> Moments:
    columns, first, last = task
    fours = lags.four_count(len(links.order))
    found: list[Moments] = []
    for table, rows in _batches(links, first, last, fours):
        state = aligned_zeros(-(-columns.count // TILE), 6 * links.classes)
        tiles = list(enumerate(state))
        threads = min(cores(), len(tiles)) if len(rows) > _WORTH_A_THREAD else 1
        fill = partial(_fill, columns, squares, fours, table, rows)
        together(*(partial(fill, tiles[at::threads]) for at in range(threads)))
        values = state.reshape(-1, links.classes, 6, TILE).transpose(2, 0, 3, 1)
        classes, sizes = table[:, lags.CLASS], table[:, lags.NEIGHBOURS]
        batch = Moments(
            np.bincount(classes, sizes, links.classes).astype(np.int64),
            np.bincount(classes, minlength=links.classes),
            values.reshape(6, -1, links.classes)[:, : columns.count],
        )
        found = [reduce(Moments.merge, [*found, batch])]
    return found[0]


def _fill(
    columns: Permuted | Given,
    squares: bool,
    fours: int,
    table: np.ndarray,
    rows: np.ndarray,
    tiles: list[tuple[int, np.ndarray]],
) -> None:
    sums = aligned_zeros(lags.ROWS_PER_FOUR * fours)
    sums_of_squares = aligned_zeros(len(sums) * squares)
    for at, moments in tiles:
        tile = columns.tile(at * TILE)
        lags.fill_sums(sums, tile)
        if squares:
            lags.fill_sums(sums_of_squares, tile**2)
        lags.accumulate(sums, sums_of_squares, table, rows, moments)


def _batches(
    links: Links, first: int, last: int, fours: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of links, compressed, and joined up to a fixed size."""
    tables, rows, held = [], [], 0
    compress = for_units(len(links.order), lags.cover)
    for block in links.blocks(first, last):
        table, cover = compress(*block, links.classes, fours)
        tables.append(table)
        rows.append(cover.copy())  # frees the room that compression saved
        held += table.nbytes + cover.nbytes
        if held >= _BATCH_BYTES or block.last == last:
            batch = np.concatenate(tables), np.concatenate(rows)
            tables, rows, held = [], [], 0
            yield batch
