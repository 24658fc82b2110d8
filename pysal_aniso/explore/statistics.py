"""Moran, Geary and Pearson statistics from the moments of a sweep."""

import numpy as np

from .lags import MEAN, MEAN_LAG, SQUARES
from .sweep import BandMoments

STATISTIC_NAMES = {"moran": "Moran's I", "geary": "Geary's C", "pearson": "Pearson's r"}


def statistic_values(
    statistic: str, moments: BandMoments, n: int, zero: np.ndarray | None
) -> np.ndarray:
    """The statistic of each column (a row) in each class; NaN where undefined.

    ``zero`` is the lag that Pearson's r gives an isolate, as a z-score.
    """
    if statistic == "pearson":
        values = _pearson(moments if zero is None else _with_isolates(moments, n, zero))
    else:
        mean, mean_lag, squares, _, products, mean_lag_of_squares = moments.values
        # Rows sum to one and z'z is n, so Moran's I is a plain mean over units.
        units = np.maximum(moments.units, 1)
        values = products / units + mean * mean_lag
        if statistic == "geary":
            differences = squares / units + mean**2 + mean_lag_of_squares - 2 * values
            values = np.maximum(differences, 0) * (n - 1) / (2 * n)
    return np.where(moments.units > 0, values, np.nan)


def under_independence(statistic: str, n: int) -> float:
    """The mean under permutation: exact, but for Pearson's r in large samples only."""
    return {"moran": -1 / (n - 1), "geary": 1.0, "pearson": 0.0}[statistic]


def _pearson(moments: BandMoments) -> np.ndarray:
    _, _, squares, squares_lag, products, _ = moments.values
    # Z-scores that differ by less than this are equal but for rounding.
    varies = np.minimum(squares, squares_lag) > moments.units * 1e-26
    scale = np.sqrt(np.where(varies, squares * squares_lag, np.nan))
    return np.clip(products / scale, -1, 1)


def _with_isolates(moments: BandMoments, n: int, zero: np.ndarray) -> BandMoments:
    """Add the isolates, whose own moments are what the others leave of the total."""
    others, mean = moments.units, moments.values[MEAN]
    isolates = n - others
    values = np.zeros_like(moments.values)
    values[MEAN] = -others * mean / np.maximum(isolates, 1)
    values[MEAN_LAG] = np.reshape(zero, (-1, 1))
    left = n - moments.values[SQUARES] - others * mean**2 - isolates * values[MEAN] ** 2
    values[SQUARES] = np.maximum(left, 0) * (isolates > 0)
    return moments.merge(BandMoments(np.zeros_like(isolates), isolates, values))
