"""Envelopes and p-values for a family of statistics that share their draws."""

import numpy as np

from pysal_aniso.resampling.pvalues import simulated_p


def summarise(values: np.ndarray) -> dict[str, np.ndarray]:
    """Compare row 0 of ``values`` with the draws in the other rows, by column."""
    observed, draws = values[0], values[1:]
    names = "ci_lower", "ci_upper", "mean", "spread", "p_sim", "p_adjusted"
    if not len(draws):
        return {name: np.full(len(observed), np.nan) for name in names}
    empty = np.isnan(draws).all(axis=0)  # numpy would warn of such a column
    filled, blank = np.where(empty, 0, values), np.where(empty, np.nan, 0)
    lower, upper = np.nanquantile(filled[1:], [0.025, 0.975], axis=0) + blank
    mean, spread = (f(filled[1:], axis=0) + blank for f in (np.nanmean, np.nanstd))
    # With the data among them, all rows are treated alike, so the test is exact.
    centre, scale = (f(filled, axis=0) + blank for f in (np.nanmean, np.nanstd))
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
