"""A panel without its units' own trends and seasons.

A trend or a season that is stronger in one belt of the map than in the next repeats
that belt in every period, and so looks like dependence along it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pysal_aniso.inputs.periods import calendar_of, timeline_of
from pysal_aniso.regression.design.families import Counts, on_link
from pysal_aniso.regression.estimators.spacetime.clock import Clock
from pysal_aniso.regression.estimators.spacetime.patterns import (
    CLEAR,
    FAINT,
    Patterns,
    clear_patterns,
    pattern_p_values,
)
from pysal_aniso.sparse.matrices import neighbour_means

from .within import demeaned, explained, through_gaps, varying, working_residuals

_STEPS = 4
_RIDGE = 0.25  # keeps a season finite where a unit's cases all fall in one month
_TREND = Patterns((0.0,))
_TREND_SHARE = 1.15  # the mean square of the trends, over that of the rest
_AVERAGINGS = 4
_BY_CHANCE = 20  # over the units, the variance of a log ratio of averaged squares


class OwnPatterns(NamedTuple):
    """The shapes in time of which each unit has its own amount."""

    patterns: Patterns
    times: np.ndarray
    name: str  # "each unit's own trend and season of 12 months"

    @property
    def shapes(self) -> np.ndarray:
        """Shapes by periods, the level first."""
        return self.patterns.basis(self.times)


class Remainder(NamedTuple):
    y: np.ndarray | Counts  # the patterns of counts have joined their offset
    x: np.ndarray
    removed: str = ""  # the name of the patterns


def own_patterns(
    y: np.ndarray, x: np.ndarray, periods: pd.Index, links: csr_array
) -> OwnPatterns | None:
    """Those that the regressors leave. Arrays are as in ``weigh``."""
    if len(periods) < 3:
        return None
    seen = ~np.isnan(y)
    left = _within(y, seen)
    left -= explained(np.nan_to_num(left), varying(x, seen), seen)
    patterns, times, names = _seasons(left, periods)
    if _has_trends(left, patterns, times, links):
        patterns, names = _TREND + patterns, ["trend", *names]
    name = f"each unit's own {' and '.join(names)}"
    return OwnPatterns(patterns, times, name) if names else None


def without_own_patterns(
    y: np.ndarray | Counts, x: np.ndarray, periods: pd.Index, links: csr_array
) -> Remainder:
    if (own := own_patterns(on_link(y), x, periods, links)) is None:
        return Remainder(y, x)
    shapes = own.shapes
    if isinstance(y, Counts):
        return Remainder(_with_patterns(y, x, shapes), x, own.name)
    seen = ~np.isnan(y)

    def rest(values: np.ndarray) -> np.ndarray:
        size = np.nanmax(abs(values))  # by which rounding is judged
        left = own.patterns.removed_from(_within(values, seen), own.times)
        return left - through_gaps(left, shapes, links) @ shapes + size

    # A unit with too few periods would be left with zeros.
    y = np.where(seen.sum(axis=1)[:, None] > len(shapes), rest(y), np.nan)
    x = np.dstack([x[..., :0], *map(rest, np.moveaxis(x, 2, 0))])
    return Remainder(y, x, own.name)


def _within(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The periods' effects hold a pattern that all units share."""
    return np.where(seen, demeaned(values, seen), np.nan)


def _seasons(
    left: np.ndarray, periods: pd.Index
) -> tuple[Patterns, np.ndarray, list[str]]:
    """Those that are clear, the time of each period, and their name if any are."""
    try:
        calendar = calendar_of(periods)
    except ValueError:  # uneven steps
        timeline = timeline_of(periods)
        assert timeline is not None
        times = timeline.times
        return Patterns(), (times - times.mean()) / times.std(), []
    clock, patterns = Clock.of(calendar), Patterns()
    if len(periods) >= 8 and (seasons := clock.seasons(calendar.length)):
        p_values = pattern_p_values(calendar.spread(left), seasons)
        # Where dates give its length, removing a season in vain costs next to nothing.
        patterns = clear_patterns(p_values[1:], FAINT if clock.is_known else CLEAR)
    lengths = " and ".join(map(clock.span, patterns.seasons))
    return patterns, calendar.steps, [f"season of {lengths}"] if patterns else []


def _has_trends(
    left: np.ndarray, seasons: Patterns, times: np.ndarray, links: csr_array
) -> bool:
    """Whether the trends hold more of the variance than their share."""
    spare = (~np.isnan(left)).sum(axis=1) - len(seasons) - 2
    if np.median(spare) < 1:
        return False
    before, rest = (
        np.nan_to_num(own.removed_from(left, times)) * (spare > 0)[:, None]
        for own in (seasons, _TREND + seasons)
    )
    # Values that were interpolated between two censuses are nothing but a trend.
    if np.sum(rest**2) <= 1e-4 * np.sum(before**2):
        return False
    trends, df = before - rest, spare[spare > 0].mean()
    # Of three periods, half the evidence would go with the trends.
    if np.sum(trends**2) > _TREND_SHARE * max(2 / df, 1) * np.sum(rest**2) / df:
        return True
    # Weak trends that a whole belt shares stand out once neighbours are averaged.
    walk = neighbour_means(links)
    for _ in range(_AVERAGINGS):
        trends, rest = (trends + walk @ trends) / 2, (rest + walk @ rest) / 2
    by_chance = np.sqrt(_BY_CHANCE / len(left) * (1 + 1 / df))
    return bool(np.sum(trends**2) > np.exp(by_chance) * np.sum(rest**2) / df)


def _with_patterns(counts: Counts, x: np.ndarray, shapes: np.ndarray) -> Counts:
    """By steps of a GLM, since the logarithms of small counts understate a pattern."""
    shapes = shapes.copy()
    shapes[1:] -= shapes[1:].mean(axis=1, keepdims=True)
    shapes /= abs(shapes).max(axis=1, keepdims=True)
    fitted, amounts = counts, np.zeros((len(x), len(shapes)))
    for _ in range(_STEPS):
        left, weights = working_residuals(fitted, x)
        normal = np.tensordot(weights, shapes.T[:, None] * shapes.T[..., None], 1)
        normal += _RIDGE * np.eye(len(shapes))
        scores = (weights * left) @ shapes.T - _RIDGE * amounts
        amounts += np.linalg.solve(normal, scores[..., None])[..., 0].clip(-1, 1)
        fitted = replace(counts, offset=counts.offset + amounts @ shapes)
    return fitted
