"""What a table and a formula are taken to mean: rates, labels, dates and codes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.formulas import evaluate_formula
from pysal_aniso.inputs.missing_codes import find_codes

pytestmark = pytest.mark.filterwarnings("error")
N, W = 64, lat2W(8, 8)
W.transform = "r"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.normal(size=N),
        "a": rng.uniform(1, 5, N),
        "b": rng.uniform(1, 5, N),
    }
    points = gpd.points_from_xy(*(1000 * np.indices((8, 8)).reshape(2, -1)))
    return gpd.GeoDataFrame(columns, geometry=points).assign(
        use=["pasture", "forêt"] * 32
    )


def said(variables):
    return " ".join(map(str, variables.formula.cautions))


def test_the_left_side_is_arithmetic(data):
    a, b = data.a, data.b
    for left, expected in {
        "a/b": a / b,
        "a - b": a - b,
        "100 * a": 100 * a,
        "a^2": a**2,
        "-log(a) + 1": 1 - np.log(a),
        "(a + b) / 2": (a + b) / 2,
        "a > 2": a > 2,
    }.items():
        assert_allclose(evaluate_formula(f"{left} ~ y", data).y, expected, err_msg=left)
    with pytest.raises(ValueError, match=r"write I\(a \+ b\)"):
        evaluate_formula("a + b ~ y", data)
    assert not said(evaluate_formula("y ~ (a + b)^2 + I(a^2)", data))


@pytest.mark.parametrize(
    "typo", ["Pasture", "pasture ", "\xa0pasture", "pas\u200bture"]
)
def test_spellings_of_a_category_are_merged_in_the_fit_and_in_new_rows(data, typo):
    clean, typed = evaluate_formula("y ~ use", data), data.copy()
    typed.loc[0, "use"] = typo
    for term in "use", "C(use)", "I(use == 'pasture')":
        found = evaluate_formula(f"y ~ {term}", typed)
        assert_allclose(found.x, clean.x)
        assert repr(typo) in said(found)
    assert_allclose(clean.formula.apply(typed[:1]), clean.x[:1])
    with pytest.warns(aniso.AnisoWarning, match="merged"):
        aniso.ML_Error.from_formula("y ~ use", typed, W)


def test_spellings_that_may_be_meant_stay_and_are_named(data):
    data.loc[0, "use"] = "Pasture"
    found = evaluate_formula("y ~ I(use == 'Pasture')", data)
    assert found.x.iloc[:, 0].sum() == 1 and "look alike" in said(found)
    data.loc[[0, 1], "use"] = "NA", "foret"
    found = evaluate_formula("y ~ use", data)
    assert "'foret'" in said(found) and "'NA' counts as a category" in said(found)
    data.loc[2, "use"] = " "
    with pytest.raises(ValueError, match="missing values.*rows 2 of columns 'use'"):
        evaluate_formula("y ~ use", data)


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y"]
)
def test_dates_as_text_count_in_days(data, layout):
    dates = pd.Series(
        pd.Timestamp("2021-03-04") + pd.to_timedelta(data.index % 8 * 40, "D")
    )
    real, text = data.assign(t=dates), data.assign(t=dates.dt.strftime(layout))
    for term in "t", "scale(t)", "t.dt.month":
        expected, found = (evaluate_formula(f"y ~ {term}", own) for own in (real, text))
        assert_allclose(found.x, expected.x)
        assert "'t' holds dates as text" in said(found)
        # Alone, the first row could be 4 March or 3 April.
        assert_allclose(found.formula.apply(text[:1]), expected.x[:1])
    assert evaluate_formula("y ~ C(t)", text).x.shape[1] == 7
    with pytest.raises(TypeError, match="to_datetime"):
        aniso.ML_Error(text.y, text[["t"]], W)


def test_digits_that_are_dates_get_no_slope_as_numbers(data):
    data["t"] = pd.date_range("2002-11-08", periods=N, freq="9D").strftime("%Y%m%d")
    data["t"] = data["t"].astype(int)
    for term in "t", "I(t)", "scale(t)", "a:log(t)":
        with pytest.raises(ValueError, match="look like dates.*to_datetime"):
            evaluate_formula(f"y ~ {term}", data)
    found = evaluate_formula("y ~ C(t // 10000) + I(t > 20030601)", data)
    assert found.x.shape[1] == 3


def test_ambiguous_dates_are_refused_unless_they_are_categories(data):
    data["t"] = ["03/04/2021", "05/06/2021"] * 32
    with pytest.raises(ValueError, match="ambiguous"):
        evaluate_formula("y ~ t", data)
    assert not said(evaluate_formula("y ~ C(t) + as.numeric(t.str[:2])", data))


@pytest.mark.parametrize(
    ("low", "high", "codes"),
    [
        (2e4, 2e5, [-666666666] * 5),
        (2e4, 2e5, [-999999999, -666666666, -222222222]),
        (2e4, 2e5, [-9999]),
        (2e4, 2e5, [-1] * 3 + [9999998] * 2),
        (-3, 3, [-12345] * 2),
        (-3, 30, [np.float32(999.9), np.float32(-3.4e38)]),
        (18, 90, [998, 999]),
        (1900, 2020, [0] * 4),
        (0, 1, [255] * 9),
    ],
)
def test_codes_are_found_by_a_list_and_by_how_far_they_stand(low, high, codes):
    values = np.append(np.random.default_rng(0).uniform(low, high, 200), codes)
    assert find_codes(values) == sorted(set(map(float, codes)))


def test_ordinary_variables_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for _ in range(100):
        z = rng.normal(size=100)
        for values in (
            z.round(),
            z.clip(0),
            1.0 * (z > 2),
            100 * np.sign(z),
            np.exp(2 * z).round(),
            np.exp(z).clip(max=5),
            np.repeat(np.exp(z), 5),
            (z > 0) * (10 + z),
            rng.poisson(3, 100) - 1.0,
            rng.integers(0, 100, 100) * 1.0,
        ):
            assert not find_codes(values), values


def test_a_code_that_is_dealt_with_or_is_no_number_passes(data):
    data["region"] = np.tile([1, 2, 3, 99], 16)
    data.loc[3, "a"] = -99
    aniso.ML_Error.from_formula("y ~ C(region) + ifelse(a == -99, 0, a)", data, W)
    dummy = data.region == 1
    aniso.ML_Error(data.y, np.column_stack([dummy, dummy * (2000 + data.b)]), W)
