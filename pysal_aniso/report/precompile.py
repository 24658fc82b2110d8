"""Compile the slowest kernels of a report, in the order in which it needs them.

A report runs this module in a second process while it compiles its other kernels.
"""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from pysal_aniso.explore import lags
from pysal_aniso.sparse import gram, numeric, ordering
from pysal_aniso.sparse.symbolic import Blocks, Entries


def calls() -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each kernel, with arguments of the types that it is given."""
    wide, narrow = np.empty(0, np.int64), np.empty(0, np.int32)
    vector, matrix, room = (np.empty((0,) * axes) for axes in (1, 2, 3))
    blocks = Blocks(wide, wide, wide, wide, narrow, wide, wide, narrow)
    first, last = (blocks, Entries(wide, wide), vector), (wide, room)
    pairs = gram.Pairs(wide, wide, np.empty(0, np.uint32))
    yield ordering.minimum_fill, (wide, narrow, 1.0)
    yield numeric.factorise, (*first, matrix, vector, 1.0, True, vector, vector, *last)
    yield numeric.select_inverse, (*first, vector, vector, vector, *last)
    yield numeric.solve, (blocks, vector, matrix, vector, True)
    yield numeric.second_traces, (*first, matrix, wide, vector, matrix, *last)
    yield gram.pair_cells, (blocks, wide, wide, wide, narrow)
    yield gram.contract, (pairs, vector, matrix, matrix, 1)
    table, rows = np.empty((0, 0), np.int32), np.empty(0, np.uint16)
    yield lags.cover, (1, 1, narrow, narrow, narrow, 1, 1)
    yield lags.fill_sums, (matrix, matrix, matrix)
    yield lags.accumulate, (matrix, table, rows, matrix, True)


if __name__ == "__main__":
    for kernel, arguments in calls():
        kernel.compile(tuple(map(numba.typeof, arguments)))
