"""Formulas as people type them, on columns of any dtype."""

import datetime
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.inputs.formulas import Syntax, evaluate_formula
from pysal_aniso.inputs.formulas.fitted import Part

pytestmark = pytest.mark.filterwarnings("error")
N = 36
W = lat2W(6, 6)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.normal(size=N),
        "a": rng.uniform(1, 5, N),
        "b": rng.normal(size=N),
        "k": rng.integers(100, 120, N),
        "g": list("pqr") * 12,
    }
    return pd.DataFrame(columns, rng.permutation(N))


def regressors(formula, data, missing="raise"):
    """Evaluate in this module's scope, and no test's."""
    return evaluate_formula(f"y ~ {formula}", data, missing).x


def tenth(values):
    return values**10


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "int64", "uint64", "UInt8", "float16", "float32", object]
)
def test_no_dtype_overflows_or_rounds(data, dtype):
    k, data = data["k"].to_numpy(float), data.astype({"k": dtype})
    data["big"] = np.int64(10**18)
    for term, expected in {
        "I(k^10)": k**10,
        "I(k**-1)": 1 / k,
        "I(-k + 1)": 1 - k,
        "I(k * big)": k * 1e18,
        "k:big": k * 1e18,
        "np.power(k, 10)": k**10,
        "k.pow(10)": k**10,
        "tenth(k)": k**10,
        "np.c_[k * big]": k * 1e18,
        "log(k)": np.log(k),
        "poly(k, 10, raw=TRUE)": k**10,
    }.items():
        assert_allclose(regressors(term, data).iloc[:, -1], expected, rtol=1e-13)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_count_as_numbers_and_stay_conditions(data, dtype):
    p, q = data.a > 3, data.b > 0
    data = data.assign(p=p.astype(dtype), q=q.astype(dtype))
    data.loc[0, "y"] = np.nan
    for term, expected in {
        "I(p + q)": 1 * p + q,
        "I(p - q)": 1 * p - q,
        "I((a > 3) + (b > 0))": 1 * p + q,
        "I(~p & q)": ~p & q,
        "exp(p)": np.exp(1.0 * p),
        "ifelse(p, a, b)": data.a.where(p, data.b),
    }.items():
        assert_allclose(regressors(term, data, "drop").iloc[:, 0], expected)
    with pytest.raises(ValueError, match="exclusive or"):
        regressors("I(p ^ q)", data, "drop")


def test_whole_numbers_still_name_categories_and_positions(data):
    data["cell"] = 2**60 + data.k % 2
    rates = np.arange(200) / 7
    x = evaluate_formula("y ~ C(k // 10) + factor(cell) + rates[k % 7]", data).x
    assert list(x)[:2] == ["C(k // 10)[T.11]", f"factor(cell)[T.{2**60 + 1}]"]
    assert_allclose(x.iloc[:, 2], rates[data.k % 7])


def test_what_r_users_type(data):
    a, b, k, g = data.a, data.b, data.k, data.g
    data = data.assign(**{"pop.2010": a, "my col": b, "exp": a, "class": b})
    for terms, expected in {
        "I(a + b^2)": [a + b**2],
        "I(-a^2) + I(k % 7) + I(k // 7)": [-(a**2), k % 7, k // 7],
        "(a + b)^2": [a, b, a * b],
        "sqrt (a) + log10(a) + log(a, 2)": [a**0.5, np.log10(a), np.log2(a)],
        "abs(b) + pmax(b, 0) + exp10(b)": [b.abs(), b.clip(0), 10**b],
        "factor(g)": [g == "q", g == "r"],
        "as.factor(k > 110)": [k > 110],
        "relevel(factor(g), ref='q')": [g == "p", g == "r"],
        "factor(g, levels=c('r', 'q', 'p'))": [g == "q", g == "p"],
        "as.numeric(g == 'p') + as.integer(a)": [g == "p", a // 1],
        "scale(a) + I((b - mean(b)) / sd(b))": [
            (v - v.mean()) / v.std() for v in (a, b)
        ],
        "ifelse(g == 'p^.', 0, a)": [a],
        "ifelse(b > 0, 'up', 'down')": [b > 0],
        "log(pop.2010) + pop.2010.abs()": [np.log(a), a],
        "I(`my col`^2) + Q('my col')": [b**2, b],
        "exp(exp) + I(class^2)": [np.exp(a), b**2],
    }.items():
        assert_allclose(regressors(terms, data), np.transpose(expected), err_msg=terms)
    x = regressors("log(pop.2010) + as.factor(g):`my col`", data)
    assert list(x)[:2] == ["log(pop.2010)", "as.factor(g)[p]:my col"]
    with pytest.raises(ValueError, match="parentheses"):
        regressors("ifelse(a > 2 & b > 0, 1, 0)", data)
    with pytest.raises(ValueError, match="no column 'no such'"):
        regressors("log(`no such`)", data)


def test_a_dot_is_every_other_column_but_the_geometry(data):
    table = gpd.GeoDataFrame(data, geometry=gpd.points_from_xy(data.a, data.b))
    table = table.assign(k=np.nan, centre=table.geometry).rename(columns={"b": "b 2"})
    x = evaluate_formula("exp(y) ~ . - k", table).x
    assert list(x) == ["a", "b 2", "g[T.q]", "g[T.r]"]
    assert list(regressors(".^2", data[["y", "a", "b"]])) == ["a", "b", "a:b"]
    with pytest.raises(ValueError, match="'name'.*names the units"):
        regressors(".", data.assign(name=[f"unit {i}" for i in range(N)]))
    assert Syntax("y ~ . - k").has_dot and Syntax("y~.^2").has_dot
    assert not Syntax("y ~ np.log(a.b + 1.) + I(g == '.')").has_dot
    names = Syntax("y ~ log(a.b) + as.factor(`c d`) + poly(e, degree=2) + .").names
    assert {"y", "a.b", "c d", "e"} <= set(names)
    assert not {"log", "degree", "2"} & set(names)
    syntax = Syntax("y ~ C(a) + factor(`b c`):d + C(d) + C(e > 1)")
    assert sorted(syntax.categories) == ["a", "b c"]


def test_dates_and_durations_count_in_days(data):
    days = data.k * 30.0
    spans = pd.to_timedelta(days, "D")
    dates = pd.Timestamp("1970") + spans
    zoned = dates.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    for column in (
        dates,
        dates.astype("datetime64[s]"),
        dates.dt.date,
        dates.dt.to_period("D"),
        zoned,
        zoned.astype(object),
        spans,
        spans.map(lambda span: datetime.timedelta(span.days)).astype(object),
    ):
        table = data.assign(t=column)
        x = regressors("t + I(t^2) + center(t) + as.numeric(t) + log(t) + t:a", table)
        expected = days, days**2, days - days.mean(), days, np.log(days), days * data.a
        assert_allclose(x, np.transpose(expected), atol=1e-9)
        model = aniso.ML_Error(table.y, table[["t"]], W, match="position")
        assert_allclose(model.x[:, 1], days)
    table = data.assign(t=dates.mask(data.index == 0))
    x = regressors("t.dt.year + I(t - t.min()) + I(t > '1979')", table, "drop")
    expected = np.transpose([dates.dt.year, days - days.min(), dates > "1979"])
    assert_allclose(x.drop(0), expected[data.index != 0])
    assert x.loc[0].isna().all()


def test_the_callers_series_keep_their_labels_and_arrays_their_order(data):
    other = data.sort_values("b")
    value, array, column = other.b, data.b.to_numpy(), data[["b"]].to_numpy()
    longer = pd.concat([value, pd.Series([9.0], [99])])
    rates, scale = pd.Series(np.arange(N) / 2), 3
    data.loc[0, "y"] = data.loc[1, "a"] = np.nan
    kept = data.drop(1)
    for term in "value", "array", "column", "longer", "other.b", "other['b'].abs()":
        x = evaluate_formula(f"y ~ I(a + {term}^2)", data, "drop").x
        assert_allclose(x.drop(1).iloc[:, 0], kept.a + kept.b**2, err_msg=term)
    data = data.fillna(1)
    for term, expected in {
        "ifelse(a > 2, value, 0)": np.where(data.a > 2, array, 0),
        "scale(value)": (array - array.mean()) / array.std(ddof=1),
        "I(a - longer.mean())": data.a - longer.mean(),
        "I(a * scale)": data.a * scale,
        "I((k - 100).map(rates))": rates[data.k - 100],
        "I(a * other.groupby('g').b.transform('max'))": data.a
        * data.groupby("g").b.transform("max"),
    }.items():
        x = evaluate_formula(f"y ~ {term}", data).x
        assert_allclose(x.iloc[:, 0], expected, err_msg=term)
    both, matrix = other[["a", "b"]], data[["a", "b"]].to_numpy()
    shorter, foreign = longer.drop(5), value.rename(str)
    for term, message in {
        "shorter": "missing values.*rows 5 of columns 'shorter'",
        "foreign": "labels of foreign",
        "both": "as a column of the table",
        "matrix": "as a column of the table",
    }.items():
        with pytest.raises(ValueError, match=message):
            evaluate_formula(f"y ~ {term}", data)
    assert len(column) == len(shorter) == len(foreign) == len(both) == len(matrix)


def test_a_fitted_formula_keeps_what_it_learnt(data):
    outside = data.b**3
    text = "y ~ poly(a, 2) + bs(b, df=4) + scale(k) + I(b / b.max()) + g:a + outside"
    variables = evaluate_formula(text, data)
    rows = data[data.g != "p"].iloc[:5:-2].drop(columns="y")
    for formula in variables.formula, pickle.loads(pickle.dumps(variables.formula)):
        for table in rows, rows.astype({"g": "category", "k": "UInt8"}):
            assert_allclose(formula.apply(table), variables.x.loc[rows.index])
    assert_allclose(formula.apply(rows)["outside"], outside[rows.index])
    assert formula.apply(rows.assign(a=np.nan)).isna().all(axis=None)
    with pytest.raises(ValueError, match="not seen, 'z'"):
        formula.apply(rows.assign(g="z"))
    with pytest.raises(ValueError, match="lacks 'k'"):
        formula.apply(rows.drop(columns="k"))


def test_predict_takes_the_users_table(data):
    def half(values):
        return values / 2

    data = data.sort_index()
    data.loc[[3, 8], "y"], data.loc[8, "g"] = np.nan, "unseen"
    text = "y ~ scale(a) + half(np.abs(b)) + C(g)"
    with pytest.warns(aniso.DroppedDataWarning):
        model = aniso.ML_Lag.from_formula(text, data, W, missing="drop")
    assert 3 in model.predict().index and 8 not in model.predict().index
    assert_allclose(model.predict(x=data[::-1]), model.predict())
    moved = model.predict("trend", x=data.assign(a=data.a + 1)) - model.predict("trend")
    slope = model.params["scale(a)"] / data.a.drop([3, 8]).std()
    assert_allclose(moved["prediction"], slope)
    with pytest.raises(ValueError, match="not seen, 'unseen'"):
        model.predict(x=data.assign(g="unseen"))
    assert pickle.loads(pickle.dumps(model)).rho == model.rho


@pytest.mark.parametrize("formula", ["y ~ log(a)", "np.sqrt(a) ~ y", "y ~ I(a / 2)"])
def test_stray_text_inside_a_call_is_named(formula):
    data = pd.DataFrame({"y": [1.0, 2, 4], "a": ["3", "about 5", "7"]}, list("pqr"))
    with pytest.raises(ValueError, match="'a' looks numeric.*'about 5' in row 'q'"):
        evaluate_formula(formula, data)


def test_rs_functions_give_rs_columns(data):
    data = data.assign(z=data.k / 50, n=data.k % 3 * 5, p=data.a > 3)
    a, b, z, n, g, p = (data[name] for name in "abzngp")
    for terms, expected in {
        "pmax(a, b, z) + pmin(a, b, z)": [
            f([a, b, z], axis=0) for f in (np.max, np.min)
        ],
        "relevel(k % 3 + 1, ref=2)": [n == 0, n == 10],
        "relevel(factor(n), ref='5')": [n == 0, n == 10],
        "factor(n, levels=c('10', '99', '5', '0'))": [n == 5, n == 0],
        "as.numeric(factor(n))": [n],
        "C(g, contr.sum)": [1.0 * (g == own) - (g == "r") for own in "pq"],
        "a * p": [a, p, a * p],
        "a:C(p)": [a * ~p, a * p],
        "a / g": [a, a * (g == "q"), a * (g == "r")],
        "I(a / sum(a))": [a / a.sum()],
        "scale(a, TRUE, FALSE) + scale(b, TRUE, 2)": [a - a.mean(), (b - b.mean()) / 2],
        "scale(a, TRUE)": [(a - a.mean()) / a.std()],
    }.items():
        assert_allclose(regressors(terms, data), np.transpose(expected), err_msg=terms)


@pytest.mark.parametrize(
    ("terms", "remedy"),
    {
        "I(a * k %% 3)": "write .* %, //",
        "I(a / -k^2 %/% 3)": "write .* %, //",
        "factor(n, levels=c(2, 0))": "levels lacks the classes 1",
        "relevel(factor(g), ref=2)": "in quotes",
        "as.character(n)": "not defined",
        "I(k & n)": "take conditions",
        "I(k | n)": "take conditions",
        "I(~k)": "take conditions",
        "I(p | p == p)": "parentheses",
        "I(!p)": "write ~x",
        "a %in% g": "a:b",
        "I(k %in% c(1, 2))": "isin",
        "relevel(factor(n), ref=2)": "in quotes",
        "relevel(factor(n), ref=0)": "in quotes",
        "ifelse(k == '101', a, b)": "text with a number",
        "ifelse(log(b) > 0, a, b)": "no value in some rows",
        "a * offset(b)": "a term of its own",
        "hashed(g, 3)": "not defined",
        "ifelse(p, factor(n), 0)": "around the ifelse",
        "a:b + a:g": "Add a as a term",
        "C(g, sum)": "contr.sum",
        "C(n, contr.treatment(2))": "relevel",
        "a:p": r"C\(p\)",
        "0 + I(a > 2)": "as.numeric",
        "a + log(a)^2": r"I\(x\^2\)",
        "2 * a": r"I\(x / 100\)",
        "a / 100": r"I\(x / 100\)",
        "(a - 1)": "end the formula with - 1",
        "a + (1 | g)": r"C\(group\)",
        "ifelse(mean(a) > 1, a, b)": "for each row",
        "max(a, b)": "pmax",
        "I(a / sum(a, b))": "Cannot evaluate",
        "cut(a, 3)": "'cut' is not defined",
    }.items(),
)
def test_what_python_would_read_otherwise_than_r_is_refused(data, terms, remedy):
    with pytest.raises(ValueError, match=remedy):
        regressors(terms, data.assign(n=data.k % 3, p=data.a > 3))


def test_a_name_may_hold_anything(data):
    for name in "depth (~m)", "a | b", "5% + 'x'", "Intercept", "offset(k)", "a:b":
        table = data.assign(**{name: data.a})
        found = evaluate_formula(f"log(`{name}`) ~ `{name}` + b", table)
        assert list(found.x) == [name, "b"] and found.constant
        assert_allclose(found.y, np.log(found.x[name]))
        response = found.formula.response
        assert list(response.columns.values()) == [name]


def test_inner_scopes_see_the_formulas_names(data):
    terms = "a.apply(lambda v: np.log(tenth(v))) + I([tenth(v) for v in a])"
    expected = [10 * np.log(data.a), data.a**10]
    assert_allclose(regressors(terms, data), np.transpose(expected))


def test_a_column_keeps_the_type_that_it_had_in_the_fit(data):
    codes = data.k % 3 * 5
    kinds = [codes, codes * 1.0, codes.astype("category"), codes.astype(str)]
    for term, fitted in ("n", kinds[2]), *(("C(n)", own) for own in kinds[2:]):
        found = evaluate_formula(f"y ~ {term}", data.assign(n=fitted))
        for new in kinds:
            assert_allclose(found.formula.apply(data.assign(n=new)[:2]), found.x[:2])
    for term in "n", "C(n)", "C(n // 2)", "I(n > 0)":
        found = evaluate_formula(f"y ~ {term}", data.assign(n=codes))
        for new in kinds[1:3]:
            assert_allclose(found.formula.apply(data.assign(n=new)), found.x)
    with pytest.raises(ValueError, match="'n' held values such as"):
        found.formula.apply(data.assign(n="five"))
    found = evaluate_formula("y ~ C(p)", data.assign(p=codes > 0))
    assert_allclose(found.formula.apply(data.assign(p=1.0 * (codes > 0))), found.x)


@pytest.mark.parametrize("term", ["g", "a:C(g, contr.sum)", "relevel(g, 'q')"])
def test_unseen_classes_can_be_collected_in_place_of_an_error(data, term):
    found, unseen = evaluate_formula(f"y ~ {term}", data), {}
    x = found.formula.apply(data.assign(g=data.g.replace("q", "z")), unseen)
    assert unseen == {"g": ["z"]}
    assert_allclose(x, found.x.where(data.g != "q", axis=0))
    assert found.formula.apply(data.assign(g="z"), {}).isna().all(axis=None)


def test_equal_terms_have_one_meaning(data):
    def fitted(terms):
        return evaluate_formula(f"y ~ {terms}", data).formula

    one, other = fitted("a * b + log(a) + g"), fitted("b * `a` + I(np.log(a)) + C(g)")
    assert set(one.meanings.values()) == set(other.meanings.values())
    assert one.meanings["g[T.r]"] == (Part("g", "r", "p"),)
    for term, reference in {
        "relevel(factor(g), 'q')": "q",
        "C(g, Treatment('r'))": "r",
        "0 + g": "",
    }.items():
        assert (Part("g", "p", reference),) in fitted(term).meanings.values()


def test_a_term_with_too_many_classes_is_refused():
    many = pd.DataFrame(
        {"y": 1.0, "g": np.arange(2500) % 50, "h": np.arange(2500) // 50}
    )
    with pytest.raises(ValueError, match=r"C\(g\):C\(h\) has 2,500 classes.* 2,000"):
        regressors("C(g):C(h)", many)
    places = gpd.GeoDataFrame(many, geometry=gpd.points_from_xy(many.g, many.h))
    with pytest.raises(ValueError, match="has 550 classes.* 500"):
        aniso.isotropy_verdict(places, "y ~ C(g):C(h % 11)")
