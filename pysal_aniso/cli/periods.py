"""Dates and periods that were saved as text."""

from contextlib import suppress

import pandas as pd

_ISO_DATE = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?"
_DAYS = [
    mark.join(order)
    for mark in "/.-"
    for year in ("%Y", "%y")
    for order in (("%d", "%m", year), ("%m", "%d", year))
]
_FORMATS = (
    *(
        day + time
        for day in [*_DAYS, "%Y/%m/%d"]
        for time in ("", " %H:%M", " %H:%M:%S")
    ),
    *("%Y-%m", "%Y/%m", "%Ym%m", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%Y", "%b-%y"),
    *(
        "%d %b %Y",
        "%d %B %Y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%b %d, %Y",
        "%B %d, %Y",
    ),
)


def iso_dates(column: pd.Series) -> pd.Series | None:
    """A column of text as dates, if all of it is written as 2020-01-31."""
    if not column.dropna().str.fullmatch(_ISO_DATE).all():
        return None
    try:
        return pd.to_datetime(column, format="ISO8601", utc=True).dt.tz_localize(None)
    except ValueError:
        return None


def as_periods(column: pd.Series) -> pd.Series:
    """Periods as numbers or dates, so that they sort by time; else as they are."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "date":
        return pd.to_datetime(column)
    if kind != "string":
        return column
    column = column.astype(object).str.strip()
    with suppress(ValueError):
        return pd.to_numeric(column)
    if (dates := iso_dates(column)) is not None:
        return dates
    texts = pd.Series(column.unique(), dtype=object)
    quarters = texts.str.extract(r"(?i)^(\d{4})[ -]?Q([1-4])$").astype(float)
    readings = []
    if quarters.notna().all(axis=None):
        starts = {"year": quarters[0], "month": 3 * quarters[1] - 2, "day": 1}
        readings.append(pd.to_datetime(pd.DataFrame(starts)))
    for layout in _FORMATS:
        with suppress(ValueError):
            readings.append(pd.to_datetime(texts, format=layout))
    for reading in readings[1:]:
        if len(doubtful := texts[reading != readings[0]]):
            text = doubtful.iloc[0]
            raise ValueError(
                f"Column {column.name!r} is ambiguous: {text!r} on"
                f" {(column == text).idxmax()} may have the day or the month first."
                " Write dates as 2020-01-31."
            )
    return column.map(readings[0].set_axis(texts)) if readings else column
