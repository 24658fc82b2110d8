"""Counts over their exposures: finding such a response, and units without either."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import Caution, DroppedDataWarning, Noted

_PROBES = 60  # rows that are compared
_MOST_COLUMNS = 400
_SCALES = 10.0 ** np.arange(8)  # as in "per 100,000"


class Ratio(NamedTuple):
    """The columns of a count and of what it is divided by."""

    numerator: Hashable
    denominator: Hashable
    is_share: bool  # whether it counts a good part of a whole number


def are_whole(values: np.ndarray) -> bool:
    """Whether these could be counts."""
    return bool((values >= 0).all() and (values == values.round()).all())


def look_like_counts(values: np.ndarray) -> bool:
    """Whole numbers that are small or skewed, and so far from normal."""
    if not are_whole(values) or values.min() >= 10:
        return False
    return bool(np.median(values) < 50 or pd.Series(values).skew() > 1)


def find_empty(
    y: ArrayLike, offset: ArrayLike | None, trials: ArrayLike | None, labels: pd.Index
) -> Noted[np.ndarray]:
    """The units with 0 cases among 0 people, which add nothing to a likelihood."""
    empty = np.zeros(len(labels), bool)
    for exposure, none in (offset, -np.inf), (trials, 0):
        if exposure is not None:
            empty |= np.asarray(exposure) == none
    empty &= np.nan_to_num(y) == 0  # their share is NaN
    fact = (
        f"With no cases and no exposure, {counted(empty.sum(), 'unit')} can say nothing"
        f" of a rate, which counts as missing there: {some(labels[empty])}."
    )
    return empty, [Caution(DroppedDataWarning, fact)] if empty.any() else []


def as_successes(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Shares as numbers of successes, if they settle those; any other y as it is."""
    known = np.isfinite(y * trials)
    shares, totals = y[known], trials[known]
    if are_whole(shares) or shares.min() < 0 or shares.max() > 1:
        return y
    # A rounded share serves if only one count could have given it.
    slack = _rounding(shares) * totals
    slack = np.where(slack < 0.5, slack, 0) + 1e-7 * totals  # or single precision
    misses = np.abs(shares * totals - np.round(shares * totals))
    return np.round(y * trials) if (misses <= slack).all() else y


def find_ratio(y: np.ndarray, table: pd.DataFrame) -> Ratio | None:
    """A count over an exposure that gives y, up to a power of ten and to rounding."""
    rows = np.flatnonzero(np.isfinite(y) & (y != 0))
    if len(rows) < 5 or (y[rows] < 0).any() or np.ptp(y[rows]) == 0:
        return None
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _PROBES)).astype(int)]
    numeric = [
        at
        for at, kind in enumerate(table.dtypes)
        if getattr(kind, "kind", "O") in "iuf"
    ]
    numeric = numeric[:_MOST_COLUMNS]
    probes = table.iloc[rows, numeric].to_numpy(float, na_value=np.nan).T
    usable = (np.isfinite(probes) & (probes > 0)).all(axis=1)
    tops = np.flatnonzero(usable & (probes == probes.round()).all(axis=1))
    own, slack = y[rows], _rounding(y[rows])
    if slack > 0.2 * own.std():  # so coarse that anything might fit
        return None
    for bottom in np.flatnonzero(usable):
        if np.ptp(probes[bottom]) == 0:
            continue
        quotients = probes[tops] / probes[bottom]
        scales = own.sum() / quotients.sum(axis=1)
        nearest = _SCALES[np.abs(np.log(scales[:, None] / _SCALES)).argmin(axis=1)]
        gaps = np.abs(nearest[:, None] * quotients - own)
        for top in tops[(gaps <= slack + 1e-6 * own).all(axis=1)]:
            pair = table.iloc[np.isfinite(y), [numeric[top], numeric[bottom]]]
            count, whole = pair.dropna().to_numpy(float).T
            is_part = are_whole(count) and are_whole(whole) and (count <= whole).all()
            # An amount over a population, such as income a head, is no rate of events.
            if is_part or (look_like_counts(count) and not are_whole(own)):
                is_share = is_part and count.sum() > 0.05 * whole.sum()
                return Ratio(pair.columns[0], pair.columns[1], bool(is_share))
    return None


def _rounding(values: np.ndarray) -> float:
    """How far these may be from what they were before they were rounded."""
    for decimals in range(10):
        if np.allclose(values, values.round(decimals), rtol=1e-12, atol=0):
            return 0.51 * 10.0**-decimals
    return 0.0
