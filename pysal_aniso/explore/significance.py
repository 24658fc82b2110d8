"""Envelopes and p-values for a family of statistics that share their draws."""

import warnings

import numpy as np

from ..simulation.pvalues import simulated_p


def summarise(values: np.ndarray) -> dict[str, np.ndarray]:
    """Compare row 0 of ``values`` with the draws in the other rows, by column."""
    observed, draws = values[0], values[1:]
    names = "ci_lower", "ci_upper", "mean", "spread", "p_sim", "p_adjusted"
    if not len(draws):
        return {name: np.full(len(observed), np.nan) for name in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an empty ring is all NaN
        lower, upper = np.nanquantile(draws, [0.025, 0.975], axis=0)
        mean, spread = np.nanmean(draws, axis=0), np.nanstd(draws, axis=0)
        # With the data among them, all rows are treated alike, so the test is exact.
        centre, scale = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    # A statistic that no draw can move is not evidence, whatever its rounding.
    fixed = scale <= 1e-11 * np.maximum(np.abs(centre), 1e-3)
    scores = np.abs(values - centre) / np.where(fixed, np.inf, scale)
    p_sim = simulated_p(observed, draws)
    p_sim[fixed & ~np.isnan(p_sim)] = 1
    scores[:, np.isnan(observed)] = np.nan
    largest = np.fmax.reduce(scores[1:], axis=1, keepdims=True)
    # A two-sided p_sim can be the larger, and adjusting must never lower a p-value.
    p_adjusted = np.maximum(simulated_p(scores[0], largest, "greater"), p_sim)
    return dict(zip(names, (lower, upper, mean, spread, p_sim, p_adjusted)))
