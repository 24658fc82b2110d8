"""Gaussian kernel densities of many cross-sections on one grid."""

import numpy as np

from pysal_aniso._kernels.compiling import kernel

from .sampler import first_above

_TAIL = 5.0  # bandwidths beyond which a kernel counts as zero


def densities(
    samples: list[np.ndarray], smallest: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A grid, and for each array of cross-sections (rows) their densities on it.

    The grid is even but skips empty stretches, so a far outlier costs no resolution.
    """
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
        _on_grid(rows, width / step, grid[None]) / step
        for rows, width in zip(places, widths)
    ]


def _bandwidths(rows: np.ndarray) -> np.ndarray:
    """Silverman's rule of thumb for each row."""
    deviation = rows.std(axis=1, ddof=1)
    lower, upper = np.quantile(rows, [0.25, 0.75], axis=1)
    spread = np.where(
        upper > lower, np.minimum(deviation, (upper - lower) / 1.34), deviation
    )
    return 0.9 * spread * rows.shape[1] ** -0.2


@kernel
def _on_grid(rows: np.ndarray, widths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The densities on one row of whole numbers with no gap near any value."""
    density = np.zeros((len(rows), grid.shape[1]))
    for row in range(len(rows)):
        width = widths[row]
        height = 1 / (np.sqrt(2 * np.pi) * width * rows.shape[1])
        half = 0.5 / width**2
        decay = np.exp(-2 * half)
        for value in rows[row]:
            first = first_above(grid, 0, value - _TAIL * width)
            gap = grid[0, first] - value
            # On an even grid each ordinate is the last times a ratio that decays.
            ordinate = height * np.exp(-half * gap * gap)
            ratio = np.exp(-half * (2 * gap + 1))
            for at in range(first, first + int(np.floor(_TAIL * width - gap)) + 1):
                density[row, at] += ordinate
                ordinate *= ratio
                ratio *= decay
    return density
