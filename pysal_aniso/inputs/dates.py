"""The one reader of dates that were saved as text, for regressors and for periods."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NoReturn

import numpy as np
import pandas as pd

from pysal_aniso._display import row_text
from pysal_aniso._warnings import Message

from .date_spellings import WrittenDate, resembles_date, split_date
from .spellings import MISSING_MARKS
from .time_steps import steadier_clock, timeline_of_dates

# Where the year, the month and the day stand in 03/04/21.
ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_ORDER_NAMES = {"dmy": "day", "mdy": "month", "ymd": "year"}
_LATEST_SHORT_YEAR = 2049
_CONVERT = "Convert it with pandas.to_datetime, and give the format."


@dataclass(frozen=True, eq=False)
class Dates:
    """A column that was read as dates. Neither Series has a time zone."""

    values: pd.Series  # in UTC, if the text gave offsets from it
    local: pd.Series  # as the clock showed
    unit: str  # what the text named: a day, week, month, quarter or half-year
    example: str  # for a note: "'19/03/21' is 19 March 2021"
    assumed: bool  # whether the century, or the order of day and month, was a guess

    def as_periods(self) -> pd.Series:
        """On the clock by which the steps are more even."""
        return steadier_clock(self.values, self.local)


def read_dates(column: pd.Series, name: str, order: str | None = None) -> Dates | None:
    """A column of text as dates; None if most of it is something else.

    Cells may be spelt in different ways, and marks such as NA are missing. It is a
    ValueError if a few cells are no dates, or if the column does not show whether the
    day or the month comes first, and ``order`` (a key of ``ORDERS``) does not say.
    Messages begin with ``name``, such as "Column 'sold'", and name rows by the index.
    """
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return None
    cells = column.astype(object).map(str, na_action="ignore").astype(object)
    counts = cells.value_counts(sort=False)
    texts = [text for text in counts.index if text.strip().lower() not in MISSING_MARKS]
    if not any(map(split_date, texts[:: len(texts) // 200 + 1])):
        return None
    written = {text: found for text in texts if (found := split_date(text))}
    possible = {text: found for text, found in written.items() if _is_possible(found)}
    if 2 * counts[list(possible)].sum() <= counts[texts].sum() or are_seasons(texts):
        return None
    reader = _Column(cells, name, possible)
    for text in texts:
        if text not in possible:
            reader.refuse_stray(text)
    return reader.read(order)


def resemble_dates(column: pd.Series) -> bool:
    """Whether text that ``read_dates`` left alone may yet be meant as dates."""
    texts = [str(text) for text in column.dropna().unique()[:200]]
    return 2 * sum(map(resembles_date, texts)) > len(texts)


def are_seasons(texts: list[str]) -> bool:
    """Whether all are years that straddle a New Year, as 2010-11 and 2011/2012 do."""
    found = [re.fullmatch(r"(\d{4})[-/–](\d\d|\d{4})", text.strip()) for text in texts]
    return len(found) > 1 and all(
        years and str(int(years[1]) + 1).endswith(years[2]) for years in found
    )


class _Column:
    """The distinct texts of a column, which together settle what one leaves open."""

    def __init__(
        self, cells: pd.Series, name: str, written: dict[str, WrittenDate]
    ) -> None:
        self.cells, self.name = cells, name
        self.written = _with_stata_weeks(written)
        self.assumed = any(own.short_year for own in written.values())

    def read(self, order: str | None) -> Dates:
        groups: dict[str, dict[str, WrittenDate]] = {}
        for text, own in self.written.items():
            groups.setdefault(own.open_mark, {})[text] = own
        local: dict[str, datetime] = {}
        for mark, group in groups.items():
            local |= self._settled(group, order) if mark else _in_order(group, "ymd")
        for text in self.written:
            if text not in local:
                self.refuse_stray(text)
        if order is None:
            self._refuse_half_converted(local)
        utc = {
            text: time - timedelta(seconds=self.written[text].utc_offset or 0)
            for text, time in local.items()
        }
        units = {own.unit for own in self.written.values()}
        # The best example shows which number was taken for the day.
        text = max(local, key=lambda t: local[t].day != local[t].month)
        return Dates(
            self._spread(utc),
            self._spread(local),
            units.pop() if len(units) == 1 else "day",
            f"{text!r} is {_day_text(local[text])}",
            self.assumed,
        )

    def refuse_stray(self, text: str) -> NoReturn:
        fact = f"{self.name} holds dates, but {self._cell(text)} is none."
        raise ValueError(Message(fact, "Correct it, or leave the cell empty."))

    def _cell(self, text: str) -> str:
        return f"{text!r} on {row_text([(self.cells == text).idxmax()], 'row')}"

    def _spread(self, times: Mapping[str, datetime]) -> pd.Series:
        known = np.array([*times.values(), None], dtype="datetime64[us]")
        at = pd.Index(list(times), dtype=object).get_indexer(self.cells)
        return pd.Series(known[at], self.cells.index, name=self.cells.name)

    def _settled(
        self, group: dict[str, WrittenDate], order: str | None
    ) -> dict[str, datetime]:
        """Dates such as 03/04/2021, in the one order that fits them all."""
        if order is not None:
            times = _in_order(group, order)
            if misfits := [text for text in group if text not in times]:
                raise ValueError(
                    f"{self.name} has {self._cell(misfits[0])}, which is no date with"
                    f" the {_ORDER_NAMES[order]} first."
                )
            return times
        day_first, month_first = _in_order(group, "dmy"), _in_order(group, "mdy")
        fitting = [own for own in (day_first, month_first) if len(own) == len(group)]
        if not fitting:
            year_first = _in_order(group, "ymd")
            if len(year_first) == len(group):
                return year_first
            self._refuse_mixed(group, day_first, month_first)
        if len(fitting) == 1 or day_first == month_first:
            return fitting[0]
        # The first of each month, for over a year, is not 1 to 12 January of each year.
        even = [own for own in fitting if _are_consecutive(own)]
        if len(even) == 1:
            self.assumed = True
            return even[0]
        text = next(text for text in group if day_first[text] != month_first[text])
        fact = (
            f"{self.name} is ambiguous: {self._cell(text)} may have the day or the"
            " month first."
        )
        raise ValueError(Message(fact, _CONVERT, "order of dates"))

    def _refuse_mixed(
        self,
        group: dict[str, WrittenDate],
        day_first: dict[str, datetime],
        month_first: dict[str, datetime],
    ) -> NoReturn:
        for text in group:
            if text not in day_first and text not in month_first:
                self.refuse_stray(text)
        one = next(text for text in group if text not in month_first)
        other = next(text for text in group if text not in day_first)
        fact = (
            f"{self.name} mixes dates with the day first, as {self._cell(one)}, and"
            f" with the month first, as {self._cell(other)}."
        )
        raise ValueError(Message(fact, "Write them all as 2020-01-31."))

    def _refuse_half_converted(self, times: dict[str, datetime]) -> None:
        """A spreadsheet set for another country swaps the days and months that it can.

        It makes dates of those, and leaves the others as text.
        """
        left = [text for text, own in self.written.items() if own.open_mark]
        made = [text for text, own in self.written.items() if not own.open_mark]
        swappable = [text for text in made if times[text].day != times[text].month]
        if (
            left
            and len(swappable) > 1
            and all(times[text].day > 12 for text in left)
            and all(times[text].day <= 12 for text in made)
        ):
            fact = (
                f"{self.name} spells days up to the 12th as {self._cell(swappable[0])},"
                f" and later days as {self._cell(left[0])}. A spreadsheet does that"
                " when it swaps days and months."
            )
            remedy = "Check them against the source, and write them all as 2020-01-31."
            raise ValueError(Message(fact, remedy))


def _in_order(group: Mapping[str, WrittenDate], order: str) -> dict[str, datetime]:
    """The times of those texts that are dates when read in this order."""
    at_year, at_month, at_day = ORDERS[order]
    short = {own.numbers[at_year] for own in group.values() if own.short_year}
    full_years, times = _full_years(sorted(short)), {}
    for text, own in group.items():
        year = own.numbers[at_year]
        try:
            day = datetime(
                full_years[year] if own.short_year else year,
                own.numbers[at_month],
                own.numbers[at_day],
            )
            times[text] = day + timedelta(seconds=own.seconds)
        except (ValueError, OverflowError):
            continue
    return times


def _is_possible(written: WrittenDate) -> bool:
    orders = ORDERS if written.open_mark else ["ymd"]
    return any(_in_order({"": written}, order) for order in orders)


def _full_years(short: list[int]) -> dict[int, int]:
    """Two-digit years, in the centuries that put them closest together."""
    if not short:
        return {}
    gaps = [after - own for own, after in zip(short, [*short[1:], short[0] + 100])]
    last = short[gaps.index(max(gaps))]
    full_last = _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - last) % 100
    return {year: full_last - (last - year) % 100 for year in short}


def _with_stata_weeks(written: dict[str, WrittenDate]) -> dict[str, WrittenDate]:
    """Stata writes 2020w5 for the fifth of 52 weeks that start on 1 January."""
    weeks = {}
    for text, own in written.items():
        found = re.fullmatch(r"(\d{4})w([1-9]\d?)", text.strip())
        if not found or int(found[2]) > 52:
            return written
        day = date(int(found[1]), 1, 1) + timedelta(weeks=int(found[2]) - 1)
        weeks[text] = own._replace(numbers=day.timetuple()[:3])
    return weeks


def _are_consecutive(times: Mapping[str, datetime]) -> bool:
    distinct = np.unique(np.array(list(times.values()), dtype="datetime64[us]"))
    gaps = np.diff(timeline_of_dates(pd.DatetimeIndex(distinct)).times)
    return len(gaps) >= 4 and bool(np.allclose(gaps, gaps[0]))


def _day_text(time: datetime) -> str:
    return f"{time.day} {pd.Timestamp(2000, time.month, 1).month_name()} {time.year}"
