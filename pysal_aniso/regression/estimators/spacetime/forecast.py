"""Forecasts with intervals, and how they would have done."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pysal_aniso.resampling.growth import to_present_size

from .clock import Clock
from .estimator import LEAST_PERIODS, DynamicEstimate, Series, estimate
from .fit import analysed
from .gaps import carried_forward, share, unit_means
from .transition import lagged_columns

_SAMPLE = 100  # periods of residuals, for the correlation between units
_LONGEST_GAP = 50  # periods; a longer one is entered at the unit's latest value
_MOST_ORIGINS = 400


class Forecaster:
    """Runs an estimate forward from any period of a series, its own or a longer one.

    The error has four parts: the shocks to come, the unit effects, the coefficients,
    and the gaps in the last periods. Shocks are as the residuals are, whatever their
    variances and correlation.
    """

    def __init__(self, found: DynamicEstimate, series: Series) -> None:
        fitted, count = found.series, series.y.shape[1]
        self.found, self.lags, self.system = found, fitted.lags, fitted.system
        self.y = series.y - fitted.level(count)
        self.latest = carried_forward(self.y)
        # A regressor that is missing in the past counts as usual for its unit.
        means = found.centres[-1 - len(series.x) : -1]
        means = means @ fitted.patterns.basis(np.arange(count))
        self.x = np.where(np.isnan(series.x), means, series.x)
        self.offset = np.zeros_like(series.y)
        if series.offset is not None:
            known = ~np.isnan(series.offset)
            self.offset = np.where(
                known, series.offset, unit_means(series.offset, known)
            )
        used, residuals = fitted.used, found.residuals.copy()
        self._inverse = fitted.patterns.inverse(used, fitted.times)
        common = share(residuals.sum(axis=0), used.sum(axis=0))
        self.rows, self.carry = used.sum(axis=1), _carry(common)
        residuals[:, 1:] -= used[:, 1:] * self.carry * common[:-1]
        squares = share((residuals**2).sum(axis=0), used.sum(axis=0))
        residuals *= to_present_size(squares, fitted.times - fitted.times[-1])
        latest = np.flatnonzero(used.any(axis=0))[-_SAMPLE:]
        shocks = found.shocks.completed(residuals)[:, latest]
        shocks[~shocks.any(axis=1), 0] = 1
        self.df = self.rows - 1 - len(fitted.patterns)
        variance = share((residuals**2).sum(axis=1), self.df)
        # Scaled so that the sum of squares along a row is a variance.
        self.shocks = shocks * np.sqrt(variance / (shocks**2).sum(axis=1))[:, None]

    def _steps(
        self, origin: int, x: np.ndarray, offset: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The mean and the variance of each period after ``origin``."""
        found, lags, shocks = self.found, self.lags, self.shocks
        # Go back to where every unit that the model knows was last seen.
        since = np.isnan(self.y[self.rows > 0, origin::-1]).argmin(axis=1).max()
        start = max(origin + 1 - min(since, _LONGEST_GAP) - lags, lags)
        past = list(self.latest[:, start - lags : start].T)
        count, width = len(found.values), shocks.shape[1]
        # Slopes in the coefficients; errors of effects and of gaps; the next shock.
        errors = [np.zeros((len(shocks), count + 3 * width))]
        covariance, common, coming = found.covariance.matrix[:-1, :-1], 0.0, 0.0
        for t in range(start, origin + 1 + x.shape[-1]):
            ahead = t - origin - 1
            z = [lagged_columns(self.system, y) for y in reversed(past)]
            z.append(self.x[..., t] if ahead < 0 else x[..., ahead])
            shapes = found.series.patterns.basis(np.array([t]))[:, 0]
            centres = found.centres @ shapes
            effects = shocks * np.sqrt(self._inverse @ shapes @ shapes)[:, None]
            regressors = (np.concatenate(z) - centres[:-1]).T
            common *= self.carry
            mean = centres[-1] + regressors @ found.values + common
            mean += self.offset[:, t] if ahead < 0 else offset[:, ahead]
            error = found.transition(errors)
            slopes, of_effects, of_gaps, of_shock = np.split(
                error, count + width * np.arange(3), axis=1
            )
            slopes += regressors
            of_effects += effects
            if ahead < 0:
                seen = ~np.isnan(self.y[:, t])
                of_gaps += np.roll(shocks, t, axis=1)  # unrelated to the last period's
                common += (self.y[:, t] - mean)[seen].sum() / max(seen.sum(), 1)
                mean[seen], error[seen] = self.y[seen, t], 0
            else:
                carried = self.carry ** np.arange(1, ahead + 1)
                of_effects += carried.sum() * effects.mean(axis=0)
                of_shock += carried[-1] * shocks.mean(axis=0) if ahead else shocks
                coming += (of_shock**2).sum(axis=1)
                variance = (of_effects**2 + of_gaps**2).sum(axis=1) + coming
                variance += (slopes @ covariance * slopes).sum(axis=1)
                yield np.array([mean, variance])
            past, errors = [*past[1:], mean], [*errors, error][-lags:]

    def __call__(
        self, origin: int, x: np.ndarray, offset: np.ndarray, alpha: float
    ) -> np.ndarray:
        """Mean, standard error and limits, each units x the steps that ``x`` has.

        They are NaN for a unit with too few periods to have an effect.
        """
        steps = np.stack(list(self._steps(origin, x, offset)), axis=-1)
        steps[:, self.rows == 0] = np.nan
        level = self.found.series.level(origin + 1 + x.shape[-1])[:, origin + 1 :]
        mean, error = steps[0] + level, np.sqrt(steps[1])
        margin = stdtrit(self.df.clip(1), 1 - alpha / 2)[:, None] * error
        return np.array([mean, error, mean - margin, mean + margin])


def _carry(common: np.ndarray) -> float:
    """The share of the map's mean shock that lasts a period; zero unless clearly not.

    The coefficients rest on differences between units. The map as a whole may be more
    persistent than they are, and that would dominate the error of a forecast.
    """
    carry = share(common[1:] @ common[:-1], common @ common)
    return float(carry) if carry**2 * np.count_nonzero(common) > 4 else 0.0


def backtest(series: Series, clock: Clock, last: int, steps: int) -> pd.DataFrame:
    """Fit up to the period ``last``, and score forecasts from there on."""
    origins = np.arange(last, series.y.shape[1] - steps)
    origins = origins[:: -(-len(origins) // _MOST_ORIGINS)]
    outcome, early = series.y[:, origins + steps], series.during(slice(last + 1))
    if early.periods < LEAST_PERIODS:
        raise ValueError(
            f"A back-test needs {early.lags + LEAST_PERIODS} consecutive periods up to"
            " the split. Use a later split, or give more periods."
        )
    # The patterns and the velocity, too, are those of the early periods alone.
    travel = analysed(early, clock)
    links, fitted = travel.estimate, travel.estimate.series
    models = {"directional": travel.forecasting, "links": links}
    if travel.forecasting is links:
        del models["links"]
    models["isotropic"] = estimate(replace(fitted, terms=fitted.terms.isotropic))
    errors, covered = {}, {}
    for name, found in models.items():
        run = Forecaster(found, series.with_regressors(fitted.name_x))
        forecasts = []
        for origin in origins:
            ahead = slice(origin + 1, origin + 1 + steps)
            forecasts.append(run(origin, run.x[..., ahead], run.offset[:, ahead], 0.05))
        mean, _, lower, upper = np.stack([f[..., -1] for f in forecasts], axis=-1)
        errors[name] = outcome - mean
        covered[name] = (lower <= outcome) & (outcome <= upper)
    errors["no_change"] = outcome - carried_forward(series.y)[:, origins]
    scored = ~np.isnan(errors["directional"])
    if not scored.any():
        raise ValueError("Nothing was observed after the split. Choose an earlier one.")
    rows = {
        name: {
            "rmse": np.sqrt((error[scored] ** 2).mean()),
            "absolute_error": np.abs(error[scored]).mean(),
            "coverage": covered[name][scored].mean() if name in covered else np.nan,
            "forecasts": scored.sum(),
        }
        for name, error in errors.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")
