"""Each place given its neighbours: the kernel of the likelihood and of kriging.

It works on ``TILE`` places at once. A neighbourhood's covariance is C = L L', with the
place itself last, so the last row u of the inverse of L makes its innovation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pysal_aniso._kernels.compiling import FEW_UNITS, inner_kernel, kernel
from pysal_aniso._kernels.simd import (
    TILE,
    add_to,
    helper,
    load,
    look_up,
    prefetch,
    repeat,
    store,
)
from pysal_aniso._kernels.threads import together

from .correlation import BITS, HIGHEST, LOWEST
from .few_places import condition_few

RANGE, NUGGET, A, B, SMOOTHNESS = range(5)  # log range, ..., log smoothness
CHUNK = 2048  # places, at most
_SHIFT = 52 - BITS
_BEFORE_TABLE = ((1023 + LOWEST) << BITS) - 1
_LAST_PIECE = ((HIGHEST - LOWEST) << BITS) + 1
_FAR = 1e6  # ranges; an absent neighbour is put where nothing is correlated with it

Value = TypeVar("Value")


def by_chunks(work: Callable[[slice], Value], size: int) -> list[Value]:
    """``work`` on runs of about equal length, in threads if there are several."""
    # They depend on the size alone, so that sums do not depend on the threads.
    count = 2 * -(-size // (2 * CHUNK)) if size > CHUNK else 1
    step = TILE * -(-size // (TILE * count)) or 1
    chunks = [slice(at, min(at + step, size)) for at in range(0, size, step)]
    return together(*(partial(work, chunk) for chunk in chunks))


class Conditionals(NamedTuple):
    """For a field of variance 1. The last axis is that of the places.

    With residuals r, the score of parameter j is
    ``innovations(r) * slopes[j](r) / variance - spread_slopes[j]``.
    """

    spread: np.ndarray  # the conditional standard deviation
    spread_slopes: np.ndarray  # of its logarithm, by parameter
    innovations: np.ndarray  # by column of the data
    slopes: np.ndarray  # by parameter and column
    information: np.ndarray  # expected, summed over the places


def conditionals(
    own: np.ndarray,
    data: np.ndarray,
    neighbours: np.ndarray,
    offsets: np.ndarray,
    metric: np.ndarray,
    noise: float,
    pieces: np.ndarray,
    parameters: int,
) -> Conditionals:
    """Condition the rows ``own`` on the rows of ``data`` that ``neighbours`` lists.

    The last column of both is the share of the nugget ``noise`` that a row has.
    ``metric`` takes ``offsets`` to ranges. Slopes are for the first ``parameters``.
    """
    size, columns = len(own), own.shape[1] - 1
    if max(size, len(data)) <= FEW_UNITS:
        present = (neighbours >= 0)[..., None]
        far = _FAR * np.arange(1, present.shape[1] + 1)[:, None]
        points = np.where(present, offsets @ metric.T, far)
        values = np.concatenate([data[neighbours] * present, own[:, None]], axis=1)
        points = np.pad(points, ((0, 0), (0, 1), (0, 0)))
        return Conditionals(*condition_few(values, points, noise, pieces, parameters))
    tiles = -(-size // TILE)
    spreads = np.empty(((1 + parameters) * tiles, TILE))
    filtered = np.empty(((1 + parameters) * columns * tiles, TILE))
    products = np.zeros((parameters**2, TILE))
    given = own, data, neighbours, offsets, metric, noise, pieces, parameters
    _condition(*given, spreads, filtered, products)
    spreads = spreads.reshape(1 + parameters, -1)[:, :size]
    filtered = filtered.reshape(1 + parameters, columns, -1)[..., :size]
    information = products.sum(axis=1).reshape(parameters, parameters)
    return Conditionals(spreads[0], spreads[1:], filtered[0], filtered[1:], information)


@helper
def _rows(count: int) -> np.ndarray:
    """Zeros whose rows start on a cache line."""
    flat = np.zeros((count + 1) * TILE)
    skip = (64 - np.int64(flat.ctypes.data) % 64) % 64 // 8
    return flat[skip : skip + count * TILE].reshape(count, TILE)


@helper
def _row(i: int) -> int:
    """Where row i of a packed lower triangle starts."""
    return i * (i + 1) // 2


@kernel
def _condition(
    own: np.ndarray,
    data: np.ndarray,
    neighbours: np.ndarray,
    offsets: np.ndarray,
    metric: np.ndarray,
    noise: float,
    pieces: np.ndarray,
    parameters: int,
    spreads: np.ndarray,
    filtered: np.ndarray,
    products: np.ndarray,
) -> None:
    size, most = len(own), neighbours.shape[1] + 1
    tiles, columns = (size + TILE - 1) // TILE, own.shape[1] - 1
    east, north, values = _rows(most), _rows(most), _rows((columns + 1) * most)
    factor, slope, change = _rows(_row(most)), _rows(_row(most)), _rows(_row(most))
    vectors = _rows(6 * most)  # u, then one for each parameter
    in_table = np.empty(_row(most) * TILE, np.int64)
    for tile in range(tiles):
        # Later places have no fewer neighbours than earlier ones.
        last, final = most - 1, min(size, (tile + 1) * TILE) - 1
        while last and neighbours[final, last - 1] < 0:
            last -= 1
        m = last + 1
        values[:] = 0
        for lane in range(TILE):
            at = tile * TILE + lane
            for i in range(last):
                if at < size and neighbours[at, i] >= 0:
                    x, y = offsets[at, i, 0], offsets[at, i, 1]
                    east[i, lane] = metric[0, 0] * x + metric[0, 1] * y
                    north[i, lane] = metric[1, 0] * x + metric[1, 1] * y
                    for c in range(columns + 1):
                        values[c * m + i, lane] = data[neighbours[at, i], c]
                else:
                    east[i, lane], north[i, lane] = _FAR * (i + 1), _FAR
            east[last, lane] = north[last, lane] = 0
            for c in range(columns + 1 if at < size else 0):
                values[c * m + last, lane] = own[at, c]

        # The next tile's neighbours are all over memory, so fetch them meanwhile.
        for at in range(final + 1, min(size, final + 1 + TILE)):
            for i in range(most - 1):
                prefetch(data, neighbours[at, i] * (columns + 1))
                prefetch(data, neighbours[at, i] * (columns + 1) + columns)
        _correlate(east, north, m, pieces, parameters, in_table, factor, slope, change)
        for i in range(m):
            share = load(values, columns * m + i)
            store(factor, _row(i) + i, repeat(1.0) + repeat(noise) * share)
        _factorise(factor, m)
        for lane in range(TILE):
            spreads[tile, lane] = 1 / factor[_row(last) + last, lane]
        vectors[:] = 0
        store(vectors, last, repeat(1.0))
        _solve_transposed(factor, m, vectors, 0)

        if parameters:
            _differentiate(east, north, m, slope, change, parameters, vectors)
            for i in range(m):
                share = load(values, columns * m + i)
                store(vectors, (1 + NUGGET) * m + i, share * load(vectors, i))
        for j in range(1, 1 + parameters):
            _solve(factor, m, vectors, j * m)
            half = repeat(0.5) * load(vectors, j * m + last)
            store(spreads, j * tiles + tile, half)
        for j in range(1, 1 + parameters):
            half = load(spreads, j * tiles + tile)
            for k in range(1, 1 + parameters):
                total = _dot(vectors, j * m, vectors, k * m, last)
                total = total + half * load(vectors, k * m + last)
                add_to(products, (j - 1) * parameters + k - 1, total)
        for j in range(1 + parameters):
            if j:
                store(vectors, j * m + last, load(spreads, j * tiles + tile))
                _solve_transposed(factor, m, vectors, j * m)
            for c in range(columns):
                total = _dot(vectors, j * m, values, c * m, m)
                store(filtered, (j * columns + c) * tiles + tile, total)


@helper
def _dot(left: np.ndarray, i: int, right: np.ndarray, j: int, count: int) -> object:
    total = repeat(0.0)
    for k in range(count):
        total = total + load(left, i + k) * load(right, j + k)
    return total


@inner_kernel
def _correlate(
    east: np.ndarray,
    north: np.ndarray,
    m: int,
    pieces: np.ndarray,
    parameters: int,
    at: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
    change: np.ndarray,
) -> None:
    """Correlations, and their slopes by squared distance and by log smoothness."""
    for i in range(m):
        for j in range(i + 1):
            x, y = load(east, i) - load(east, j), load(north, i) - load(north, j)
            store(value, _row(i) + j, x * x + y * y)
    values, slopes = value.ravel(), slope.ravel()  # one long loop, which is vectorised
    for e in range(_row(m) * TILE):
        bits: Any = np.float64(values[e]).view(np.int64)
        at[e] = min(max((bits >> _SHIFT) - _BEFORE_TABLE, 0), _LAST_PIECE)
        # How far into its piece it is, and one over the width, a power of two.
        values[e] = (bits & ((1 << _SHIFT) - 1)) * 0.5**_SHIFT
        exponent = 2046 + BITS - max(bits >> 52, 1023 + LOWEST)
        slopes[e] = np.int64(exponent << 52).view(np.float64)
    of_value, of_change = pieces[0], pieces[1]
    for pair in range(_row(m)):
        t, narrowness = load(value, pair), load(slope, pair)
        c0, c1, c2, c3 = look_up(of_value, at, pair)
        store(value, pair, c0 + t * (c1 + t * (c2 + t * c3)))
        store(slope, pair, (c1 + t * (c2 + c2 + repeat(3.0) * t * c3)) * narrowness)
        if parameters > SMOOTHNESS:
            c0, c1, c2, c3 = look_up(of_change, at, pair)
            store(change, pair, c0 + t * (c1 + t * (c2 + t * c3)))


@inner_kernel
def _factorise(factor: np.ndarray, m: int) -> None:
    """Cholesky's factor in place, with the reciprocals of its diagonal."""
    for j in range(m):
        top = _row(j)
        store(
            factor, top + j, load(factor, top + j) - _dot(factor, top, factor, top, j)
        )
        for lane in range(TILE):
            factor[top + j, lane] = 1 / np.sqrt(factor[top + j, lane])
        for i in range(j + 1, m):
            rest = load(factor, _row(i) + j) - _dot(factor, _row(i), factor, top, j)
            store(factor, _row(i) + j, rest * load(factor, top + j))


@inner_kernel
def _solve(factor: np.ndarray, m: int, vectors: np.ndarray, at: int) -> None:
    for i in range(m):
        rest = load(vectors, at + i) - _dot(factor, _row(i), vectors, at, i)
        store(vectors, at + i, rest * load(factor, _row(i) + i))


@inner_kernel
def _solve_transposed(factor: np.ndarray, m: int, vectors: np.ndarray, at: int) -> None:
    for i in range(m - 1, -1, -1):
        solved = load(vectors, at + i) * load(factor, _row(i) + i)
        store(vectors, at + i, solved)
        for k in range(i):
            rest = load(vectors, at + k) - solved * load(factor, _row(i) + k)
            store(vectors, at + k, rest)


@inner_kernel
def _differentiate(
    east: np.ndarray,
    north: np.ndarray,
    m: int,
    slope: np.ndarray,
    change: np.ndarray,
    parameters: int,
    vectors: np.ndarray,
) -> None:
    """The slope of C by each parameter but the nugget, times u."""
    for i in range(m):
        for j in range(i):
            x, y = load(east, i) - load(east, j), load(north, i) - load(north, j)
            rate = load(slope, _row(i) + j)
            _spread(vectors, m, RANGE, i, j, repeat(-2.0) * rate * (x * x + y * y))
            if parameters > A:
                _spread(vectors, m, A, i, j, rate * (x * x - y * y))
                _spread(vectors, m, B, i, j, repeat(2.0) * rate * x * y)
            if parameters > SMOOTHNESS:
                _spread(vectors, m, SMOOTHNESS, i, j, load(change, _row(i) + j))


@helper
def _spread(
    vectors: np.ndarray, m: int, parameter: int, i: int, j: int, entry: object
) -> None:
    add_to(vectors, (1 + parameter) * m + i, entry * load(vectors, j))
    add_to(vectors, (1 + parameter) * m + j, entry * load(vectors, i))
