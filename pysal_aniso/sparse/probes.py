"""Traces of operators that can only be applied to vectors."""

from collections.abc import Iterator

import numpy as np

EXACT_UP_TO = 1500  # units; beyond, ``probes`` are fewer than the units
_BLOCK_ENTRIES = 400_000


def unit_columns(n: int, units: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Columns of the identity, in blocks small enough to hold."""
    units = np.arange(n) if units is None else units
    width = max(1, _BLOCK_ENTRIES // n)
    for start in range(0, len(units), width):
        chosen = units[start : start + width]
        block = np.zeros((n, len(chosen)))
        block[chosen, np.arange(len(chosen))] = 1
        yield block


def probes(order: np.ndarray) -> Iterator[np.ndarray]:
    """Blocks of vectors z such that the sum of z'Mz is, or is close to, tr(M).

    Up to ``EXACT_UP_TO`` units they are the identity. Beyond, units share a vector,
    each with a fixed sign. ``order`` puts neighbours close together, so that units
    which share one are far apart, where M has almost nothing.
    """
    n = len(order)
    if n <= EXACT_UP_TO:
        yield from unit_columns(n)
        return
    count = max(64, EXACT_UP_TO**2 // n)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
    width = max(1, _BLOCK_ENTRIES // n)
    for start in range(0, count, width):
        block = np.zeros((n, min(width, count - start)))
        for at in range(block.shape[1]):
            units = order[start + at :: count]
            block[units, at] = signs[units]
        yield block
