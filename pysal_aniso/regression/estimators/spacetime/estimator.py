"""Weighted least squares within units, corrected for bias, with errors by period."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso.sparse.matrices import stack
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.terms import Terms

from .bias import ExpectedScores, corrected
from .gaps import filled
from .patterns import Patterns
from .shocks import Shocks
from .transition import Transition, lagged_columns

LEAST_PERIODS = 3  # that can be explained by earlier ones


@dataclass(frozen=True, eq=False)
class Series:
    """The data and the model, in the order of the weights, at equal steps of time."""

    terms: Terms
    y: np.ndarray  # units x periods, with NaN in the gaps
    x: np.ndarray  # regressors x units x periods, likewise
    name_x: list[str]
    lags: int
    offset: np.ndarray | None = None  # like y; a regressor whose slope is 1
    patterns: Patterns = Patterns()  # of which each unit has its own, beside its effect
    upwind: sparse.csr_array | None = None  # one more term, beyond the links

    @cached_property
    def system(self) -> System:
        """The terms of the time lag."""
        if self.upwind is None:
            return self.terms.system
        return stack([*self.terms.system.terms, self.upwind])[0]

    @property
    def names(self) -> list[str]:
        """Of the coefficients of the lags and the regressors."""
        terms = ["own", *self.terms.names] + ["upwind"] * (self.upwind is not None)
        lags = range(1, self.lags + 1)
        return [f"{term}_lag{lag}" for lag in lags for term in terms] + self.name_x

    @cached_property
    def used(self) -> np.ndarray:
        """The cells after the first lags that have y, its own lags and x."""
        seen, lags = ~np.isnan(self.y), self.lags
        used = seen[:, lags:] & ~np.isnan(self.x[..., lags:]).any(axis=0)
        if self.offset is not None:
            used &= ~np.isnan(self.offset[:, lags:])
        for lag in range(1, lags + 1):
            used &= seen[:, lags - lag : -lag]
        # With fewer, a unit's effect and patterns would fit them exactly.
        return used & (used.sum(axis=1, keepdims=True) > 1 + len(self.patterns))

    @cached_property
    def _amounts(self) -> np.ndarray:
        times = np.arange(self.y.shape[1])
        return self.patterns.amounts(self.y, ~np.isnan(self.y), times)

    def level(self, periods: int) -> np.ndarray:
        """Each unit's mean and patterns in so many periods. y is measured from it."""
        return self._amounts @ self.patterns.basis(np.arange(periods))

    @property
    def times(self) -> np.ndarray:
        """Of the columns of ``used``."""
        return np.arange(self.lags, self.y.shape[1])

    @property
    def periods(self) -> int:
        """How many have a cell that is used."""
        return int(self.used.any(axis=0).sum())

    def with_regressors(self, names: list[str]) -> "Series":
        kept = [name in names for name in self.name_x]
        return replace(self, x=self.x[kept], name_x=list(names))

    def during(self, periods: slice) -> "Series":
        offset = None if self.offset is None else self.offset[:, periods]
        return replace(
            self, y=self.y[:, periods], x=self.x[..., periods], offset=offset
        )


@dataclass(frozen=True, eq=False)
class ByPeriod:
    """The covariance from scores summed within periods."""

    name: ClassVar[str] = "clustered by period"
    influence: np.ndarray  # of each period that is used
    df: int

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.influence.T @ self.influence


@dataclass(frozen=True, eq=False)
class DynamicEstimate:
    """What the estimator found."""

    series: Series
    values: np.ndarray  # for ``series.names``
    shocks: Shocks
    covariance: ByPeriod  # of the values, and then lambda
    centres: np.ndarray  # the patterns' amounts in each regressor, and last in y
    residuals: np.ndarray  # zero in the cells that are not used
    is_corrected: bool  # whether the correction of the bias was completed

    @cached_property
    def transition(self) -> Transition:
        system, lags = self.series.system, self.series.lags
        rows = self.values[: lags * (system.m + 1)].reshape(lags, -1)
        return Transition(system, rows)


def estimate(series: Series) -> DynamicEstimate:
    """Fit the model, or raise a ValueError that says why it cannot be."""
    terms, used = series.terms, series.used
    if series.periods < LEAST_PERIODS:
        raise ValueError(_too_short(series))
    columns, centres = _columns(series)
    _require_variation(series, columns, centres)

    shocks, white = Shocks(terms.neighbours.matrix, used), columns
    for _ in range(2):
        residuals = _residuals(columns, _least_squares(white)[0])
        shocks, lam_influence = shocks.fitted(residuals, terms.plain)
        white = np.array([shocks.whiten(column) for column in columns])
    start, normal = _least_squares(white)
    shapes = series.patterns.basis(series.times)
    expected = ExpectedScores(series.system, series.lags, columns, shocks, shapes)
    values, derivative, is_corrected = corrected(start, normal, expected)

    scores = np.einsum("kit,it->tk", white[:-1], _residuals(white, values))
    scores -= expected(values)
    influence = _influence(white[:-1], normal, scores) @ derivative.T
    influence = np.column_stack([influence, lam_influence])[used.any(axis=0)]
    influence -= influence.mean(axis=0)
    df = series.periods - 1
    # The unit means use up a period, and make the scores of the others alike.
    covariance = ByPeriod(influence * np.sqrt(df / max(df - len(shapes), 1)), df)
    residuals = _residuals(columns, values)
    return DynamicEstimate(
        series, values, shocks, covariance, centres, residuals, is_corrected
    )


def _too_short(series: Series) -> str:
    complete = ~np.isnan(series.y) & ~np.isnan(series.x).any(axis=0)
    run, longest = np.zeros(len(complete), int), 0
    for period in complete.T:
        run = (run + 1) * period
        longest = max(longest, run.max())
    several = series.lags > 1
    start = f"With {series.lags} lags, travel" if several else "Travel"
    return (
        f"{start} needs {series.lags + LEAST_PERIODS} consecutive periods, and there"
        f" {'is' if longest == 1 else 'are'} {longest}. Give more"
        f" periods{', or use fewer lags' if several else ''}."
    )


def residuals_at(series: Series, values: np.ndarray) -> np.ndarray:
    """What any coefficients leave unexplained; NaN in the cells that are not used."""
    return np.where(series.used, _residuals(_columns(series)[0], values), np.nan)


def _columns(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The lags, regressors and y less any offset: as deviations, and their centres."""
    terms, lags = series.terms, series.lags
    y = filled(series.y - series.level(series.y.shape[1]), terms)
    lagged = lagged_columns(series.system, y)
    earlier = [lagged[..., lags - lag : -lag] for lag in range(1, lags + 1)]
    response = y if series.offset is None else y - series.offset
    columns = np.concatenate([*earlier, series.x[..., lags:], response[None, :, lags:]])
    centres = series.patterns.amounts(columns, series.used, series.times)
    columns -= centres @ series.patterns.basis(series.times)
    return np.where(series.used, columns, 0), centres


def _require_variation(
    series: Series, columns: np.ndarray, centres: np.ndarray
) -> None:
    flat = columns.reshape(len(columns), -1).T
    sizes = np.linalg.norm(flat, axis=0)
    # What rounding leaves of a constant is no variation.
    floor = 1e-5 * np.linalg.norm(centres[..., 0], axis=1)
    if sizes[-1] <= 1e-13 * np.sqrt(np.nansum(series.y**2)):
        raise ValueError("Y does not change over time, so nothing in it can travel.")
    freedom = series.used.sum() - series.used.any(axis=1).sum()
    if freedom <= len(columns):
        what = "lags, terms" if series.lags > 1 else "terms"
        raise ValueError(
            f"There are too few observations for {len(columns)} coefficients and an"
            f" effect for each unit. Use fewer {what} or regressors."
        )
    keep = independent_columns(flat, sizes + floor, 1e-7)
    if lost := [name for name, kept in zip(series.names, keep) if not kept]:
        raise ValueError(
            f"{some(lost)} cannot be told from the unit effects and the other columns."
            " Leave out regressors that are constant over time or repeat others, and"
            " check that the units do not all hold the same series."
        )
    if not keep[-1]:
        raise ValueError(
            "Y is an exact function of its past and the regressors, so there are no"
            " shocks to follow. Check that no regressor repeats Y."
        )


def _least_squares(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the last column on the others, and their cross-products."""
    flat = columns.reshape(len(columns), -1)
    products = flat @ flat.T
    normal = products[:-1, :-1]
    return np.linalg.solve(normal, products[:-1, -1]), normal


def _residuals(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.tensordot(np.append(-values, 1), columns, 1)


def _influence(x: np.ndarray, normal: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """How far leaving out each period would move the coefficients.

    Unlike the plain scores, this does not hide a period that the fit leans on.
    """
    size = np.sqrt(np.diag(normal))
    by_period = np.ascontiguousarray(x.transpose(2, 0, 1)) / size[:, None]
    without = normal / np.outer(size, size) - by_period @ by_period.transpose(0, 2, 1)
    without += 1e-9 * np.eye(len(size))  # a regressor may belong to one period alone
    return np.linalg.solve(without, (scores / size)[..., None])[..., 0] / size
