"""A panel without its units' own seasons.

A season that is stronger in one belt of the map than in the next repeats that belt
in every period, and so looks like dependence along it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.inputs.periods import calendar_of
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.spacetime.clock import Clock
from pysal_aniso.regression.estimators.spacetime.patterns import (
    CLEAR,
    FAINT,
    clear_patterns,
    pattern_p_values,
)
from pysal_aniso.regression.evidence.within import demeaned, working_residuals

from .sample import Sample

_STEPS = 4
_RIDGE = 0.25  # keeps a season finite where a unit's cases all fall in one month


class Deseasoned(NamedTuple):
    y: np.ndarray | Counts  # the season of counts has joined their offset
    x: np.ndarray
    removed: str = ""  # "each unit's own season of 12 months"


def without_seasons(sample: Sample) -> Deseasoned:
    y, x, periods = sample.y, sample.x, sample.periods
    try:
        calendar = calendar_of(pd.Index([]) if periods is None else periods)
    except ValueError:  # uneven steps
        return Deseasoned(y, x)
    clock = Clock.of(calendar)
    if len(calendar.steps) < 8 or not (seasons := clock.seasons(calendar.length)):
        return Deseasoned(y, x)
    seen = ~np.isnan(sample.values)
    # The periods' effects hold a season that all units share.
    left = np.where(seen, demeaned(sample.values, seen), np.nan)
    p_values = pattern_p_values(calendar.spread(left), seasons)
    # Where dates give its length, removing a season in vain costs next to nothing.
    level = FAINT if clock.is_known else CLEAR
    if not (patterns := clear_patterns(p_values[1:], level)):
        return Deseasoned(y, x)

    def removed_from(values: np.ndarray) -> np.ndarray:
        return patterns.removed_from(calendar.spread(values))[..., calendar.steps]

    if isinstance(y, Counts):
        y = _with_seasons(y, x, patterns.basis(calendar.steps))
    else:
        y = removed_from(y) + np.nanmax(abs(y))  # the size by which rounding is judged
        x = np.moveaxis(removed_from(np.moveaxis(x, 2, 0)), 0, 2) if x.size else x
    lengths = " and ".join(map(clock.span, patterns.seasons))
    return Deseasoned(y, x, f"each unit's own season of {lengths}")


def _with_seasons(counts: Counts, x: np.ndarray, shapes: np.ndarray) -> Counts:
    """By steps of a GLM, since the logarithms of small counts understate a season."""
    fitted, amounts = counts, np.zeros((len(x), len(shapes)))
    for _ in range(_STEPS):
        left, weights = working_residuals(fitted, x)
        normal = np.tensordot(weights, shapes.T[:, None] * shapes.T[..., None], 1)
        normal += _RIDGE * np.eye(len(shapes))
        scores = (weights * left) @ shapes.T - _RIDGE * amounts
        amounts += np.linalg.solve(normal, scores[..., None])[..., 0].clip(-1, 1)
        fitted = replace(counts, offset=counts.offset + amounts @ shapes)
    return fitted
