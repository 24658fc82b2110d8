"""Dates as a count of time, in which the calendar's own steps are equal.

Months differ in length, and so do the last dekad of a month and the last week or
composite of a year. Each still counts as one step.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)
_LATEST_SHORT_YEAR = 2049
# Dates as one number, by its digits: 199912, 2019353 (a day of the year) and 20191231.
_DATE_CODES = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d"}


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time of each period, in the order of their labels."""

    times: np.ndarray
    unit: str | None = None  # such as "year", "month" or "day"; None for plain numbers

    @property
    def step(self) -> float:
        """The shortest time between two periods."""
        gaps = np.diff(np.unique(self.times))
        return float(gaps.min()) if len(gaps) else 1.0

    def span_text(self, span: float) -> str:
        """``30 years``; for plain numbers, the periods that fit into the span."""
        unit = self.unit
        if unit is None:
            span, unit = span / self.step, "period"
        return f"{span:g} {unit}" if span == 1 else f"{span:g} {unit}s"


def coded_dates(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Numbers such as 199912 and 20191231 as dates, if every one of them is a date."""
    if not len(numbers) or not np.isfinite(numbers).all() or (numbers % 1).any():
        return None
    for digits, layout in _DATE_CODES.items():
        years = numbers // 10 ** (digits - 4)
        if years.min() >= 1800 and years.max() < 2200:
            texts = pd.Index(numbers.astype(np.int64).astype(str))
            dates = pd.to_datetime(texts, format=layout, errors="coerce")
            return dates if (dates.strftime(layout) == texts).all() else None
    return None


def full_years(short: np.ndarray) -> np.ndarray:
    """Two-digit years, in the centuries that put them closest together."""
    distinct = np.unique(short)[::-1]
    last = distinct[np.argmax(-np.diff(distinct, prepend=distinct[-1] + 100))]
    return _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - last) % 100 - (last - short) % 100


def timeline_of_dates(dates: pd.DatetimeIndex) -> Timeline:
    """Distinct dates in years, months or days: the longest unit that they all fall on.

    Parts of a month or of a year count in days, each with its usual length.
    """
    if dates.tz is not None:
        clocks = (
            pd.Series(d) for d in (dates.tz_convert(None), dates.tz_localize(None))
        )
        dates = pd.DatetimeIndex(steadier_clock(*clocks))
    days = np.asarray((dates - dates.min()) / _DAY, dtype=float)
    months = np.asarray(12 * dates.year + dates.month - 1, dtype=float)
    if len(set(months)) == len(months) and _same_time_of_month(dates, days):
        if dates.month.nunique() == 1:
            return Timeline(months // 12, "year")
        return Timeline(months, "month")
    if not _are_even(days) and dates.normalize().is_unique:
        # A period may be dated by its last day, which is the eve of the next one.
        for starts in dates, dates + _DAY:
            for count in _parts_of_months, _parts_of_years:
                if (usual := count(starts)) is not None:
                    return Timeline(usual - usual.min(), "day")
    return Timeline(days, "day")


def steadier_clock(utc: pd.Series, local: pd.Series) -> pd.Series:
    """The same times in UTC and by the local clock: those with the more even steps.

    When the clocks change, an hour is still an hour, and a day is still a day.
    """
    if local.nunique() < utc.nunique():
        return utc
    if utc.nunique() < 2:
        return local
    for times in local, utc:
        if (times - times.dt.normalize()).nunique() == 1:
            return times

    def steps(times: pd.Series) -> float:
        gaps = times.dropna().drop_duplicates().sort_values().diff()
        return gaps.sum() / gaps.min()

    return local if steps(local) < steps(utc) else utc


def _are_even(days: np.ndarray) -> bool:
    """Whether every gap is a whole number of the shortest."""
    gaps = np.diff(np.unique(days))
    if len(gaps) < 2:
        return True
    steps = gaps / gaps.min()
    usual = np.median(steps) < 2  # else the shortest is an odd day at a year's end
    return bool(usual and np.allclose(steps, steps.round(), rtol=0, atol=1e-6))


def _same_time_of_month(dates: pd.DatetimeIndex, days: np.ndarray) -> bool:
    # The first or last business day wanders by up to three days, as the middle does.
    day = dates.day.to_numpy()
    if np.ptp(day) == 0 or day.max() <= 4 or (dates.days_in_month - day).max() <= 3:
        return True
    return bool(np.ptp(day) <= 3) and not _are_even(days)


def _parts_of_months(dates: pd.DatetimeIndex) -> np.ndarray | None:
    """For halves, dekads, weeks or pentads that start again each month."""
    starts, part = np.unique(dates.day, return_inverse=True)
    parts = len(starts)
    if parts not in (2, 3, 4, 6) or len(dates) <= parts:
        return None
    if np.abs(np.diff(starts) - 30 / parts).max() > 1:
        return None
    months = np.asarray(12 * dates.year + dates.month, dtype=float)
    return (parts * months + part) * (30 // parts)


def _parts_of_years(dates: pd.DatetimeIndex) -> np.ndarray | None:
    """For periods of so many days that start again each January."""
    gaps = np.diff(np.sort((dates.normalize() - dates.min().normalize()).days))
    length = int(pd.Series(gaps).mode()[0])
    if not 4 <= length <= 32 or dates.year.nunique() == len(dates):
        return None
    day = dates.day_of_year.to_numpy() - 1
    without_leap_day = day - (dates.is_leap_year & (dates.month > 2))
    for own in day, without_leap_day:
        part, first = np.divmod(own, length)
        if np.ptp(first) == 0:
            parts = -((first[0] - 365) // length)
            # A few days left over belong to the last period, unless they have a date.
            if 365 - (parts - 1) * length < length / 2:
                parts -= 1
            parts = max(parts, part.max() + 1)
            return np.asarray((parts * dates.year + part) * length, dtype=float)
    return None
