"""A code such as -9999 counts as NaN, in every model."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W

import pysal_aniso as aniso
from pysal_aniso.inputs.missing_codes import without_codes

N = 64
W = lat2W(8, 8)
W.transform = "r"


def table(gap):
    rng = np.random.default_rng(0)
    points = gpd.points_from_xy(*np.divmod(np.arange(N), 8))
    columns = {name: rng.uniform(1, 3, N) for name in "aby"}
    data = gpd.GeoDataFrame(columns, geometry=points)
    data.loc[[3, 9], "a"] = gap
    return data


def wide(gap):
    values = np.random.default_rng(1).normal(size=(N, 8))
    values[[3, 9], [0, 4]] = gap
    return values


FITS = {
    "y": lambda d, **o: aniso.ML_Lag(d.a, d.y, W, **o),
    "x": lambda d, **o: aniso.ML_Error(d.y, d[["b", "a"]], W, **o),
    "offset": lambda d, **o: aniso.ML_Error(d.y, None, W, offset=d.a, **o),
    "formula": lambda d, **o: aniso.ML_CAR.from_formula("y ~ I(a**2 / b)", d, W, **o),
    "instrument": lambda d, **o: aniso.GM_Lag(d.y, d.b, d.b.values**2, d.a, w=W, **o),
    "named instrument": lambda d, **o: aniso.GMM_Error.from_formula(
        "y ~ 1", d, W, yend="b", q="a", **o
    ),
    "field": lambda d, **o: aniso.ML_Matern(
        d.a, None, d, smoothness=0.5, anisotropic=False, **o
    ),
    "panel": lambda d, **o: aniso.ML_LagFE(wide(d.a[3]), None, W, **o),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_code_is_refused_or_dropped_as_nan_is(fit):
    with pytest.raises(
        ValueError, match=r"is -7777 in 2.*\(3, 9\).*missing_codes=\[\]"
    ):
        fit(table(-7777))
    right = fit(table(np.nan), missing="drop")
    with pytest.warns(aniso.DroppedDataWarning, match="-7777.*read as missing"):
        found = fit(table(-7777), missing="drop")
    pd.testing.assert_series_equal(found.params, right.params)
    named = fit(table(2.5), missing="drop", missing_codes=[2.5])
    pd.testing.assert_series_equal(named.params, right.params)
    assert fit(table(-7777), missing_codes=[]).n > right.n


@pytest.mark.filterwarnings("ignore")
def test_methods_that_take_gaps_take_a_code_as_one():
    axes = aniso.AxisWeights(W, table(1))
    for fit in (
        lambda gap: aniso.SpaceTime(wide(gap), axes).params,
        lambda gap: aniso.PanelDependence(wide(gap), axes).spatial,
        lambda gap: aniso.isotropy_verdict(table(gap), "y ~ a").p_value,
    ):
        np.testing.assert_array_equal(fit(-7777), fit(np.nan))
    cautions = aniso.isotropy_verdict(table(-7777), "y ~ a").cautions
    assert sum("a is -7777 in 2 rows (3, 9)" in text for text in cautions) == 1


@pytest.mark.parametrize(
    ("high", "added", "is_code"),
    [
        (60, [99], False),  # the top of a skewed count
        (60, [99] * 3, True),
        (5, [99], True),
        (6000, [9999], True),
        (1, [255] * 9, False),
        (1, [np.float32(-3.4e38)], True),
    ],
)
def test_only_a_usual_code_is_taken_without_asking(high, added, is_code):
    values = np.append(np.linspace(0, high, 100), added)
    cleaned, cautions = without_codes("y", values, pd.RangeIndex(len(values)), "auto")
    assert np.isnan(cleaned).sum() == is_code * len(added)
    assert ("read as missing" if is_code else "used as a number") in cautions[0].fact


def test_a_named_code_matches_in_single_precision():
    values = np.float32([1, 2, 999.9]).astype(float)
    assert np.isnan(without_codes("y", values, pd.RangeIndex(3), [999.9])[0][2])
    with pytest.raises(ValueError, match="list of numbers"):
        without_codes("y", values, pd.RangeIndex(3), "none")


def test_a_code_among_new_regressors_is_refused():
    for model in (
        aniso.ML_Lag.from_formula("y ~ np.log(b) + a", table(1), W),
        aniso.ML_CAR(table(1).y, table(1)[["a"]], W),
    ):
        with pytest.raises(ValueError, match="a is -7777 in 2 rows"):
            model.predict(x=table(-7777))
        assert len(model.predict(x=table(-7777), missing_codes=[])) == N
