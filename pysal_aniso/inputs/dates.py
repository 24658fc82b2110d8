"""The one reader of dates that were saved as text, for regressors and for periods.

pandas parses them. It would also guess, cell by cell, so it is given the layouts, and
the whole column has to show whether the day or the month comes first.
"""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysal_aniso._display import row_text
from pysal_aniso._warnings import Message

from .spellings import MISSING_MARKS, is_text
from .time_steps import coded_dates, full_years, steadier_clock, timeline_of_dates

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:letters]: f"m-{month}"
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, len(name))
    if name[:letters] != "jui"  # June or July
}
_FILLER = re.compile(r"\w+day|mon|tues?|wed|thur?s?|fri|sat|sun|st|nd|rd|th|er|of|de")
_ZONES = {"cet": 1, "cest": 2, "bst": 1, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = (
    r"(?:(?<=\d)t|[ ,_]+)(?P<clock>\d\d?:\d\d[\d:.,]*(?: ?[ap]m)?|\d\d? ?[ap]m)"
    r" ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d:?(?:\d\d)?)?(?= |$)"
)
# As _day writes them, with m-3 for March.
_LAYOUTS = {
    "day": "%Y-%m-%d %d-m-%m-%Y m-%m-%d-%Y %Y-m-%m-%d %d-m-%m-%y m-%m-%d-%y %G-w-%V-%u",
    "month": "%Y-%m %m-%Y %Y-m-%m m-%m-%Y m-%m-'%y",
    "quarter": "%Y-quarter-%m quarter-%m-%Y",
    "half-year": "%Y-half-%m half-%m-%Y",
    "week": "%G-week-%V-%u",
}
ORDERS = {"dmy": "%d-%m-%Y %d-%m-%y", "mdy": "%m-%d-%Y %m-%d-%y", "ymd": "%y-%m-%d"}


@dataclass(frozen=True, eq=False)
class Dates:
    """A column that was read as dates. Neither Series has a time zone."""

    values: pd.Series  # in UTC, if the text gave offsets from it
    periods: pd.Series  # in UTC or by the local clock, whichever has more even steps
    unit: str  # what the text named: a day, week, month, quarter or half-year
    example: str  # for a note: "'19/03/21' is 19 March 2021"
    assumed: bool  # whether the century, or the order of day and month, was a guess


def read_dates(column: pd.Series, name: str, order: str | None = None) -> Dates | None:
    """A column of text as dates; None if most of it is something else.

    Cells may be spelt in different ways, and marks such as NA are missing. It is a
    ValueError if a few cells are no dates, or if the column does not show whether the
    day or the month comes first, and ``order`` (a key of ``ORDERS``) does not say.
    Messages begin with ``name``, such as "Column 'sold'", and name rows by the index.
    """
    if not is_text(column):
        return None
    cells = column.astype(object).map(str, na_action="ignore").astype(object)
    counts = cells.value_counts(sort=False)
    texts = [text for text in counts.index if text.strip().lower() not in MISSING_MARKS]
    sample = [t for t in texts[:: len(texts) // 200 + 1] if re.search(r"\d\d", t)]
    if not sample or are_seasons(texts):
        return None
    if len(texts) > 200 and not _readings(sample)["is_date"].any():
        return None
    read = _readings(texts)
    if 2 * counts[texts][read["is_date"]].sum() <= counts[texts].sum():
        return None

    def first(marked: pd.Series) -> str:
        text = marked.idxmax()
        return f"{text!r} on {row_text([(cells == text).idxmax()], 'row')}"

    if not read["is_date"].all():
        fact = f"{name} holds dates, but {first(~read['is_date'])} is none."
        raise ValueError(Message(fact, "Correct it, or leave the cell empty."))
    units = [unit for unit in _LAYOUTS if read[unit].notna().any()]
    days = read[list(_LAYOUTS)].bfill(axis=1).iloc[:, 0]
    is_open, assumed = days.isna(), not read.index.str.contains(r"\d{4}").all()
    for _, group in read[is_open].groupby("separator"):
        fitting = _fitting_orders(group, order)
        if not fitting:
            odd = [first(group[own].isna()) for own in ([order] if order else ORDERS)]
            problem = f"has {odd[0]}, which is no date in the order {order}"
            if order is None:
                problem = f"mixes dates with the day first, as {odd[1]}, and {odd[0]}"
            raise ValueError(f"{name} {problem}. Write them all as 2020-01-31.")
        if len(fitting) > 1:
            # The first of each month for over a year is not 1 to 12 January each year.
            fitting, assumed = [o for o in fitting if _are_consecutive(group[o])], True
        if len(fitting) != 1:
            odd = [first(group["dmy"] != group["mdy"])]
            fact = f"{name} is ambiguous: {odd[0]} may have the day or the month first."
            remedy = "Convert it with pandas.to_datetime, and give the format."
            raise ValueError(Message(fact, remedy, "order of dates"))
        days = days.fillna(group[fitting[0]])
    # A spreadsheet set for another country swaps what it can, and leaves the rest.
    swappable = ~is_open & (days.dt.day != days.dt.month)
    is_split = is_open.any() and (is_open == (days.dt.day > 12)).all()
    if order is None and is_split and swappable.sum() > 1:
        raise ValueError(
            f"{name} spells days up to the 12th as {first(swappable)}, and later days"
            f" as {first(is_open)}. A spreadsheet does that when it swaps days and"
            " months. Check them against the source, and write them all as 2020-01-31."
        )
    local = days + read["local"]
    text = (days.dt.day != days.dt.month).idxmax()  # shows which number is the day
    return Dates(
        cells.map(days + read["utc"]),
        cells.map(steadier_clock(days + read["utc"], local)),
        units[0] if len(units) == 1 and not is_open.any() else "day",
        f"{text!r} is {local[text].day} {local[text].month_name()} {local[text].year}",
        assumed,
    )


def packed_dates(column: pd.Series) -> pd.Series | None:
    """Numbers such as 20200131 as dates, if all are. They jump at each month's end."""
    if column.dtype.kind not in "iuf":
        return None
    values = column.to_numpy(float, na_value=np.nan)
    if (values < 1e7).any():
        return None
    codes, numbers = pd.factorize(values)
    if len(numbers) < 3 or (dates := coded_dates(numbers)) is None:
        return None
    return pd.Series(dates.take(codes), column.index).where(codes >= 0)


def resemble_dates(column: pd.Series) -> bool:
    """Whether text that ``read_dates`` left alone may be meant as dates, as 19-Mar."""
    year = r"\b(19|20)\d\d\b"
    numeric = rf"\d+([-/.])\d+\1\d+|^\d\d?/\d\d?$|{year}.*\d|\d.*{year}"
    texts = [_plain(str(text)) for text in column.dropna().unique()[:200]]
    alike = [
        re.search(numeric, text) or _MONTHS.keys() & re.findall("[a-z]+", text)
        for text in texts
        if re.search(r"\d", text)
    ]
    return 2 * sum(map(bool, alike)) > len(texts)


def are_seasons(texts: list[str]) -> bool:
    """Whether all are years that straddle a New Year, as 2010-11 and 2011/2012 do."""
    found = [re.fullmatch(r"(\d{4})[-/–](\d\d|\d{4})", text.strip()) for text in texts]
    return len(found) > 1 and all(
        years and str(int(years[1]) + 1).endswith(years[2]) for years in found
    )


def _readings(texts: list[str]) -> pd.DataFrame:
    """For each text, its day under each kind of layout, and its time of day."""
    plain = pd.Series(map(_plain, texts), pd.Index(texts, dtype=object), dtype=object)
    written = plain.str.replace(_CLOCK, "", n=1, regex=True)
    days = written.map({text: _day(text) for text in written.unique()})
    read = pd.DataFrame(
        {kind: _parsed(days, layouts) for kind, layouts in (_LAYOUTS | ORDERS).items()}
    )
    if plain.str.fullmatch(r"\d{4}w([1-9]|[1-4]\d|5[0-2])").all():
        # Stata's 52 weeks start on 1 January.
        passed = pd.to_timedelta(7 * plain.str[5:].astype(int) - 7, "D")
        read["week"] = pd.to_datetime(plain.str[:4], format="%Y") + passed
    is_date = read.notna().any(axis=1)
    time = plain.str.extract(_CLOCK).astype(object)
    local = "2000-01-01 " + time["clock"].fillna("0:00").str.rstrip(",")
    for name, clock in ("local", local), ("utc", local + time["zone"].fillna("")):
        moment = pd.to_datetime(clock, format="mixed", errors="coerce", utc=True)
        read[name] = moment - pd.Timestamp("2000-01-01", tz="UTC")
    return read.assign(
        is_date=is_date & read["utc"].notna(),
        separator=written.str.extract("([-/.])", expand=False).fillna(""),
    )


def _plain(text: str) -> str:
    """In lower case, with plain spaces and hyphens, and without accents."""
    text = re.sub(r"\s*[年月년월\u2010-\u2015\u2212]\s*", "-", text)
    text = unicodedata.normalize("NFKD", text.rstrip("日일- ")).lower()
    text = re.sub("[\u0300-\u036f\u200b-\u200f]|^'", "", " ".join(text.split()))
    text = re.sub(r"(?<=\d{8}t)(\d\d)(\d\d)(\d\d)?", r"\1:\2:\3", text).rstrip(":")
    text = re.sub(rf"\b({'|'.join(_ZONES)})\b", lambda z: f"{_ZONES[z[0]]:+03}", text)
    return re.sub(r"\b([ap])\.m\.", r"\1m", text)


def _day(text: str) -> str:
    """The words and numbers of a date, as the layouts have them; else nothing."""
    if not re.fullmatch(r"[a-z\d ,./:'_-]+", text):
        return ""
    if re.fullmatch(r"[\d\W_]+", text) and not re.fullmatch(
        r"\d{8}|\d+[-/_]\d+|\d+ ?([-/._ ]) ?\d+ ?\1 ?\d+\.?", text
    ):
        return ""  # a number, or a class such as 10.5-12
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    words = [w for w in re.findall(r"\d+|[a-z]+", text) if not _FILLER.fullmatch(w)]
    if re.fullmatch(r"[a-z]{3,}\.?(-| ?')\d\d", text):  # Mar-21, but not March 21
        words[-1] = f"'{words[-1]}"
    day = re.sub(r"^(\d)-q", r"q-\1", "-".join(_MONTHS.get(w, w) for w in words))
    day = re.sub(r"\bq-(\d)\b", lambda part: f"quarter-{3 * int(part[1]) - 2}", day)
    day = re.sub(r"\b[hs]-(\d)\b", lambda part: f"half-{6 * int(part[1]) - 5}", day)
    return re.sub(r"-w-(\d+)$", r"-week-\1-1", day)


def _parsed(days: pd.Series, layouts: str) -> pd.Series:
    """Under the first layout that fits, with two-digit years kept close together."""
    found = pd.Series(pd.NaT, days.unique(), "datetime64[us]")
    for layout in layouts.split():
        own = pd.to_datetime(found.index.to_series(), format=layout, errors="coerce")
        if own.isna().all():
            continue
        own = own[own.dt.year.between(1500, 2199)]
        if "%y" in layout and len(own):
            year = full_years(own.dt.year.to_numpy() % 100)
            parts = {"year": year, "month": own.dt.month, "day": own.dt.day}
            own = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
        found = found.fillna(own)
    return days.map(found)


def _fitting_orders(group: pd.DataFrame, order: str | None) -> list[str]:
    """The orders that make a date of every text such as 03/04/21, if they differ."""
    for orders in [[order]] if order else (["dmy", "mdy"], ["ymd"]):
        if fitting := [own for own in orders if group[own].notna().all()]:
            return fitting[:1] if group["dmy"].equals(group["mdy"]) else fitting
    return []


def _are_consecutive(days: pd.Series) -> bool:
    gaps = np.diff(timeline_of_dates(pd.DatetimeIndex(np.unique(days))).times)
    return len(gaps) >= 4 and bool(np.allclose(gaps, gaps[0]))
