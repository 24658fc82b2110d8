"""Dates in every spelling, and the steps of time between them."""

import numpy as np
import pandas as pd
import pytest

from pysal_aniso.inputs.dates import packed_dates, read_dates, resemble_dates
from pysal_aniso.inputs.periods import calendar_of, read_timeline, timeline_of

DAYS = pd.Series(
    pd.Timestamp("1995-01-01")
    + pd.to_timedelta(np.random.default_rng(0).integers(0, 10_000, 60), "D")
)
TIMES = DAYS + pd.to_timedelta(np.arange(60) * 23, "min")


def read(*texts, order=None):
    return read_dates(pd.Series(texts, dtype=object), "Column 'd'", order)


@pytest.mark.parametrize(
    "layout",
    "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d-%m-%y|%m/%d/%y"
    "|%d. %m. %Y|%d %b %Y|%d-%b-%y|%d%b%Y|%B %d, %Y|%A, %B %d, %Y|%a %d/%m/%Y|%Y-%b-%d"
    "|%Y年%m月%d日|%G-W%V-%u| %d\u00a0%B %Y |%Y/%m/%d 00:00:00".split("|"),
)
def test_days_in_any_spelling(layout):
    assert read(*(day.strftime(layout) for day in DAYS)).values.tolist() == list(DAYS)


@pytest.mark.parametrize(
    "layout",
    "%Y-%m-%dT%H:%M:%SZ|%Y-%m-%d %H:%M:%S.%f|%m/%d/%Y %I:%M %p|%d.%m.%Y, %H:%M"
    "|%d%b%Y %H:%M:%S|%a %b %d %H:%M:%S %Y|%a, %d %b %Y %H:%M:%S GMT"
    "|%Y%m%dT%H%M%S".split("|"),
)
def test_times_in_any_spelling(layout):
    assert read(*TIMES.dt.strftime(layout)).values.tolist() == list(TIMES)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("1er février 2021", "2021-02-01"),
        ("3. März 2021", "2021-03-03"),
        ("19 de diciembre de 2021", "2021-12-19"),
        ("Sept. 2nd, 2021", "2021-09-02"),
        ("Mar-21", "2021-03-01"),
        ("2021M03", "2021-03-01"),
        ("Q3 2021", "2021-07-01"),
        ("2021h2", "2021-07-01"),
        ("2020-W53", "2020-12-28"),
        ("2020w52", "2020-12-23"),
        ("2021-03-01T01:30+05:30", "2021-02-28 20:00"),
        ("2021-03-01 01:30:00 EST", "2021-03-01 06:30"),
        ("3/19/2021 2 p.m.", "2021-03-19 14:00"),
        ("05/05/2021", "2021-05-05"),
        ("98/12/31", "1998-12-31"),
    ],
)
def test_other_spellings_and_marks_for_no_date(text, meant):
    values = read(text, "NA", None).values
    assert values[0] == pd.Timestamp(meant) and values[1:].isna().all()


def test_two_digit_years_stay_together():
    assert read("31/12/55", "31/12/85", "31/12/05").values.dt.year.tolist() == [
        *(1955, 1985, 2005)
    ]


@pytest.mark.parametrize(
    "texts",
    [
        ["May", "June"],
        ["1-5", "6-10"],
        ["10.5-12", "12.5-14"],
        ["12:30:15", "11:05:10"],
        ["March 21", "April 12"],
        ["2010-11", "2011-12"],
        ["a", "b", "2020-01-01"],
    ],
)
def test_other_text_is_left_alone(texts):
    assert read(*texts) is None


def test_dates_without_a_year_are_recognised_but_not_read():
    assert read("19-Mar", "2-Apr") is None
    assert resemble_dates(pd.Series(["19-Mar", "2-Apr"]))
    assert not resemble_dates(pd.Series(["May", "zone 2", "10-20"]))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/01/2020", "03/04/2020"], "'03/04/2020' on row 1 may have the day or"),
        (["13/01/2020", "01/13/2020"], "mixes dates with the day first"),
        (["2020-01-01", "2020-01-02", "soon"], "'soon' on row 2 is none"),
        (["13/01/2020", "14/01/2020", "30/02/2020"], "'30/02/2020' on row 2 is none"),
        (["2020-01-03", "2020-02-03", "13/03/2020"], "swaps days and months"),
    ],
)
def test_doubt_is_an_error(texts, message):
    with pytest.raises(ValueError, match=message):
        read(*texts)


def test_the_order_is_given_or_shown_by_even_steps():
    assert read("03/04/2020", order="mdy").values[0] == pd.Timestamp("2020-03-04")
    months = pd.date_range("2020-01", periods=15, freq="MS")
    for layout in "%d/%m/%Y", "%m/%d/%Y":
        dates = read(*months.strftime(layout))
        assert dates.values.tolist() == list(months) and dates.assumed


def each_year(count, days, first=0):
    starts = [pd.Timestamp(year, 1, 1 + first) for year in (2019, 2020, 2021)]
    return pd.DatetimeIndex(
        [start + pd.Timedelta(days=days * k) for start in starts for k in range(count)]
    )


def each_month(*days):
    months = pd.date_range("2019-11", periods=18, freq="MS")
    return pd.DatetimeIndex([m.replace(day=day) for m in months for day in days])


def local(start, step):
    return pd.date_range(start, periods=40, freq=step, tz="Europe/Berlin")


CONSECUTIVE = {
    "dekads": each_month(1, 11, 21),
    "ends of dekads": each_month(1, 11, 21) - pd.Timedelta(days=1),
    "half months": each_month(1, 16),
    "pentads": each_month(1, 6, 11, 16, 21, 26),
    "mid-months": each_month(1) + pd.to_timedelta(each_month(1).days_in_month / 2, "D"),
    "16 days": each_year(23, 16),
    "16 days from the 9th": each_year(23, 16, 8),
    "8 days": each_year(46, 8),
    "Stata weeks": each_year(52, 7),
    "53 weeks": each_year(53, 7),
    "weeks": pd.date_range("2020-11-01", periods=40, freq="7D"),
    "hours in spring": local("2021-03-27 12:00", "h"),
    "hours in autumn": local("2021-10-30 12:00", "h"),
    "days in spring": local("2021-03-10", "D"),
    "six hours by the clock": pd.date_range(
        "2021-03-25", periods=40, freq="6h"
    ).tz_localize("Europe/Berlin"),
}


@pytest.mark.parametrize("dates", CONSECUTIVE.values(), ids=CONSECUTIVE)
def test_calendar_steps_are_equal_in_any_order_and_with_gaps(dates):
    kept = np.random.default_rng(0).permutation(np.delete(range(len(dates)), [3, 9]))
    for labels in dates, dates.map(str):
        assert calendar_of(labels[kept]).steps.tolist() == kept.tolist()


@pytest.mark.parametrize(
    ("labels", "gaps", "unit"),
    [
        ([1990, 2000], [10], "year"),
        ([1, 3], [2], None),
        ([199911, 199912, 200002], [1, 2], "month"),
        ([20191231, 20200101], [1], "day"),
        (["A2019337", "A2019353", "A2020001", "A2020017"], [16, 16, 16], "day"),
        (["X2019.12.31", "X2020.01.02"], [2], "day"),
        (["2010-11", "2011-12", "2013-14"], [1, 2], "year"),
        (["Q4 2019", "Q2 2020"], [2], "quarter"),
        (["2019w51", "2019w52", "2020w1", "2020w2"], [1, 1, 1], "week"),
        (["2020-W52", "2020-W53", "2021-W01"], [1, 1], "week"),
    ],
)
def test_labels_give_times_and_their_unit(labels, gaps, unit):
    timeline = timeline_of(pd.Index(labels))
    assert (np.diff(timeline.times).tolist(), timeline.unit) == (gaps, unit)


def test_uneven_steps_are_named():
    with pytest.raises(ValueError, match="between 20, 34 is 1.4 times the shortest"):
        calendar_of(pd.Index([0, 10, 20, 34]))


@pytest.mark.parametrize("stem", ["INC{:02}", "{:02}", "y{:02}_pc", "{}"])
def test_two_digit_years_run_on_past_2000(stem):
    years = np.random.default_rng(0).permutation(np.arange(1969, 2010, 5))
    timeline = timeline_of(pd.Index([stem.format(year % 100) for year in years]))
    assert (timeline.times.tolist(), timeline.unit) == (years.tolist(), "year")


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["HR90", "HR00"], [1990, 2000]),
        (["HR80", "HR95", "HR10", "HR12"], [1980, 1995, 2010, 2012]),
        (["HR60", "HR70", "HR90"], [60, 70, 90]),
        (range(100), range(100)),
        ([60, 0, 1, 7], [60, 0, 1, 7]),
        ([0, 1000, 9000], [0, 1000, 9000]),
        (["HR00", "HR10", "HR75", "HR90"], None),
        ([0, 1, 95, 96, 98, 99], None),
        (["m9911", "m9912", "m0001"], None),
    ],
)
def test_short_years_are_told_from_numbers_or_refused(labels, times):
    if times is None:
        with pytest.raises(ValueError, match="two-digit years"):
            read_timeline(pd.Index(labels), "Y")
    else:
        assert timeline_of(pd.Index(labels)).times.tolist() == list(times)


def test_eight_digits_are_dates_only_if_all_are():
    dates = packed_dates(pd.Series([20021108, 20030101, None, 20040229]))
    assert dates[3] == pd.Timestamp(2004, 2, 29) and pd.isna(dates[2])
    assert packed_dates(pd.Series([20021108, 20030101, 20030229])) is None
