"""A fit to counts or proportions, on the scale of the response."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from pysal_aniso.regression.design.families import Counts, Predictor

from .coefficients import critical_value

_WIDE, _NODES = 2.0, 601  # a variance of eta; and the nodes that then stand for it


def response_table(
    counts: Counts, eta: Predictor, alpha: float, name: str
) -> pd.DataFrame:
    """The mean of the inverse link under ``name``, with its error and interval."""
    mean, variance = counts.moments(eta)
    margin = critical_value(alpha) * np.sqrt(eta.variance)
    return pd.DataFrame(
        {
            name: mean,
            "std_err": np.sqrt(variance),
            "ci_lower": counts.inverse_link(eta.mean - margin),
            "ci_upper": counts.inverse_link(eta.mean + margin),
        }
    )


def marginal_table(
    counts: Counts, trend: Predictor, spread: np.ndarray
) -> pd.DataFrame:
    """The mean over a latent variance ``spread``, with the error of the trend alone."""

    def mean(errors: float) -> np.ndarray:
        eta = trend.mean + errors * np.sqrt(trend.variance)
        return counts.moments(Predictor(eta, spread))[0]

    z, small = critical_value(0.05), 1e-4
    return pd.DataFrame(
        {
            "prediction": mean(0),
            "std_err": (mean(small) - mean(-small)) / (2 * small),
            "ci_lower": mean(-z),
            "ci_upper": mean(z),
        }
    )


def rate_table(
    counts: Counts, eta: Predictor, given_others: Callable[[], Predictor], alpha: float
) -> pd.DataFrame:
    """Each fitted unit's smoothed rate, in the order of ``counts``."""
    own = eta.plus(-counts.log_exposure)
    table = response_table(counts, own, alpha, "rate")
    excess = own.mean - counts.link(counts.overall_rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        table["exceedance"] = ndtr(excess / np.sqrt(own.variance))
    # A count cuts off the upper tail of its rate, which a wide lognormal does not know.
    wide = np.flatnonzero(eta.variance > _WIDE)
    if counts.family == "poisson" and len(wide):
        prior = given_others()
        for rows in np.array_split(wide, 1 + len(wide) // 10_000):
            part = Predictor(prior.mean[rows], prior.variance[rows])
            level = counts.overall_rate
            table.iloc[rows] = _by_quadrature(counts.take(rows), part, level, alpha)
    table["raw"] = counts.y / counts.exposure
    return table


def _by_quadrature(
    counts: Counts, prior: Predictor, level: float, alpha: float
) -> np.ndarray:
    """The same columns, from the exact likelihood of each unit's own count."""
    z = np.linspace(-6, 6, _NODES)[:, None]
    eta = prior.mean + z * np.sqrt(prior.variance)
    weights = softmax(counts.log_density(eta) - z**2 / 2, axis=0)
    rates = counts.inverse_link(eta - counts.log_exposure)
    mean = (weights * rates).sum(axis=0)
    std_err = np.sqrt((weights * (rates - mean) ** 2).sum(axis=0))
    below, units = weights.cumsum(axis=0), np.arange(len(mean))
    ends = [
        rates[(below > share).argmax(0), units] for share in (alpha / 2, 1 - alpha / 2)
    ]
    return np.column_stack([mean, std_err, *ends, (weights * (rates > level)).sum(0)])
