import datetime

import numpy as np
import pandas as pd
import pytest

from pysal_aniso.inputs.panels import as_panel

NAMES = {"unit": "place", "period": "when", "value": "income"}


def long_form(periods):
    rows = [
        (u, p, 10 * i + j) for i, u in enumerate("ba") for j, p in enumerate(periods)
    ]
    return pd.DataFrame(rows, columns=list(NAMES.values()))


def times(labels):
    timeline = as_panel(
        pd.DataFrame(np.ones((3, len(labels))), columns=labels)
    ).timeline
    return timeline and timeline.times


@pytest.mark.parametrize(
    "periods",
    [
        [1990, 1991, 2000],
        ["t1", "t2", "t10"],
        ["8", "9", "10"],
        list(pd.to_datetime(["2001-01-01", "2002-01-01", "2004-01-01"])),
        list(pd.period_range("2001Q3", periods=3, freq="Q")),
    ],
)
def test_long_periods_are_put_in_the_order_of_time(periods):
    panel = as_panel(long_form(periods).iloc[[2, 4, 0, 5, 1, 3]], **NAMES)
    assert list(panel.index) == ["b", "a"]
    assert list(panel.columns) == periods
    assert panel.values.tolist() == [[0, 1, 2], [10, 11, 12]]


def test_words_are_never_sorted_by_the_alphabet():
    long = long_form(["before", "after"])
    assert list(as_panel(long, **NAMES).columns) == ["before", "after"]
    long["when"] = pd.Categorical(long["when"], ["never", "before", "after"], True)
    long["place"] = pd.Categorical(long["place"], ["a", "b", "c"])
    panel = as_panel(long[::-1], **NAMES)
    assert list(panel.columns) == ["before", "after"]
    assert panel.values.tolist() == [[10, 11], [0, 1]]


def test_every_long_form_gives_the_same_table():
    long = long_form([1, 2, 3])
    indexed, before = long.set_index(["place", "when"]), long.copy()
    for panel in (
        as_panel(long, **NAMES),
        as_panel(long.set_index("place"), **NAMES),
        as_panel(indexed, **NAMES),
        as_panel(indexed),
        as_panel(indexed["income"]),
        as_panel(long.astype({"income": "UInt8"}), **NAMES),
    ):
        assert panel.values.tolist() == [[0, 1, 2], [10, 11, 12]]
    pd.testing.assert_frame_equal(long, before)


def test_an_absent_row_is_a_missing_cell():
    values = as_panel(long_form([1, 2]).drop(2), **NAMES).values
    np.testing.assert_array_equal(values, [[0, 1], [np.nan, 11]])


@pytest.mark.parametrize(
    "labels, gaps",
    [
        ([1990, 1991, 1995], [1, 4]),
        (["1990", " 1991", "1995"], [1, 4]),
        (["gdp_1990", "gdp_1991", "gdp_1995"], [1, 4]),
        (["gdp-1990", "gdp-1991"], [1]),
        ([1990.0, 1990.25], [0.25]),
        (["1990Q4", "1991Q1", "1991Q3"], [1, 2]),
        (["1990-11", "1990-12", "1991-02"], [1, 2]),
        (pd.CategoricalIndex([3, 5, 6]), [2, 1]),
        (pd.MultiIndex.from_product([["gdp"], [1990, 1992]]), [2]),
        (pd.period_range("2000-11", periods=3, freq="M"), [1, 1]),
        (pd.period_range("2000-11", periods=3, freq="M").astype(object), [1, 1]),
        (pd.to_datetime(["1999-12-31", "2000-12-31", "2003-12-31"]), [1, 3]),
        (pd.date_range("2024-01-01", periods=4, freq="BME"), [1, 1, 1]),
        (pd.date_range("2024-05-01", periods=3, freq="BMS"), [1, 1]),
        (pd.date_range("2024-03-30", periods=3, tz="Europe/Rome"), [1, 1]),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 8)], [7]),
        (pd.to_timedelta([0, 2, 3], "D"), [2, 1]),
    ],
)
def test_labels_give_the_time_between_periods(labels, gaps):
    assert np.diff(times(labels)).tolist() == gaps


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b"],
        ["fips", "1990"],
        ["t-2", "t-1"],
        ["lag2", "lag1"],
        [1, np.nan],
        ["1", "inf"],
    ],
)
def test_labels_that_do_not_tell(labels):
    assert times(labels) is None


def test_bad_panels_are_named():
    long = long_form([1, 2])
    with pytest.raises(ValueError, match=r"duplicate unit-period rows: \('b', 1\)"):
        as_panel(long.iloc[[0, 0, 1]], **NAMES)
    with pytest.raises(ValueError, match="no unit or no period in rows 1"):
        as_panel(long.assign(when=[1, None, 1, 2]), **NAMES)
    with pytest.raises(ValueError, match="value= to name one column"):
        as_panel(long, unit="place", period="when")
    with pytest.raises(ValueError, match="must be different columns"):
        as_panel(long, unit="place", period="when", value="when")
    with pytest.raises(TypeError, match="must be a DataFrame"):
        as_panel(np.ones((2, 2)), **NAMES)
    with pytest.raises(ValueError, match="duplicate period labels: 1"):
        times([1, 1])
    with pytest.raises(ValueError, match="same time: '1', '01'"):
        times(["1", "01"])


def test_wide_dates_in_doubt_are_refused():
    wide = pd.DataFrame(np.ones((3, 3)), columns=["1/1/2020", "1/2/2020", "1/3/2020"])
    with pytest.raises(ValueError, match="may have the day or the month first"):
        as_panel(wide).check_time_order()


def test_two_labels_for_one_time_are_refused_in_long_data():
    with pytest.raises(ValueError, match="same time: '2020', '2020 '"):
        as_panel(long_form(["2020", "2020 "]), **NAMES)


def wide_form(labels):
    return as_panel(pd.DataFrame(np.ones((3, len(labels))), columns=labels))


@pytest.mark.parametrize(
    "periods",
    [
        ["pre", "post"],
        ["Jan", "Feb", "Mar", "Apr"],
        ["spring 2019", "summer 2019", "spring 2020"],
        ["Q3-19", "Q4-19", "Q1-20"],
        ["y1m1", "y1m2", "y1m10"],
    ],
)
def test_the_alphabet_of_a_pivot_is_not_taken_for_time(periods):
    wide = long_form(periods).pivot(index="place", columns="when", values="income")
    with pytest.raises(ValueError, match="order of the periods"):
        as_panel(wide).check_time_order()
    assert as_panel(wide[periods]).check_time_order() == []


def test_years_among_other_text_must_not_run_backwards():
    with pytest.raises(ValueError, match="order of the periods"):
        wide_form(["2010-2015", "2005-2010"]).check_time_order()
    for labels in ["2005-2010", "2010-2015"], ["early", "late"], list("abcde"):
        assert wide_form(labels).check_time_order() == []


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        ([2019.3, 2019.4, 2020.1, 2020.2], "quarter"),
        ([20193, 20194, 20201, 20202], "quarter"),
        ([2019.1, 2019.2, 2020.1, 2020.2], "half-year"),
        (["2019.11", "2019.12", "2020.01", "2020.02"], "month"),
        ([201951, 201952, 202001, 202002], "week"),
        ([201452, 201453, 201501, 201502], "week"),
    ],
)
def test_a_code_of_a_year_and_its_part_runs_on_at_new_year(labels, unit):
    timeline = wide_form(labels).timeline
    assert timeline.unit == unit and np.diff(timeline.times).tolist() == [1, 1, 1]


def test_codes_that_may_be_months_or_quarters_are_refused():
    with pytest.raises(ValueError, match="months or quarters"):
        wide_form([201903, 201904, 202001, 202002]).check_time_order()
