"""Drawing from many discrete distributions, in a time that their size does not set."""

from typing import NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import prefetch

_ENTRIES_A_STEP = 8  # of the guide, in the longest distribution
AHEAD = 16  # draws, by which a read of memory is asked for before it is needed


class Lotteries(NamedTuple):
    """Cumulative chances, one distribution after another, each ending in one."""

    cumulative: np.ndarray
    guide: np.ndarray  # distributions x equal steps of chance: where each step starts

    @classmethod
    def of(cls, cumulative: np.ndarray, starts: np.ndarray) -> "Lotteries":
        """``starts`` has where each distribution starts, and where the last ends."""
        sizes = np.diff(starts)
        steps = int(min(sizes.max() / _ENTRIES_A_STEP, sizes.mean())) + 1
        guide = np.empty((len(starts) - 1, steps + 1), np.int64)
        _fill_guide(guide, cumulative, starts)
        return cls(cumulative, guide)


@kernel
def _fill_guide(guide: np.ndarray, cumulative: np.ndarray, starts: np.ndarray) -> None:
    steps = guide.shape[1] - 1
    for row in range(len(guide)):
        at = starts[row]
        for step in range(steps + 1):
            while at < starts[row + 1] - 1 and cumulative[at] <= step / steps:
                at += 1
            guide[row, step] = at


@kernel
def draw_entries(
    lotteries: tuple[np.ndarray, ...], rows: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """In each row, the first entry whose cumulative chance exceeds a uniform number."""
    cumulative, guide = lotteries
    lows, highs = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for at, row in enumerate(rows):
        step = int(uniform[at] * (guide.shape[1] - 1))
        lows[at], highs[at] = guide[row, step], guide[row, step + 1]
    for at in range(len(rows)):
        ahead = min(at + AHEAD, len(rows) - 1)
        prefetch(cumulative, lows[ahead])
        prefetch(cumulative, highs[ahead])
        low, width = lows[at], highs[at] - lows[at] + 1
        while width > 1:
            half = width >> 1
            low += half * (cumulative[np.uint64(low + half - 1)] <= uniform[at])
            width -= half
        lows[at] = low
    return lows


@kernel
def each_first_above(ascending: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each target, the first entry that exceeds it, or the last.

    The searches go in step and without branches, several times as fast as NumPy's.
    """
    lows, width = np.zeros(len(targets), np.int64), len(ascending)
    while width > 1:
        half = width >> 1
        for at in range(len(targets)):
            lows[at] += half * (
                ascending[np.uint64(lows[at] + half - 1)] <= targets[at]
            )
        width -= half
    return lows
