"""A fit to counts or proportions, on the scale of the response."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysal_aniso.regression.design.families import Counts, Predictor

from .coefficients import critical_value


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


def rate_table(counts: Counts, eta: Predictor, alpha: float = 0.05) -> pd.DataFrame:
    """Each fitted unit's smoothed rate, in the order of ``counts``."""
    own = eta.plus(-counts.log_exposure)
    table = response_table(counts, own, alpha, "rate")
    excess = own.mean - counts.link(counts.overall_rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        table["exceedance"] = ndtr(excess / np.sqrt(own.variance))
    table["raw"] = counts.y / counts.exposure
    return table
