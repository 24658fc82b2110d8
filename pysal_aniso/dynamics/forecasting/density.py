"""Gaussian kernel densities of many cross-sections on one grid."""

import numpy as np

from pysal_aniso._kernels.compiling import kernel

from .lotteries import each_first_above

_TAIL = 5.0  # bandwidths beyond which a kernel counts as zero


def densities(
    samples: list[np.ndarray], smallest: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A grid, and for each array of cross-sections (rows) their densities on it.

    The grid is even but skips empty stretches, so a far outlier costs no resolution.
    """
    samples = [np.sort(rows) for rows in samples]  # quicker for the quantiles
    widths = [np.maximum(_bandwidths(rows), smallest) for rows in samples]
    step = min(np.median(width) for width in widths) / 3
    low = min(rows.min() for rows in samples)
    places = [(rows - low) / step for rows in samples]
    taken = np.unique(np.concatenate([np.unique(np.rint(rows)) for rows in places]))
    margin = np.ceil(_TAIL * max(width.max() for width in widths) / step) + 1
    breaks = np.flatnonzero(np.diff(taken) > 2 * margin)
    firsts, lasts = taken[np.append(0, breaks + 1)], taken[np.append(breaks, -1)]
    grid = np.concatenate(
        [np.arange(a - margin, b + margin + 1) for a, b in zip(firsts, lasts)]
    )
    return low + step * grid, [
        _on_grid(rows, width / step, grid) / step for rows, width in zip(places, widths)
    ]


def folded(grid: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Densities on the grid from zero on, with what spilt below it reflected."""
    above = grid[grid >= 0]
    spilt = [np.interp(-above, grid, row, left=0) for row in rows]
    return rows[:, grid >= 0] + spilt


def quantiles(ascending: np.ndarray, shares: list[float]) -> np.ndarray:
    """As ``np.quantile`` along the last axis. Sorting first is quicker than it is."""
    places = np.array(shares) * (ascending.shape[-1] - 1)
    below, above = (ascending[..., f(places).astype(int)] for f in (np.floor, np.ceil))
    return (below + (above - below) * (places % 1)).T


def _bandwidths(rows: np.ndarray) -> np.ndarray:
    """Silverman's rule of thumb for each row."""
    deviation = rows.std(axis=1, ddof=1)
    lower, upper = quantiles(rows, [0.25, 0.75])
    spread = np.where(
        upper > lower, np.minimum(deviation, (upper - lower) / 1.34), deviation
    )
    return 0.9 * spread * rows.shape[1] ** -0.2


@kernel
def _on_grid(rows: np.ndarray, widths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The densities on a grid of whole numbers with no gap near any value."""
    density = np.zeros((len(rows), len(grid)))
    for row in range(len(rows)):
        width = widths[row]
        height = 1 / (np.sqrt(2 * np.pi) * width * rows.shape[1])
        half = 0.5 / width**2
        decay = np.exp(-2 * half)
        firsts = each_first_above(grid, rows[row] - _TAIL * width)
        for value, first in zip(rows[row], firsts):
            gap = grid[first] - value
            # On an even grid each ordinate is the last times a ratio that decays.
            ordinate = height * np.exp(-half * gap * gap)
            ratio = np.exp(-half * (2 * gap + 1))
            stop = first + int(np.floor(_TAIL * width - gap)) + 1
            for at in range(np.uint64(first), np.uint64(stop)):
                density[row, at] += ordinate
                ordinate *= ratio
                ratio *= decay
    return density
