"""``conditionals`` in plain NumPy, so that a few places need no compiler."""

import numpy as np

from .correlation import BITS, locate_in_table


def condition_few(
    values: np.ndarray,
    points: np.ndarray,
    noise: float,
    pieces: np.ndarray,
    parameters: int,
) -> tuple[np.ndarray, ...]:
    """Both arrays are by place, then by neighbour, with the place itself last."""
    x, y = np.moveaxis(points[:, :, None] - points[:, None], -1, 0)
    covariance, rate, change = _look_up(x * x + y * y, pieces)
    unit = np.eye(points.shape[1])
    nugget = values[..., -1:] * unit
    try:
        covariance = covariance * (1 - unit) + unit + noise * nugget
        inverse = np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        inverse = np.full_like(nugget, np.nan)
    u = inverse[:, -1]
    slopes = (
        -2 * rate * (x * x + y * y),
        nugget,
        rate * (x * x - y * y),
        2 * rate * x * y,
    )
    z = (inverse @ (np.array([*slopes, change])[:parameters] @ u[..., None]))[..., 0]
    halved = z.copy()
    halved[..., -1] /= 2
    filters = np.concatenate([u[None], (halved[:, :, None] @ inverse)[:, :, 0]])
    filtered = np.einsum("jpi,pic->jcp", filters, values[..., :-1])
    information = np.einsum("jpi,kpi->jk", halved, z)
    return 1 / u[:, -1], halved[..., -1], filtered[0], filtered[1:], information


def _look_up(squares: np.ndarray, pieces: np.ndarray) -> tuple[np.ndarray, ...]:
    """Correlations, and their slopes by squared distance and by log smoothness."""
    at, t, exponent = locate_in_table(squares)
    found = pieces.take(at, axis=1)
    c0, c1, c2, c3 = np.moveaxis(found, -1, 0)
    value, change = c0 + t * (c1 + t * (c2 + t * c3))
    rate = np.ldexp(c1[0] + t * (2 * c2[0] + 3 * t * c3[0]), BITS + 1 - exponent)
    return value, rate, change
