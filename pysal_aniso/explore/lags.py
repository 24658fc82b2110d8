"""Kernels for the lags of a tile of columns in every class of some links.

Sums that many lags share are made once, in a table with ``TILE`` columns. Units are
taken four at a time, in Q fours. Row ``2Q + 16f + m`` is the sum over the members of
four f in the bit mask m. Row ``Q + f`` is the whole four, and a row p < Q is the sum
of rows 2p and 2p + 1. A patch of units within one ring then costs one addition, so
a wide ring costs its perimeter and not its area.
"""

from typing import Any

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import add_to, helper, load, repeat, store

ROWS_PER_FOUR = 18
# What ``accumulate`` keeps for each class and column, over the units with a lag.
MEAN, MEAN_LAG, SQUARES, SQUARES_LAG, PRODUCTS, MEAN_LAG_OF_SQUARES = range(6)
# The columns of a table of lags. A lag's rows start where the previous one's stop.
UNIT, CLASS, NEIGHBOURS, ROWS = range(4)


def four_count(n: int) -> int:
    """Q, rounded up so that aligned runs of fours are whole branches of the tree."""
    run = 1 << max(n.bit_length() - 7, 0)
    return -(-n // (4 * run)) * run


@kernel
def fill_sums(sums: np.ndarray, columns: np.ndarray) -> None:
    """Make the table for ``columns``, which has a row a column."""
    fours = len(sums) // ROWS_PER_FOUR
    for unit in range(columns.shape[1]):
        base, bit = 2 * fours + 16 * (unit >> 2), 1 << (unit & 3)
        for column in range(len(columns)):
            sums[base + bit, column] = columns[column, unit]
        for mask in range(1, bit):
            store(
                sums,
                base + bit + mask,
                load(sums, base + bit) + load(sums, base + mask),
            )
    for four in range(fours):
        store(sums, fours + four, load(sums, 2 * fours + 16 * four + 15))
    for row in range(fours - 1, 0, -1):
        store(sums, row, load(sums, 2 * row) + load(sums, 2 * row + 1))


@kernel
def cover(
    first: int,
    last: int,
    origins: np.ndarray,
    targets: np.ndarray,
    classes: np.ndarray,
    class_count: int,
    fours: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The table of lags of a block of links, and the rows of sums that make them."""
    units = last - first
    sizes = np.zeros(class_count * units, np.int64)
    for link in range(len(origins)):
        sizes[classes[link] * units + origins[link] - first] += 1
    # Each lag gets room for its links, after a mark that matches no four.
    masks = np.empty(len(origins) + len(sizes), np.int32)
    tops = np.zeros(len(sizes), np.int64)
    mark, count = 0, 0
    for lag in range(len(sizes)):
        masks[mark], tops[lag] = -1, mark
        mark += sizes[lag] + 1
        count += sizes[lag] > 0
    for link in range(len(origins)):
        lag, four = classes[link] * units + origins[link] - first, targets[link] >> 2
        previous = masks[tops[lag]]
        same = previous >> 4 == four
        tops[lag] += 1 - same
        masks[tops[lag]] = previous * same | four << 4 | 1 << (targets[link] & 3)

    lags = np.empty((count, 4), np.int32)
    rows = np.empty(len(origins), np.uint32)
    top, at, end = 0, 0, 0
    for lag in range(len(sizes)):
        mark, end, bottom = end, end + sizes[lag] + 1, top
        if sizes[lag] == 0:
            continue
        for place in range(mark + 1, tops[lag] + 1):
            mask = masks[place]
            row = 2 * fours + mask
            if mask & 15 == 15:
                row = fours + (mask >> 4)
                while row & 1 and top > bottom and rows[top - 1] == row - 1:
                    row, top = row >> 1, top - 1
            rows[top] = row
            top += 1
        lags[at, UNIT], lags[at, CLASS] = first + lag % units, lag // units
        lags[at, NEIGHBOURS], lags[at, ROWS] = sizes[lag], top - bottom
        at += 1
    return lags, rows[:top]


@kernel
def accumulate(
    sums: np.ndarray,
    sums_of_squares: np.ndarray,
    lags: np.ndarray,
    rows: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Fill ``moments`` (six rows a class) for the values and their mean lags.

    Welford's updates keep their digits where a ring's units barely differ.
    """
    subsets = len(sums) // ROWS_PER_FOUR * 2
    seen = np.zeros(len(moments) // 6)
    stop = np.uint64(0)
    for lag in range(len(lags)):
        unit, group = lags[lag, UNIT], lags[lag, CLASS]
        start, stop = stop, stop + np.uint64(lags[lag, ROWS])
        total = _total(sums, rows, start, stop)
        seen[group] += 1
        share, rest = repeat(1 / seen[group]), repeat(1 - 1 / seen[group])
        weight, at = repeat(1 / lags[lag, NEIGHBOURS]), 6 * group
        own = subsets + 16 * (unit >> 2) + (1 << (unit & 3))
        step = load(sums, own) - load(moments, at + MEAN)
        step_lag = total * weight - load(moments, at + MEAN_LAG)
        add_to(moments, at + MEAN, step * share)
        add_to(moments, at + MEAN_LAG, step_lag * share)
        add_to(moments, at + SQUARES, step * step * rest)
        add_to(moments, at + SQUARES_LAG, step_lag * step_lag * rest)
        add_to(moments, at + PRODUCTS, step * step_lag * rest)
        if len(sums_of_squares):
            total = _total(sums_of_squares, rows, start, stop)
            step = total * weight - load(moments, at + MEAN_LAG_OF_SQUARES)
            add_to(moments, at + MEAN_LAG_OF_SQUARES, step * share)


@helper
def _total(sums: np.ndarray, rows: np.ndarray, start: Any, stop: Any) -> Any:
    """The sum of some rows. Unsigned positions spare the test for a negative one."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    total, at = repeat(0.0), start
    # Four at a time, so that an addition need not wait for the one before.
    while at + four <= stop:
        first = load(sums, rows[at]) + load(sums, rows[at + one])
        second = load(sums, rows[at + two]) + load(sums, rows[at + three])
        total, at = total + (first + second), at + four
    for link in range(at, stop):
        total = total + load(sums, rows[link])
    return total
