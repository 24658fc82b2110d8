"""Tests of dependence in least-squares residuals, as spreg defines them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr


class Diagnostics(NamedTuple):
    logll: float
    moran: float
    moran_mean: float
    moran_variance: float
    multipliers: dict[str, float]  # LM statistics, each with one degree of freedom

    @property
    def moran_p(self) -> float:
        z = (self.moran - self.moran_mean) / np.sqrt(self.moran_variance)
        return float(2 * ndtr(-abs(z)))


def diagnose(
    y: np.ndarray, x: np.ndarray, w: csr_array, offset: np.ndarray | float = 0.0
) -> Diagnostics:
    """All is taken in an orthonormal basis, so the scale of x costs no digits."""
    (n, k), q = x.shape, np.linalg.qr(x)[0]
    u = y - offset - q @ (q.T @ (y - offset))
    both, sig2, lagged = w + w.T, u @ u / n, w @ (y - u)
    trace, spread = both.multiply(both).sum() / 2, both @ q / 2
    error, lag = u @ (w @ u) / sig2, u @ (w @ y) / sig2
    left = np.linalg.norm(lagged - q @ (q.T @ lagged))
    # If W X beta lies among the regressors, the two alternatives are alike at zero.
    extra = left**2 / sig2 if left > 1e-9 * np.linalg.norm(lagged) else np.nan
    share = trace / (trace + extra)
    multipliers = {
        "LM error": error**2 / trace,
        "LM lag": lag**2 / (trace + left**2 / sig2),
        "robust LM error": (error - share * lag) ** 2 / (trace * (1 - share)),
        "robust LM lag": (lag - error) ** 2 / extra,
    }
    inner, scale = q.T @ spread, n / w.sum() / (n - k)
    square = trace + 2 * (inner**2).sum() - 4 * (spread**2).sum()
    variance = scale**2 * ((n - k) * square - 2 * inner.trace() ** 2) / (n - k + 2)
    logll = -n / 2 * (np.log(2 * np.pi * sig2) + 1)
    moran = error / w.sum(), -scale * inner.trace(), variance
    return Diagnostics(logll, *moran, multipliers)
