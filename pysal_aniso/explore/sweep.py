"""One pass over all links, for the data and every draw, in bounded memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from pysal_aniso._kernels.compiling import for_units
from pysal_aniso._kernels.simd import TILE, aligned_zeros
from pysal_aniso._kernels.threads import cores, together
from pysal_aniso._limits import require_draws, require_time, workers
from pysal_aniso.resampling.runner import run_tasks

from . import lags
from .draws import Draws
from .links import BLOCK_LINKS, LinkSource
from .patches import PatchLinks

_BATCH_BYTES = 2**27  # of compressed links, held while all columns pass over them
_BATCH_BYTES_A_UNIT = 600  # if that is more, since each batch draws the columns again
_TASK_LINKS = 2500  # times n: enough work to outweigh drawing the columns again
_WORTH_A_THREAD = 50_000  # compressed links
_SECONDS_A_LINK, _SECONDS_A_LINK_AND_DRAW = 1e-8, 4e-11
_SPANS = 16  # searched at a time

Links = LinkSource | PatchLinks
_Cover = tuple[np.ndarray, np.ndarray]  # a table of lags, and their rows of sums


@dataclass(frozen=True, eq=False)
class BandMoments:
    """Of the z-scores and their lags, over the units that have a lag in each class."""

    links: np.ndarray
    units: np.ndarray
    values: np.ndarray  # moments (as numbered in ``lags``) x columns x classes

    def merge(self, other: "BandMoments") -> "BandMoments":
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
        return BandMoments(self.links + other.links, units, values)


def sweep(links: Links, columns: Draws, statistic: str, n_jobs: int) -> BandMoments:
    """The moments that a statistic needs, in every class."""
    n = len(links.order)
    # Each task finds its links again, so it takes as many columns as it can. The ranges
    # of units depend on the problem alone, so the sums round alike for any n_jobs.
    width = 2 * TILE * min(-(-columns.count // (2 * TILE * workers(n_jobs))), 64)
    per_unit = max(links.per_unit(), 1)
    _require_feasible(links, per_unit, columns.count, n_jobs)
    pieces = int(np.ceil(per_unit / _TASK_LINKS))
    step = 64 * -(-n // (64 * pieces))
    ranges = [(first, min(first + step, n)) for first in range(0, n, step)]
    span = 64 * max(int(BLOCK_LINKS / 2 / per_unit) // 64, 1)  # units a thread searches
    parts = [columns.part(at, at + width) for at in range(0, columns.count, width)]
    outputs = run_tasks(
        partial(_run, links, span, statistic),
        [(part, *units) for part in parts for units in ranges],
        n_jobs=n_jobs,
        description="correlogram",
    )
    merged, pending = [], []
    for output in outputs:
        pending.append(output)
        if len(pending) == len(ranges):
            merged.append(reduce(BandMoments.merge, pending))
            pending = []
    values = np.concatenate([part.values for part in merged], axis=1)
    return BandMoments(merged[0].links, merged[0].units, values)


def _require_feasible(links: Links, per_unit: float, count: int, n_jobs: int) -> None:
    n = len(links.order)
    remedy = (
        "Set max_distance, leave out bands, or ask for fewer orders or permutations."
    )
    seconds = n * per_unit * (_SECONDS_A_LINK + _SECONDS_A_LINK_AND_DRAW * count)
    require_time(
        (seconds + 1e-8 * n * count) / workers(n_jobs),
        f"The correlogram has {count - 1:,} draws over about {n * per_unit:,.0f} links",
        remedy,
    )
    require_draws(count, "draws", kept=6 * links.classes)


def _run(
    links: Links, span: int, statistic: str, task: tuple[Draws, int, int]
) -> BandMoments:
    columns, first, last = task
    squares = statistic == "geary"
    found: list[BandMoments] = []
    for table, rows in _batches(links, range(first, last, span)):
        tiles = -(-columns.count // TILE)
        # A pass takes two tiles, or one and its squares.
        state = aligned_zeros(tiles if squares else -(-tiles // 2), 12 * links.classes)
        passes = list(enumerate(state))
        threads = min(cores(), len(passes)) if len(rows) > _WORTH_A_THREAD else 1
        fill = partial(_fill, links, columns, statistic, table, rows)
        together(*(partial(fill, passes[at::threads]) for at in range(threads)))
        values = state.reshape(-1, links.classes, 6, TILE).transpose(2, 0, 3, 1)
        if squares:
            values[lags.MEAN_LAG_OF_SQUARES, ::2] = values[lags.MEAN_LAG, 1::2]
            values = values[:, ::2]
        classes, sizes = table[:, lags.CLASS], table[:, lags.SIZE].astype(float)
        linked = sizes * table[:, lags.NEIGHBOURS]
        batch = BandMoments(
            links=np.bincount(classes, linked, links.classes).astype(np.int64),
            units=np.bincount(classes, sizes, links.classes).astype(np.int64),
            values=values.reshape(6, -1, links.classes)[:, : columns.count],
        )
        found = [reduce(BandMoments.merge, [*found, batch])]
    return found[0]


def _rows_of_sums(links: Links) -> int:
    """For two tiles."""
    fours = lags.four_count(len(links.order))
    if isinstance(links, PatchLinks):
        return 2 * (8 * fours + lags.SPARE_ROWS)
    return 2 * lags.ROWS_PER_FOUR * fours


def _fill(
    links: Links,
    columns: Draws,
    statistic: str,
    table: np.ndarray,
    rows: np.ndarray,
    passes: list[tuple[int, np.ndarray]],
) -> None:
    squares, centred = statistic == "geary", statistic != "moran"
    sums = aligned_zeros(_rows_of_sums(links))
    fill = lags.fill_tree if isinstance(links, PatchLinks) else lags.fill_sums
    for at, moments in passes:
        start = at * TILE * (1 if squares else 2)
        tile = columns.tile(start)
        if squares:
            other = tile**2
        elif start + TILE < columns.count:
            other = columns.tile(start + TILE)
        else:
            other = tile[:0]
        fill(sums, tile, other)
        lags.accumulate(sums, table, rows, moments, centred)


def _batches(links: Links, starts: range) -> Iterator[_Cover]:
    """Blocks of links, compressed, and joined up to a size that the map sets."""
    tables: list[np.ndarray] = []
    rows: list[np.ndarray] = []
    held, most = 0, max(_BATCH_BYTES, _BATCH_BYTES_A_UNIT * len(links.order))
    for table, cover in _covers(links, starts):
        if held >= most:
            batch = np.concatenate(tables), np.concatenate(rows)
            tables, rows, held = [], [], 0
            yield batch
        tables.append(table)
        rows.append(cover)
        held += table.nbytes + cover.nbytes
    batch = np.concatenate(tables), np.concatenate(rows)
    del tables, rows
    yield batch


def _covers(links: Links, starts: range) -> Iterator[_Cover]:
    """Each block in turn, compressed. Threads search a few spans of units ahead."""
    compress = for_units(len(links.order), lags.cover)
    fours = lags.four_count(len(links.order))
    # Narrow numbers leave more of the cache to the sums.
    kind = np.uint16 if _rows_of_sums(links) <= 2**16 else np.uint32

    def search(first: int) -> list[_Cover]:
        last = min(first + starts.step, starts.stop)
        covers: Iterable[_Cover]
        if isinstance(links, PatchLinks):
            covers = links.covers(first, last)
        else:
            blocks = links.blocks(first, last)
            covers = (compress(*block, links.classes, fours) for block in blocks)
        # The copy frees the room that compression saved.
        return [(table, rows.astype(kind)) for table, rows in covers]

    for at in range(0, len(starts), _SPANS):
        for found in together(*(partial(search, s) for s in starts[at : at + _SPANS])):
            yield from found
