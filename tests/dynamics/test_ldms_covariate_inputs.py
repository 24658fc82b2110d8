"""Every form of x gives the same fit, and a useless one says why."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from pysal_aniso import LDMS, AnisoWarning, DirectionalMoran

LONG = {"unit": "Name", "period": "year", "value": "income"}


@pytest.fixture(scope="module")
def Y(income):
    return income.loc[:, 2002:].rename_axis(columns="year")


@pytest.fixture(scope="module")
def x(Y):
    rng = np.random.default_rng(0)
    return {
        "aid": Y * 0 + rng.normal(size=Y.shape),
        "soil": pd.Series(rng.normal(size=48), Y.index, name="soil"),
        "party": (Y * 0 + rng.integers(2, size=Y.shape)).map(
            ["left", "right"].__getitem__
        ),
    }


@pytest.fixture(scope="module")
def fit(Y, states_graph):
    def slopes(x, Y=Y, w=states_graph, tau=2, **options):
        return LDMS(Y, w, tau, x=x, grid=3, **options).effects["coefficient"]

    return slopes


def test_long_and_wide_agree(Y, x, fit):
    expected = fit(x)
    parts = {"income": Y.stack(), "aid": x["aid"].stack(), "party": x["party"].stack()}
    names = ["aid", "soil", "party"]
    indexed = pd.DataFrame(parts).join(x["soil"]).sample(frac=1, random_state=0)
    long = indexed.reset_index()
    before = long.copy()
    for found in (
        fit(indexed[names]),
        fit(indexed[names].iloc[::-1], indexed["income"]),
        fit(names, long, **LONG),
        fit(long[names].iloc[::-1], long, **LONG),
        fit(long.drop(columns="income").sort_values("aid"), long, **LONG),
        fit(["aid", x["soil"], long["party"].astype("category")], long, **LONG),
        fit(x | {"aid": long["aid"].to_numpy()}, long, **LONG),
        fit(x | {"aid": x["aid"].rename(columns="aid_{}".format)}),
        fit(x | {"aid": x["aid"].drop(columns=2009)}),
        fit(x, Y.rename(columns=str)),
    ):
        assert_allclose(found[expected.index], expected, rtol=1e-9)
    assert_frame_equal(long, before)


def test_arrays_and_tables_of_fixed_covariates(Y, x, fit, dense_w):
    aid, soil = x["aid"], x["soil"]
    both = np.dstack(np.broadcast_arrays(aid, soil.to_numpy()[:, None]))
    assert_allclose(fit(both), fit([aid, soil]))
    assert_allclose(fit(aid, Y.to_numpy(), sparse.csr_array(dense_w)), fit(aid))
    assert_allclose(fit(aid.to_numpy()), fit(aid))
    fixed = pd.DataFrame({"x1": soil, "x2": soil**2})
    assert list(fit(fixed).index) == ["x1", "x2"]
    assert_allclose(fit(fixed.to_numpy()), fit(fixed.iloc[::-1]))
    assert_allclose(fit(soil.tolist()), fit(soil))


@pytest.mark.parametrize("frequency, tau", [("7D", 14), ("MS", 2), ("YE", 2)])
def test_dates_are_matched_by_time(Y, x, fit, states_graph, frequency, tau):
    dates = pd.date_range("2001-01-01", periods=11, freq=frequency)
    aid = np.c_[np.ones(48), x["aid"], np.arange(96).reshape(48, 2) / 96]
    aid, dated = pd.DataFrame(aid, Y.index, dates), Y.set_axis(dates[1:9], axis=1)
    model = LDMS(dated, states_graph, tau, x=aid, grid=4)
    assert_allclose(model.effects["coefficient"] * tau, 2 * fit(x["aid"]))
    ahead, whole = (model.forecast(1, 3, 0, x=x) for x in (aid[dates[9:10]], aid))
    assert_frame_equal(ahead.table, whole.table)
    assert not whole.table.equals(model.forecast(1, 3, 0, hold=True).table)


def test_yearly_x_is_averaged_between_censuses(income, fit):
    census = income[[1970, 1980, 1990, 2000]]
    yearly = income * 0 + np.random.default_rng(0).normal(size=income.shape)
    means = yearly.T.groupby(yearly.columns // 10 * 10).mean().T
    assert_allclose(fit(yearly, census, tau=10), fit(means, census, tau=10))


def test_categories(Y, x, fit, states_graph):
    side = x["party"][2002].rename("side")
    ordered = side.astype(pd.CategoricalDtype(["centre", "right", "left"]))
    assert fit(ordered)["side[T.left]"] == pytest.approx(-fit(side)["side[T.right]"])
    assert_allclose(fit(side == "right"), fit(side))
    codes = (x["party"] == "right").astype(int)
    codes.loc["Ohio", 2005] = 7
    assert list(fit(codes.astype("category")).index) == ["x1[T.1]", "x1[T.7]"]
    with pytest.warns(AnisoWarning, match="merged"):
        assert_allclose(
            fit(side.mask(side.index == "Ohio", side.str.upper())), fit(side)
        )
    model = LDMS(Y, states_graph, 2, x=side, grid=3)
    assert_frame_equal(
        *(model.forecast(1, 3, 0, x=x).table for x in (None, side[::-1]))
    )
    with pytest.raises(ValueError, match="no slope for: 'centre'"):
        model.forecast(x=side.replace("left", "centre"))


def test_useless_covariates_say_why(Y, x, fit, dense_w):
    aid, soil, y = x["aid"], x["soil"], Y / Y.mean()
    holed, elsewhere = aid.copy(), soil.index != "Ohio"
    holed.loc["Ohio", 2005] = np.nan
    noise = 1e-3 * aid
    for given, words in [
        ({"aid": holed}, "'aid'.*missing.*'Ohio'.*2005"),
        (holed.stack().dropna(), "missing.*'Ohio'.*2005"),
        (x["party"].where(holed.notna(), ""), "missing.*'Ohio'.*2005"),
        (soil.where(elsewhere, np.inf), "infinite.*'Ohio'"),
        (aid.drop(columns=2004), "no values for the periods 2004"),
        (aid.rename(columns=lambda year: year - 50), "no values for the periods 2002"),
        (soil.rename({"Ohio": "Oheo"}), "Only in .*'Oheo'"),
        (soil * 0 + 0.1, "constant.*'soil'"),
        (aid * 0 + aid.mean(), "constant across units.*relative=False"),
        (soil.map(lambda _: "clay"), "only category is 'clay'"),
        (Y.index.to_series(), "looks like an id"),
        ({"a": soil, "b": aid, "c": 3 * soil + 1}, "'a', 'c' are collinear"),
        ([soil, soil], "repeats the name 'soil'"),
        ({}, "no covariate"),
        ({"own": y + noise, "aid": soil}, "^'own' is all but determined"),
        (Y, "all but determined"),
        (np.log(Y), "all but determined"),
        (y > 1, "ranks the units just as y"),
        (dense_w @ y.to_numpy() - y + noise, "all but determined"),
        ({"a": aid, "b": y - aid / 5}, "mix of 'a', 'b' is all but determined"),
    ]:
        with pytest.raises(ValueError, match=words):
            fit(given)
    for given, words in [
        (soil.astype(object).where(elsewhere, "n/a"), "looks numeric.*'n/a'"),
        ("soil", "only long data"),
        (3.0, "a value for each unit"),
    ]:
        with pytest.raises(TypeError, match=words):
            fit(given)


def test_what_varies_little_or_only_in_time_is_taken(Y, x, fit, income):
    national = x["aid"] * 0 + x["aid"].mean()
    assert np.isfinite(fit(national, relative=False)).all()
    assert_allclose(fit(1e-9 * x["soil"] + 1e-3), 1e9 * fit(x["soil"]), rtol=1e-6)
    assert np.isfinite(fit(income[1969])).all()  # income long before is no position


def test_codes_for_missing_values_are_refused_as_gaps_are(income, states_graph):
    Y, x = income.loc[:, 2000:].astype(float), income[1969].rename("start") % 97
    coded_y, coded_x = Y.copy(), x.mask(x.index == "Ohio", -9999)
    coded_y.loc["Ohio", 2003] = -9999
    model = LDMS(Y, states_graph, 2, x=x, grid=4)
    for call in (
        lambda **k: LDMS(coded_y, states_graph, 2, grid=4, **k),
        lambda **k: DirectionalMoran(coded_y, states_graph, relative=True, **k),
        lambda **k: LDMS(Y, states_graph, 2, x=coded_x, grid=4, **k),
    ):
        with pytest.raises(ValueError, match="-9999.*Ohio"):
            call()
        call(missing_codes=[])
    with pytest.raises(ValueError, match="-9999.*Ohio"):
        model.forecast(1, 3, x=coded_x)
