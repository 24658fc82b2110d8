"""What the labels of periods say about time."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from os.path import commonprefix

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, Message, Noted

from .dates import are_seasons, read_dates
from .time_steps import Timeline, coded_dates, full_years, timeline_of_dates

_MOST_EMPTY = 20  # steps of time for each period that has a column
_FREQUENCIES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
_FREQUENCIES |= {"B": "business day", "h": "hour", "min": "minute", "s": "second"}
_PARTS = {2: "half-year", 4: "quarter", 12: "month", 52: "week"}  # of a year


def timeline_of(labels: pd.Index, name: str = "Y") -> Timeline | None:
    """The time of each period and its unit; None if the labels do not tell."""
    try:
        timeline = read_timeline(labels, name)[0]
    except ValueError:  # times in doubt, which the reader of the panel reports
        return None
    if timeline is not None:
        repeated = pd.Index(timeline.times).duplicated(keep=False)
        if repeated.any():
            raise ValueError(
                f"{name} has several labels for the same time: "
                f"{some(labels[repeated])}. Give each period one label."
            )
    return timeline


def read_timeline(labels: pd.Index, name: str) -> Noted[Timeline | None]:
    """As ``timeline_of``, with what was assumed. Times in doubt are a ValueError."""
    if labels.nlevels > 1:
        # A pivot leaves the name of the value as a constant level.
        levels = [labels.get_level_values(at) for at in range(labels.nlevels)]
        varying = [level for level in levels if level.nunique() > 1]
        return read_timeline(varying[0], name) if len(varying) == 1 else (None, [])
    if labels.hasnans or not len(labels):
        return None, []
    labels = pd.Index(labels.tolist(), tupleize_cols=False)  # as the narrowest type
    if isinstance(labels, pd.PeriodIndex):
        unit = _FREQUENCIES.get(labels.freqstr.partition("-")[0])
        return Timeline(labels.asi8 / labels.freq.n, unit), []
    if isinstance(labels, pd.TimedeltaIndex):
        return Timeline(np.asarray(labels / pd.Timedelta(days=1), float), "day"), []
    if isinstance(labels, pd.DatetimeIndex):
        return timeline_of_dates(labels), []
    return _timeline_of_text([str(label).strip() for label in labels], name)


def _timeline_of_text(texts: list[str], name: str) -> Noted[Timeline | None]:
    numbers = np.asarray(pd.to_numeric(texts, errors="coerce"), dtype=float)
    if np.isfinite(numbers).all():
        return _short_years(texts, texts, name) or _timeline_of_numbers(numbers, name)
    if are_seasons(texts):
        return Timeline(np.array([float(text[:4]) for text in texts]), "year"), []
    prefix, cores = _without_stem(texts)
    if all(core.isdecimal() for core in cores):
        numbers = np.array(cores, dtype=float)
        # In "t-2" and "lag2" the number counts backwards, so those do not tell.
        if re.search(r"(?i)(-|lag_?)$", prefix) and numbers.max() < 1000:
            return None, []
        return _short_years(texts, cores, name) or _timeline_of_numbers(numbers, name)
    what, rows = f"The list of periods of {name}", range(1, len(texts) + 1)
    for spelt in texts, cores:
        if dates := read_dates(pd.Series(spelt, rows, dtype=object), what):
            break
    if dates is None or dates.values.hasnans:
        return None, []
    at, distinct = pd.factorize(dates.periods)
    timeline = timeline_of_dates(pd.DatetimeIndex(distinct))
    if dates.unit == "week" and timeline.unit == "day":
        timeline = Timeline(timeline.times / 7, "week")
    elif dates.unit in ("quarter", "half-year"):
        months = np.asarray(12 * distinct.year + distinct.month - 1, dtype=float)
        timeline = Timeline(months / (3 if dates.unit == "quarter" else 6), dates.unit)
    fact = f"The periods of {name} were read as dates, so that {dates.example}."
    remedy = "If that is wrong, convert them with pandas.to_datetime."
    doubt = Caution(AnisoWarning, fact, remedy, "order of dates")
    return Timeline(timeline.times[at], timeline.unit), [doubt] if dates.assumed else []


def seem_shuffled(labels: pd.Index) -> bool:
    """Whether labels that give no time still show that they are not in its order."""
    if getattr(labels, "ordered", False):
        return not labels.is_monotonic_increasing
    texts = pd.Index(list(map(str, labels)))
    years = texts.str.extract(r"(?<!\d)(1[89]\d\d|20\d\d)(?!\d)", expand=False)
    if not years.hasnans and not years.is_monotonic_increasing:
        return True
    if not texts.is_monotonic_increasing:
        return False
    # A pivot sorts by the alphabet, as in "post", "pre", and names its columns.
    if texts.str.findall(r"[^\W\d_]{3,}").map(" ".join).nunique() > 1:
        return len(texts) > 3 or any(labels.names)
    numbers = [list(map(int, own)) for own in texts.str.findall(r"\d+")]
    # In Q1-19, Q1-20, Q2-19 the last number is the year.
    is_by_part = all(re.fullmatch(r"(?i)([qh]\d\W+|\d[qh]\W*)\d\d", t) for t in texts)
    return numbers != sorted(numbers, key=lambda own: own[::-1] if is_by_part else own)


def _without_stem(texts: list[str]) -> tuple[str, list[str]]:
    """The words that all begin with, and the texts without those they end with too."""
    prefix = re.split(r"\d", commonprefix(texts))[0]
    suffix = re.split(r"\d", commonprefix([text[::-1] for text in texts]))[0]
    return prefix, [text[len(prefix) : len(text) - len(suffix)] for text in texts]


def _short_years(
    texts: list[str], digits: list[str], name: str
) -> Noted[Timeline] | None:
    """Years such as 98, 99 and 00, which as numbers would run backwards.

    None if the numbers lie closest together as they are.
    """
    width = max(map(len, digits))
    if not all(map(str.isdecimal, digits)) or width not in (2, 4, 6):
        return None
    short = np.array([int(own.zfill(width)[:2]) for own in digits])
    years, is_padded = full_years(short), min(map(len, digits)) == width
    if np.ptp(years) >= np.ptp(short) or (width > 2 and np.ptp(short) < 99):
        return None
    distinct = np.unique(years)
    gaps = np.diff(distinct)
    is_even = len(gaps) > 1 and np.ptp(gaps) == 0
    is_in_order = is_padded and texts != digits and (np.diff(years) > 0).all()
    if width == 2 and (is_even or is_in_order or "00" in digits and len(gaps) == 1):
        fact = (
            f"The periods of {name} were read as two-digit years, from {distinct[0]} to"
            f" {distinct[-1]}."
        )
        return Timeline(years.astype(float), "year"), [Caution(AnisoWarning, fact)]
    # Days 0, 1, 2, 5 and 60 lie closer together as years too, but for a wide gap.
    runs_on = short.min() + 100 - short.max() <= min(np.median(gaps), 10)
    if not (runs_on or (is_padded and texts != digits and width == 2)):
        return None
    raise ValueError(
        f"The order of the periods {some(texts, 8)} of {name} is in doubt: they may"
        " have two-digit years that pass 2000. If so, write the years with four digits;"
        " if not, add 100 to each number."
    )


def _timeline_of_numbers(numbers: np.ndarray, name: str) -> Noted[Timeline | None]:
    dates = coded_dates(numbers)
    if dates is None and (timeline := _years_and_parts(numbers)):
        fact = f"The periods of {name} were read as a year and its {timeline.unit}."
        return timeline, [Caution(AnisoWarning, fact)]
    if dates is None:
        are_years = numbers.min() >= 1500 and numbers.max() <= 2200
        return Timeline(numbers, "year" if are_years else None), []
    if numbers.max() >= 1e6:
        return timeline_of_dates(dates), []
    # 201903 could also be the third week or quarter.
    if dates.year.nunique() > 1 and {*dates.month} == {1, 2, 3, 4}:
        raise ValueError(
            f"Periods such as {numbers.max():.0f} of {name} may be months or quarters."
            " Write them as 2019-04 or 2019Q4."
        )
    fact = (
        f"The periods of {name} were taken for codes such as 199912, of a year and a"
        " month."
    )
    remedy = "If they are weeks or quarters, write them as 2019-W03 or 2019Q3."
    return timeline_of_dates(dates), [Caution(AnisoWarning, fact, remedy)]


def _years_and_parts(numbers: np.ndarray) -> Timeline | None:
    """2019.4, 20194, 2019.12 or 201952, after which the numbers jump to a new year."""
    for scale, base in (10, 10), (1, 10), (100, 100), (1, 100):
        years, parts = np.divmod((scale * numbers).round(6), base)
        count = min(parts.max(), 52)
        if (
            1800 <= years.min() < years.max() < 2200
            and np.isin(parts, range(1, 54)).all()
            and parts.min() == 1
            and count in _PARTS
            and len(numbers) > 3
        ):
            long_years = np.searchsorted(np.unique(years[parts == 53]), years)
            return Timeline(count * years + parts - 1 + long_years, _PARTS[count])
    return None


@dataclass(frozen=True, eq=False)
class Calendar:
    """Where each column of a panel falls among equal steps of time."""

    labels: pd.Index
    steps: np.ndarray

    @property
    def length(self) -> int:
        return int(self.steps.max(initial=-1)) + 1

    @property
    def cautions(self) -> list[Caution]:
        found = []
        if (np.diff(self.steps) < 0).any():
            fact = "The periods were out of order, and were sorted by label."
            remedy = "To keep their order, pass a bare array."
            found.append(Caution(AnisoWarning, fact, remedy))
        if self.length > 2 * len(self.steps):
            fact = (
                f"By their labels, the {len(self.steps)} periods span {self.length}"
                " steps of time. The others count as missing."
            )
            remedy = "If the labels are codes, convert them to dates."
            found.append(Caution(AnisoWarning, fact, remedy))
        return found

    def spread(self, values: np.ndarray) -> np.ndarray:
        """With the last axis in the order of time, and NaN for absent periods."""
        spread = np.full((*values.shape[:-1], self.length), np.nan)
        spread[..., self.steps] = values
        return spread

    def step_of(self, label: Hashable, name: str) -> int:
        # Years read from a file's header are text, but are typed as numbers.
        for labels, key in (self.labels, label), (self.labels.map(str), str(label)):
            if (at := labels.get_indexer([key])[0]) >= 0:
                return int(self.steps[at])
        raise ValueError(
            f"{name} must be the label of a period, such as {some(self.labels[-1:])},"
            f" not {label!r}."
        )


def calendar_of(labels: pd.Index) -> Calendar:
    """One step is the shortest between two labels. Without times, all are one step."""
    timeline = timeline_of(labels)
    if timeline is None or len(labels) < 2:
        return Calendar(labels, np.arange(len(labels)))
    order = timeline.times.argsort()
    gaps = np.diff(timeline.times[order])
    # Labels such as 2001.083 are rounded, so the step is a mean of the shortest gaps.
    steps = gaps / gaps[gaps < 1.5 * gaps.min()].mean()
    whole = np.concatenate([[0], np.cumsum(steps.round())]).astype(np.int64)
    uneven = np.abs(steps - steps.round()).max() > 0.15
    if uneven or whole[-1] > _MOST_EMPTY * len(labels):
        ratios = gaps / gaps.min()
        at = int(np.argmax(np.abs(ratios - ratios.round()) if uneven else ratios))
        fact = (
            "The periods are not evenly spaced: the step between"
            f" {some(labels[order[at : at + 2]])} is {ratios[at]:.3g} times the"
            " shortest."
        )
        remedy = "Resample to equal steps; some of them may be missing."
        raise ValueError(Message(fact, remedy))
    return Calendar(labels, whole[order.argsort()])
