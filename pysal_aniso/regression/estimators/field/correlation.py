"""The Matern correlation, and the metric in which its distances are taken."""

from functools import lru_cache

import numpy as np
from scipy.special import digamma, gammainccinv, gammaincinv, gammaln

# The table covers squared distances from 2**LOWEST to 2**HIGHEST ranges, and cuts each
# doubling into 2**BITS equal pieces. So the bits of a float say which piece it is in.
LOWEST, HIGHEST, BITS = -64, 14, 7


def _mixture(smoothness: float) -> tuple[np.ndarray, np.ndarray]:
    """Rates, and their weights in the correlation and in its slope by log smoothness.

    The correlation is the mean of exp(-2 d^2 / G), for a gamma variable G with mean 1
    and shape ``smoothness``. Unlike the Bessel function, this never overflows.
    """
    nu = smoothness
    low = np.log(max(gammaincinv(nu, 1e-17) / nu, 2.0 ** (LOWEST - 5)))
    high = np.log(gammainccinv(nu, 1e-17) / nu)
    logs, step = np.linspace(low, high, 60 + int(3 * (high - low)), retstep=True)
    bend = nu * (logs - np.expm1(logs))
    weights = np.exp(bend)
    if nu > 1:
        weights /= weights.sum()
    else:  # the grid leaves out rates so high that they act at distance 0 alone
        weights *= step * np.exp(nu * np.log(nu) - nu - gammaln(nu))
    change = weights * (bend + nu * (np.log(nu) - digamma(nu)))
    return 2 * np.exp(-logs), np.column_stack([weights, change])


def correlation(distance: np.ndarray, smoothness: float) -> np.ndarray:
    """The field's correlation at positive distances, measured in ranges."""
    rates, weights = _mixture(smoothness)
    return np.exp(-np.multiply.outer(distance**2, rates)) @ weights[:, 0]


@lru_cache(maxsize=16)
def spline_table(smoothness: float) -> np.ndarray:
    """Cubic pieces of the correlation, then of its slope by log smoothness.

    The shape is (2, pieces, 4). The first piece is for one place, and the last for
    all distances beyond the table. The error is about 1e-12.
    """
    rates, weights = _mixture(smoothness)
    within = 1 + np.arange(2**BITS) / 2**BITS
    knots = np.append(np.outer(2.0 ** np.arange(LOWEST, HIGHEST), within), 2.0**HIGHEST)
    decay = np.outer(knots, -rates)
    np.exp(np.maximum(decay, -100, out=decay), out=decay)
    values, slopes = (decay @ weights).T, -(decay @ (weights * rates[:, None])).T
    rise, width = np.diff(values), np.diff(knots)
    start, end = slopes[:, :-1] * width, slopes[:, 1:] * width
    pieces = np.zeros((2, len(knots) + 1, 4))
    pieces[0, 0, 0] = 1
    cubic = values[:, :-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise
    pieces[:, 1:-1] = np.stack(cubic, axis=-1)
    return pieces


def locate_in_table(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The piece of each squared distance, how far into it, and its binary exponent."""
    mantissa, exponent = np.frexp(np.maximum(squares, 2.0 ** (LOWEST - 1)))
    t, within = np.modf((2 * mantissa - 1) * 2**BITS)
    at = ((exponent - 1 - LOWEST) << BITS) + within.astype(int) + 1
    return at.clip(0, ((HIGHEST - LOWEST) << BITS) + 1), t, exponent


def tabulated(squares: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation at many squared distances, measured in ranges."""
    at, t, _ = locate_in_table(squares)
    c0, c1, c2, c3 = np.moveaxis(spline_table(smoothness)[0].take(at, axis=0), -1, 0)
    return c0 + t * (c1 + t * (c2 + t * c3))


def stretch(shape: np.ndarray) -> np.ndarray:
    """expm([[a, b], [b, -a]] / 2), which makes the range ellipse a circle."""
    (a, b), size = shape, np.hypot(*shape)
    odd = np.sinh(size / 2) / size if size else 0.0
    return np.cosh(size / 2) * np.eye(2) + odd * np.array([[a, b], [b, -a]])


def ratio_between(first: np.ndarray, second: np.ndarray) -> float:
    """The ratio of one ellipse, on the map where the other is a circle."""
    return float(np.linalg.cond(stretch(second) @ stretch(-first)))


def stretch_slopes(shape: np.ndarray) -> np.ndarray:
    """How a change of ``shape`` acts as a further shape on the stretched map."""
    size = np.hypot(*shape)
    if not size:
        return np.eye(2)
    along = np.outer(shape, shape) / size**2
    return along + (np.eye(2) - along) * np.sinh(size) / size
