"""Kernels for the lags of two tiles of columns in every class of some links.

Sums that many lags share are made once, in a table with ``TILE`` columns. Units are
taken four at a time, in Q fours. Row ``2Q + 16f + m`` is the sum over the members of
four f in the bit mask m. Row ``Q + f`` is the whole four, and a row p < Q is the sum
of rows 2p and 2p + 1. A patch of units within one ring then costs one addition, so
a wide ring costs its perimeter and not its area. The tables of the two tiles are
interleaved, so that one pass over the links serves both.
"""

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import Lanes, add_to, helper, load, repeat, store

ROWS_PER_FOUR = 18
SPARE_ROWS = 32  # after a tree of patches, one for each of its levels
# What is kept for each class and column, over the units with a lag.
MEAN, MEAN_LAG, SQUARES, SQUARES_LAG, PRODUCTS, MEAN_LAG_OF_SQUARES = range(6)
# The columns of a table of lags. A lag's rows start where the previous one's stop. It
# serves SIZE units from UNIT on, whose own values add up in the row OWN.
UNIT, CLASS, NEIGHBOURS, PAIRS, SIZE, OWN, COLUMNS = range(7)
CARRIED = 0  # as a size: it is a part of later lags, and is left for them in OWN


def branch_length(n: int) -> int:
    """The longest aligned run of fours that is sure to be a branch of the tree."""
    return 1 << max(n.bit_length() - 7, 0)


def four_count(n: int) -> int:
    """Q, rounded up to whole branches."""
    return -(-n // (4 * branch_length(n))) * branch_length(n)


@kernel
def fill_tree(sums: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """As ``fill_sums``, for links between patches, which need no masks.

    The tree goes on past the fours: row 2Q + i is pair i, and 4Q + i is unit i.
    """
    leaves = (len(sums) // 2 - SPARE_ROWS) // 2
    for unit in range(first.shape[1]):
        patch = leaves + unit
        for column in range(len(first)):
            sums[2 * patch, column] = first[column, unit]
        for column in range(len(second)):
            sums[2 * patch + 1, column] = second[column, unit]
        # A patch is added up once its last unit is in, while its halves are in cache.
        while patch > 1 and (patch & 1 or unit == first.shape[1] - 1):
            patch >>= 1
            for side in range(2):
                below = 4 * patch + side
                store(sums, 2 * patch + side, load(sums, below) + load(sums, below + 2))


@kernel
def fill_sums(sums: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Make the tables of two tiles, which have a row a column."""
    fours = len(sums) // (2 * ROWS_PER_FOUR)
    n = first.shape[1]
    for unit in range(n):
        base, bit = 2 * (2 * fours + 16 * (unit >> 2)), 2 << (unit & 3)
        for column in range(len(first)):
            sums[base + bit, column] = first[column, unit]
        for column in range(len(second)):
            sums[base + bit + 1, column] = second[column, unit]
        for row in range(2, bit):
            own = load(sums, base + bit + (row & 1))
            store(sums, base + bit + row, own + load(sums, base + row))
    for row in range(2 * fours):
        whole = 2 * (2 * fours + 16 * (row >> 1) + 15) + (row & 1)
        store(sums, 2 * fours + row, load(sums, whole))
    for row in range(2 * fours - 1, 1, -1):
        below = 2 * row - (row & 1)
        store(sums, row, load(sums, below) + load(sums, below + 2))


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
        sizes[np.uint32(classes[link] * units + origins[link] - first)] += 1
    masks = np.empty(len(origins), np.int32)
    tops = np.zeros(len(sizes), np.int64)
    latest = np.full(len(sizes), -1, np.int32)  # at first a mask that matches no four
    end, count = 0, 0
    for lag in range(len(sizes)):
        tops[lag] = end
        end += sizes[lag]
        count += sizes[lag] > 0
    for link in range(len(origins)):
        own = np.uint32(classes[link] * units + origins[link] - first)
        four, previous = targets[link] >> 2, latest[own]
        same = previous >> 4 == four
        tops[own] += 1 - same
        latest[own] = previous * same | four << 4 | 1 << (targets[link] & 3)
        masks[np.uint32(tops[own] - 1)] = latest[own]

    lags = np.empty((count, COLUMNS), np.int32)
    rows = np.empty(len(origins) + count, np.uint32)
    top, at, end = 0, 0, 0
    for lag in range(len(sizes)):
        start, end, bottom = end, end + sizes[lag], top
        if sizes[lag] == 0:
            continue
        for place in range(start, tops[lag]):
            mask = masks[place]
            row = 2 * fours + mask
            if mask & 15 == 15:
                row = fours + (mask >> 4)
                while row & 1 and top > bottom and rows[top - 1] == 2 * (row - 1):
                    row, top = row >> 1, top - 1
            rows[top] = 2 * row  # among the interleaved rows
            top += 1
        if top & 1:  # rows are read in pairs, and row 0 is zero
            rows[top] = 0
            top += 1
        lags[at, UNIT], lags[at, CLASS] = first + lag % units, lag // units
        lags[at, NEIGHBOURS], lags[at, PAIRS] = sizes[lag], (top - bottom) // 2
        lags[at, SIZE] = 1
        unit = lags[at, UNIT]
        lags[at, OWN] = 2 * fours + 16 * (unit >> 2) + (1 << (unit & 3))
        at += 1
    return lags, rows[:top]


@kernel
def accumulate(
    sums: np.ndarray,
    lags: np.ndarray,
    rows: np.ndarray,
    moments: np.ndarray,
    centred: bool,
) -> None:
    """Fill ``moments`` (by tile, six rows a class) for the values and their mean lags.

    Welford's updates keep their digits where a ring's units barely differ. If not
    ``centred``, the means stay zero and only the products are summed.
    """
    leaves, classes = (len(sums) // 2 - SPARE_ROWS) // 2, len(moments) // 12
    seen = np.zeros(classes)
    stop = np.uint64(0)
    for lag in range(len(lags)):
        group, own = lags[lag, CLASS], 2 * lags[lag, OWN]
        start, stop = stop, stop + np.uint64(lags[lag, PAIRS])
        first, second = _totals(sums, rows, start, stop)
        weight = repeat(1 / lags[lag, NEIGHBOURS])
        if lags[lag, SIZE] == CARRIED:
            store(sums, own, first)
            store(sums, own + 1, second)
            continue
        if not centred:
            at = 6 * group + PRODUCTS
            add_to(moments, at, load(sums, own) * weight * first)
            add_to(moments, at + 6 * classes, load(sums, own + 1) * weight * second)
            continue
        for unit in range(lags[lag, UNIT], lags[lag, UNIT] + lags[lag, SIZE]):
            if lags[lag, SIZE] > 1:  # only in a tree of patches
                own = 2 * (leaves + unit)
            seen[group] += 1
            share, rest = repeat(1 / seen[group]), repeat(1 - 1 / seen[group])
            for side in range(2):
                at, total = 6 * (side * classes + group), second if side else first
                step = load(sums, own + side) - load(moments, at + MEAN)
                step_lag = total * weight - load(moments, at + MEAN_LAG)
                add_to(moments, at + MEAN, step * share)
                add_to(moments, at + MEAN_LAG, step_lag * share)
                add_to(moments, at + SQUARES, step * step * rest)
                add_to(moments, at + SQUARES_LAG, step_lag * step_lag * rest)
                add_to(moments, at + PRODUCTS, step * step_lag * rest)


@helper
def _totals(
    sums: np.ndarray, rows: np.ndarray, start: np.uint64, stop: np.uint64
) -> tuple[Lanes, Lanes]:
    """The sum of some pairs of rows, in each table."""
    one, two = np.uint64(1), np.uint64(2)  # unsigned positions need no test of sign
    first, second = repeat(0.0), repeat(0.0)
    for pair in range(start, stop):
        p, q = np.int64(rows[two * pair]), np.int64(rows[two * pair + one])
        first = first + (load(sums, p) + load(sums, q))
        second = second + (load(sums, p + 1) + load(sums, q + 1))
    return first, second
