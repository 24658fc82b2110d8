"""Code in a formula that reads other rows: in the fit, in prediction, and in panels."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lag_spatial, lat2W  # noqa: F401
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401

import pysal_aniso as aniso
from pysal_aniso.inputs.formulas import evaluate_formula
from pysal_aniso.regression.design.panel import panel_from_formula

pytestmark = pytest.mark.filterwarnings("error")
N, W = 36, lat2W(6, 6)
W.transform = "r"
KEYS = {"unit": "id", "period": "year"}
ROW_BY_ROW = [
    "log(a) + g:b",
    "poly(a, 3) + bs(b, df=4, extrapolation='extend') + scale(k)",
    "I(a > a.mean()) + I(b / sd(b))",
    "C(k // 2) + relevel(g, 'q')",
    "pd.cut(a, [0, 2, 9])",
    "I((a - a.mean()) / a.mean()) + I(b / len(b))",
    "a.clip(upper=a.quantile(0.9))",
]
FROM_ALL_ROWS = [
    "stats.zscore(a)",
    "unit_range(a)",
    "a.rank()",
    "C(pd.qcut(a, 3))",
    "pd.cut(a, 3, labels=False)",
    "a.groupby(g).transform('mean')",
    "stats.mstats.winsorize(a.values, 0.1).data",
    "pd.get_dummies(g, drop_first=True)",
    "stats.zscore(log(a))",
    "poly(a.rank(), 2)",
]
BY_ORDER = [
    "a.cumsum()",
    "a.shift().fillna(0)",
    "a.diff()",
    "np.roll(a, 1)",
    "I(a - a.iloc[0])",
    "I(a / a.head(1).item())",
    "a.rolling(3, min_periods=1).mean()",
    "k.rank(method='first')",
    "a.groupby(g).cumcount()",
    "np.sort(a)",
    "np.arange(len(a))",
    "np.arange(36)",
    "smoothed(a)",
    "lag_spatial(W, a)",
]


def unit_range(values):
    return (values - values.min()) / (values.max() - values.min())


def smoothed(values):
    return np.convolve(values, [0.5, 0.5], "same")


def table(seed):
    rng = np.random.default_rng(seed)
    columns = {
        "y": rng.normal(size=N),
        "a": rng.uniform(1, 5, N),
        "b": rng.normal(size=N),
    }
    return pd.DataFrame(columns).assign(k=rng.permutation(N) % 6, g=list("pqr") * 12)


def evaluated(terms, data, missing="raise"):
    return evaluate_formula(f"y ~ {terms}", data, missing)


@pytest.mark.parametrize("seed", range(2))
def test_shuffling_the_rows_never_changes_a_fit(seed):
    data = table(seed)
    shuffled = data.sample(frac=1, random_state=seed)
    for terms in [*ROW_BY_ROW, *FROM_ALL_ROWS]:
        one, other = (
            aniso.ML_Lag.from_formula(f"y ~ {terms}", rows, W, match="label").params
            for rows in (data, shuffled)
        )
        pd.testing.assert_series_equal(one, other, rtol=1e-6, obj=terms)
    for terms in BY_ORDER:
        with pytest.raises(ValueError, match="depends on the order of the rows"):
            evaluated(terms, shuffled)


@pytest.mark.parametrize("seed", range(2))
def test_a_rows_regressors_do_not_depend_on_the_other_rows_asked_for(seed):
    data, new = table(seed), table(seed + 10).iloc[:12]
    for terms in [*ROW_BY_ROW, *FROM_ALL_ROWS]:
        found = evaluated(terms, data)
        assert_allclose(found.formula.apply(data), found.x, err_msg=terms)
        if terms in FROM_ALL_ROWS:
            with pytest.raises(ValueError, match="from all the fitted rows together"):
                found.formula.apply(new.assign(a=new.a + 9, g="o"))
            continue
        for rows in data.sample(7, random_state=seed), data.tail(1):
            expected = found.x.loc[rows.index]
            assert_allclose(found.formula.apply(rows), expected, 0, 1e-9, err_msg=terms)


def test_code_that_other_rows_leave_as_it_was_serves_them():
    data, new = table(0), pd.DataFrame({"a": [2.0, 3.0]})
    found = evaluated("unit_range(a)", data).formula.apply(new)
    assert_allclose(found.iloc[:, 0], (new.a - data.a.min()) / np.ptp(data.a))
    with pytest.raises(ValueError, match="from all the fitted rows together"):
        evaluated("a.rank()", data).formula.apply(new)


def test_kriging_does_not_depend_on_the_other_places():
    data = table(0)
    data = gpd.GeoDataFrame(
        data, geometry=gpd.GeoSeries.from_xy(data.b, data.a, crs=4326)
    )
    data = data.assign(y=np.sin(data.a) + data.y / 9).to_crs(32631)
    formula = "y ~ scale(k) + k:geometry.x + geometry.y"
    model = aniso.ML_Matern.from_formula(
        formula, data, smoothness=1.5, anisotropic=False
    )
    elsewhere = data.tail(5).to_crs(4326).rename_geometry("place")
    assert_allclose(model.predict(elsewhere), model.predict(data).tail(5), 1e-6)
    with pytest.raises(ValueError, match="geometry.centroid.x"):
        evaluated("geometry.x", data.set_geometry(data.buffer(1)))


def test_rounding_in_a_mean_does_not_pass_for_an_order():
    data = table(0).assign(a=np.tile([0.1, 0.2, 0.3], 12))
    for seed in range(5):
        x = evaluated("I(a > a.mean())", data.sample(frac=1, random_state=seed)).x
        assert x.iloc[:, 0].sum() in (12, 24)


@pytest.fixture
def long():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [range(N), range(1990, 2020, 5)], names=KEYS.values()
    )
    data = pd.DataFrame(rng.uniform(1, 2, (len(index), 2)), index, ["y", "x"])
    return data.assign(k=rng.integers(0, 2, len(index))).reset_index()


def test_lags_and_differences_go_by_unit_and_period(long):
    x, y, k = (long.pivot(index="id", columns="year", values=name) for name in "xyk")
    before = x.shift(axis=1)
    expected = {
        "lag(x)": before,
        "lag(x, 2)": x.shift(2, axis=1),
        "lag(x, k=-1)": x.shift(-1, axis=1),
        "diff(log(x))": np.log(x / before),
        "lag(diff(x))": (x - before).shift(axis=1),
        "I(x / lag(x) - 1)": x / before - 1,
        "C(lag(k))": k.shift(axis=1),
    }
    shuffled = long.sample(frac=1, random_state=1)
    for rows in long, shuffled, shuffled.astype({"year": str}):
        for term, wide in expected.items():
            panel = panel_from_formula(f"y ~ {term}", rows, **KEYS)
            wide = wide.dropna(axis=1).loc[panel.units]
            assert_allclose(panel.x[..., 0], wide, err_msg=term)
            assert_allclose(panel.y, y.loc[panel.units, wide.columns], err_msg=term)
    assert panel_from_formula("y ~ C(lag(k))", long, **KEYS).names_of_x == [
        "C(lag(k))[T.1]"
    ]
    for term in "x.shift()", "x.cumsum()", "lag(x.cumsum())", "x.groupby(id).shift()":
        with pytest.raises(ValueError, match="order of the rows"):
            panel_from_formula(f"y ~ {term}", long, **KEYS)


def test_a_lag_reads_rows_that_are_not_fitted_and_never_jumps_a_gap(long):
    long["by_hand"] = long.groupby("id").x.shift()
    later = long[long.year > 1990]
    expected = aniso.ML_LagFE.from_formula("y ~ by_hand", later, W, **KEYS)
    long.loc[long.year == 1990, "y"] = np.nan
    model = aniso.ML_LagFE.from_formula(
        "y ~ lag(x)", long[::-1], W, cluster="id", **KEYS
    )
    assert_allclose(model.betas, expected.betas)
    assert model.t == 5
    with pytest.warns(aniso.DroppedDataWarning, match="periods 2005"):
        aniso.ML_LagFE.from_formula("y ~ lag(x)", long[long.year != 2000], W, **KEYS)
    with pytest.raises(ValueError, match=r"\(0, 2005\) of columns 'lag\(x\)'"):
        panel_from_formula("y ~ lag(x)", long.drop(2), **KEYS)
    with pytest.raises(ValueError, match="use up all 6 periods"):
        panel_from_formula("y ~ lag(x, 6)", long, **KEYS)
    with pytest.raises(ValueError, match="one cross-section"):
        evaluate_formula("x ~ lag(x)", long)


def test_the_callers_series_follows_its_labels_in_a_shuffled_panel(long):
    outside = long.x.copy()  # noqa: F841
    rows = long.sample(frac=1, random_state=0)
    panel = panel_from_formula("y ~ x + outside", rows, **KEYS)
    assert_allclose(panel.x[..., 0], panel.x[..., 1])
