"""The ways in which one date is written. ``dates.py`` reads whole columns."""

import re
import unicodedata
from datetime import date, timedelta
from typing import NamedTuple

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
    name[:letters]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, len(name))
    if name[:letters] != "jui"  # June or July
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday"
    " mon tue tues wed thu thur thurs fri sat sun"
    " montag dienstag mittwoch donnerstag freitag samstag sonntag"
    " lundi mardi mercredi jeudi vendredi samedi dimanche"
    " lunes martes miercoles jueves viernes sabado domingo"
)
_FILLERS = {*_WEEKDAYS.split(), *"st nd rd th er of the de del at".split()}
_HOURS_FROM_UTC = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,_]+)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.?m\b\.?)?"
    rf" ?(?P<zone>{'|'.join(_HOURS_FROM_UTC)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?= |$)"
)
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?([-/._ ]) ?(\d\d?) ?\2 ?(\d{1,4})\.?")
_PACKED = re.compile(rf"{_YEAR}(\d\d)(\d\d)(?:t(\d\d)(\d\d)(\d\d)?(z)?)?")
_WEEK = re.compile(rf"{_YEAR}[- ]?w(?P<week>\d\d?)(?:-?(?P<day>[1-7]))?")
_PARTS_OF_YEAR = [
    (unit, months, re.compile(pattern))
    for unit, months, pattern in (
        ("month", 1, rf"{_YEAR}(?:[-/_]|[- ]?m)(?P<part>\d\d?)"),
        ("month", 1, rf"(?P<part>\d\d?)[-/]{_YEAR}"),
        ("quarter", 3, rf"{_YEAR}[-/_.: ]?q(?P<part>\d)"),
        ("quarter", 3, rf"q(?P<part>\d)[-/_ ]?{_YEAR}"),
        ("quarter", 3, rf"(?P<part>\d)q[-/ ]?{_YEAR}"),
        ("half-year", 6, rf"{_YEAR}[- ]?[hs](?P<part>[12])"),
        ("half-year", 6, rf"[hs](?P<part>[12])[- ]{_YEAR}"),
    )
]


class WrittenDate(NamedTuple):
    """The numbers of a date. They have not been checked against the calendar."""

    numbers: tuple[int, int, int]  # year, month and day, unless there is an open_mark
    unit: str = "day"  # what the text names: a day, week, month, quarter or half-year
    open_mark: str = ""  # the / of 03/04/2021, whose numbers are still as written
    short_year: bool = False
    seconds: float = 0  # since midnight
    utc_offset: float | None = None  # in seconds


def split_date(text: str) -> WrittenDate | None:
    """The parts of a date, with or without a time; None if it has no such form."""
    plain = _plain(text)
    clock = _CLOCK.search(plain)
    if clock is None:
        return _split_day(plain)
    written = _split_day((plain[: clock.start()] + plain[clock.end() :]).strip())
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if written is None or hour > (12 if clock["half"] else 24) or minute > 59:
        return None
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    second = float((clock["second"] or "0").replace(",", "."))
    return written._replace(
        seconds=3600 * hour + 60 * minute + second, utc_offset=_utc_offset(clock)
    )


def resembles_date(text: str) -> bool:
    """Whether text may be meant as a date, as 19-Mar is, though it cannot be read."""
    plain = _plain(text)
    if re.search(r"\d+([-/.])\d+\1\d+|^\d\d?/\d\d?$|\b(19|20)\d\d\b.*\d", plain):
        return True
    if re.search(r"\d.*\b(19|20)\d\d\b", plain):
        return True
    has_month = any(word in _MONTHS for word in re.findall(r"[a-z]+", plain))
    return has_month and any(map(str.isdigit, plain))


def _plain(text: str) -> str:
    """In lower case, with plain spaces and hyphens, and without accents."""
    if not text.isascii():
        text = re.sub(r"\s*[年月년월]\s*", "-", text).rstrip("日일- ")
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKD", text))
        text = "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.lower().split()).removeprefix("'")


def _utc_offset(clock: re.Match[str]) -> float | None:
    if clock["sign"]:
        seconds = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
        return -seconds if clock["sign"] == "-" else seconds
    return 3600 * _HOURS_FROM_UTC[clock["zone"]] if clock["zone"] else None


def _split_day(text: str) -> WrittenDate | None:
    if found := _THREE_NUMBERS.fullmatch(text):
        first, mark, middle, last = found.groups()
        numbers = int(first), int(middle), int(last)
        if len(first) == 4 and len(last) <= 2:
            return WrittenDate(numbers)
        if len(first) <= 2 and len(last) in (2, 4):
            return WrittenDate(numbers, open_mark=mark, short_year=len(last) == 2)
        return None
    if found := _PACKED.fullmatch(text):
        year, month, day, hour, minute, second = (
            int(part or 0) for part in found.groups()[:6]
        )
        return WrittenDate(
            (year, month, day),
            seconds=3600 * hour + 60 * minute + second,
            utc_offset=0 if found[7] else None,
        )
    if found := _WEEK.fullmatch(text):
        return _week(found)
    for unit, months, pattern in _PARTS_OF_YEAR:
        if found := pattern.fullmatch(text):
            month = months * (int(found["part"]) - 1) + 1
            return WrittenDate((int(found["year"]), month, 1), unit)
    return _split_words(text)


def _week(found: re.Match[str]) -> WrittenDate | None:
    try:
        start = date.fromisocalendar(int(found["year"]), int(found["week"]), 1)
    except ValueError:
        return None
    day = start + timedelta(int(found["day"] or 1) - 1)
    return WrittenDate(day.timetuple()[:3], "day" if found["day"] else "week")


def _split_words(text: str) -> WrittenDate | None:
    """A date with the name of a month or of a weekday."""
    if not re.fullmatch(r"[a-z\d ,./'_-]+", text):
        return None
    weekday, _, rest = text.partition(" ")
    if weekday.rstrip(",.") in _FILLERS and rest:
        return _split_day(rest)
    words = [word for word in re.findall(r"[a-z]+", text) if word not in _FILLERS]
    if len(words) != 1 or words[0] not in _MONTHS:
        return None
    month, digits = _MONTHS[words[0]], re.findall(r"\d+", text)
    values = [int(number) for number in digits]
    match [len(number) for number in digits]:
        case [4]:
            return WrittenDate((values[0], month, 1), "month")
        case [2] if re.fullmatch(r"[a-z]+\.?(-| ?')\d\d", text):  # Excel's Mar-21
            return WrittenDate((values[0], month, 1), "month", short_year=True)
        case [4, 1 | 2]:
            return WrittenDate((values[0], month, values[1]))
        case [1 | 2, (2 | 4) as size]:
            return WrittenDate((values[1], month, values[0]), short_year=size == 2)
    return None
