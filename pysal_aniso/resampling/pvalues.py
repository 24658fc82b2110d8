"""P-values from simulated draws."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


def simulated_p(
    observed: ArrayLike, draws: ArrayLike, alternative: str = "two-sided"
) -> np.ndarray:
    """(count + 1) / (draws + 1) along the first axis of ``draws``, ties counted.

    ``alternative`` is "greater", "less" or "two-sided", which doubles the smaller
    tail and caps it at one. NaN draws are left out. The p-value is NaN where the
    statistic is, or where no draw is defined.
    """
    observed, draws = np.asarray(observed, dtype=float), np.asarray(draws, dtype=float)
    total, sizes = np.full(draws.shape[1:], len(draws)), np.abs(draws)
    largest = sizes.max(axis=0, initial=0)
    if not np.isfinite(largest).all():
        total = total - np.isnan(draws).sum(axis=0)
        largest = np.where(sizes < np.inf, sizes, 0).max(axis=0)
    # Equal statistics summed in another order differ in their last digits.
    slack = 1e-11 * largest
    greater = ((draws >= observed - slack).sum(axis=0) + 1) / (total + 1)
    less = ((draws <= observed + slack).sum(axis=0) + 1) / (total + 1)
    both = np.minimum(2 * np.minimum(greater, less), 1)
    p = {"greater": greater, "less": less, "two-sided": both}[alternative]
    return np.where(np.isnan(observed) | (total == 0), np.nan, p)


def false_discovery(p_values: np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg adjusted p-values over the entries that are not NaN."""
    adjusted = np.array(p_values, dtype=float)
    tested = ~np.isnan(adjusted)
    if tested.any():
        adjusted[tested] = stats.false_discovery_control(adjusted[tested])
    return adjusted
