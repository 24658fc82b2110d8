"""A panel without its units' own trends and seasons.

A trend or a season that is stronger in one belt of the map than in the next repeats
that belt in every period, and so looks like dependence along it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.inputs.periods import calendar_of, timeline_of
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.spacetime.clock import Clock
from pysal_aniso.regression.estimators.spacetime.patterns import (
    CLEAR,
    FAINT,
    Patterns,
    clear_patterns,
    pattern_p_values,
)
from pysal_aniso.regression.evidence.within import (
    demeaned,
    through_gaps,
    working_residuals,
)

from .sample import Sample

_STEPS = 4
_RIDGE = 0.25  # keeps a season finite where a unit's cases all fall in one month
_TREND = Patterns((0.0,))
_TREND_SHARE = 1.15  # the mean square of the trends, over that of the rest


class Remainder(NamedTuple):
    y: np.ndarray | Counts  # the patterns of counts have joined their offset
    x: np.ndarray
    removed: str = ""  # "each unit's own trend and season of 12 months"


def without_own_patterns(sample: Sample) -> Remainder:
    y, x, periods = sample.y, sample.x, sample.periods
    if periods is None or len(periods) < 3:
        return Remainder(y, x)
    seen = ~np.isnan(sample.values)

    def within(values: np.ndarray) -> np.ndarray:
        """The periods' effects hold a pattern that all units share."""
        return np.where(seen, demeaned(values, seen), np.nan)

    left = within(sample.values)
    patterns, times, names = _seasons(left, periods)
    if _has_trends(left, patterns, times):
        patterns, names = _TREND + patterns, ["trend", *names]
    if not patterns:
        return Remainder(y, x)

    def rest(values: np.ndarray, left: np.ndarray) -> np.ndarray:
        size = np.nanmax(abs(values))  # by which rounding is judged
        left = patterns.removed_from(left, times)
        further = through_gaps(left, shapes, sample.plain.neighbours.matrix)
        return left - further @ shapes + size

    shapes = patterns.basis(times)
    if isinstance(y, Counts):
        y = _with_patterns(y, x, shapes)
    else:
        # A unit with too few periods would be left with zeros.
        y = np.where(seen.sum(axis=1)[:, None] > len(shapes), rest(y, left), np.nan)
        columns = [rest(own, within(own)) for own in np.moveaxis(x, 2, 0)]
        x = np.dstack([x[..., :0], *columns])
    return Remainder(y, x, f"each unit's own {' and '.join(names)}")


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


def _has_trends(left: np.ndarray, seasons: Patterns, times: np.ndarray) -> bool:
    """Whether the trends hold more of the variance than their share."""
    spare = (~np.isnan(left)).sum(axis=1) - len(seasons) - 2
    if np.median(spare) < 1:
        return False
    before, after = (
        np.nansum(own.removed_from(left[spare > 0], times) ** 2)
        for own in (seasons, _TREND + seasons)
    )
    # Values that were interpolated between two censuses are nothing but a trend.
    if after <= 1e-4 * before:
        return False
    df = spare[spare > 0].mean()
    # Of three periods, half the evidence would go with the trends.
    return bool((before - after) / (after / df) > _TREND_SHARE * max(2 / df, 1))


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
