"""New places in another CRS, the wrong unit or three dimensions, or with gaps."""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import pysal_aniso as aniso
from fields import grid, in_utm, uniform

pytestmark = pytest.mark.filterwarnings("error")
FIXED = {"smoothness": 1.5}


@pytest.fixture(scope="module")
def plain(soil):
    return aniso.ML_Matern(soil["level"], None, soil, **FIXED)


@pytest.fixture(scope="module")
def lon_lat(soil):
    return soil.to_crs(4326).get_coordinates().set_axis(["lon", "lat"], axis=1)


@pytest.mark.parametrize("crs", [32632, 4326, 3857])
def test_a_prediction_does_not_depend_on_the_other_places(soil, crs):
    warnings.simplefilter("ignore", aniso.AnisoWarning)
    formula = "np.log(zinc) ~ scale(height) + C(kind) + geometry.x"
    fit = aniso.ML_Matern.from_formula(formula, soil.to_crs(crs), **FIXED)
    rng = np.random.default_rng(crs)
    xy = np.vstack([uniform(79), [[60, -90]]])  # the last turns the map's north
    points = in_utm(xy, height=rng.normal(size=80), kind=rng.integers(1, 4, 80))
    points.loc[5, "height"] = np.nan
    polygons = points.set_geometry(points.buffer(400, 2))
    centres, blocks = {"block": False}, {"original_scale": crs == 32632}
    for new, options in (points, {}), (polygons, centres), (polygons[76:79], blocks):
        whole = fit.predict(new, **options)
        for size in 1, 2 * len(new) // 3:
            rows = rng.integers(len(new), size=size)
            found = fit.predict(new.iloc[rows], **options)
            np.testing.assert_allclose(found, whole.iloc[rows], 1e-8)


def test_a_trend_in_the_coordinates_is_read_in_the_crs_of_the_data(soil):
    def with_columns(frame):
        return frame.assign(east=frame.geometry.x - 5e5, north=frame.geometry.y)

    trend = "level ~ I((geometry.x - 5e5) ** 2) + geometry.y"
    fit = aniso.ML_Matern.from_formula(trend, soil, **FIXED)
    twin = aniso.ML_Matern.from_formula(
        "level ~ I(east ** 2) + north", with_columns(soil), **FIXED
    )
    new = in_utm(0.2 + 0.6 * (grid(20, 20) + 1 / 40))
    expected = twin.predict(with_columns(new))
    for places in (
        new.to_crs(4326).rename_geometry("shape"),
        new.geometry.to_crs(3857),
        new.get_coordinates().to_numpy(),
    ):
        np.testing.assert_allclose(fit.predict(places), expected, atol=1e-6)
    square = gpd.GeoSeries([shapely.box(502e3, 5002e3, 508e3, 5008e3)], crs=32632)
    found = fit.predict(square.to_crs(4326), block=True)
    assert found.loc[0, "mean"] == pytest.approx(expected["mean"].mean(), abs=5e-3)


def test_places_are_converted_after_a_fit_on_bare_degrees(soil, lon_lat):
    fit = aniso.ML_Matern(soil["level"], None, lon_lat, north="true", **FIXED)
    np.testing.assert_allclose(fit.predict(soil), fit.predict(lon_lat), atol=1e-6)
    np.testing.assert_allclose(
        fit.predict(lon_lat - [360, 0]), fit.predict(lon_lat), atol=1e-6
    )
    metres = soil.get_coordinates().to_numpy()
    for places in metres, metres * [1, 0], gpd.GeoSeries.from_xy(*metres.T):
        with pytest.raises(ValueError, match="no longitude and latitude"):
            fit.predict(places)
    with pytest.raises(ValueError, match="latitude is beyond 90"):
        fit.predict(soil.set_crs(4326, allow_override=True))
    with pytest.warns(aniso.CoordinateWarning, match="Every new place lies beyond"):
        fit.predict(lon_lat.to_numpy()[:, ::-1])


def test_the_wrong_unit_is_warned_of(soil, plain, lon_lat):
    warnings.filterwarnings("ignore", "The new places are all in one spot")
    metres = soil.get_coordinates().to_numpy()
    for places in metres / 1000, lon_lat.to_numpy(), metres[:, ::-1]:
        with pytest.warns(aniso.CoordinateWarning, match="Every new place.*unit"):
            plain.predict(places)
    with pytest.warns(aniso.CoordinateWarning, match="converted as degrees"):
        np.testing.assert_allclose(plain.predict(lon_lat), plain.predict(soil), 1e-6)
    with pytest.warns(aniso.CoordinateWarning, match="rows 1 lie beyond"):
        plain.predict(in_utm(np.array([[0.5, 0.5], [3, 3]])))
    local = metres - metres.min(axis=0)
    with pytest.warns(aniso.CoordinateWarning, match="1,000 times"):
        aniso.ML_Matern(soil["level"], None, local, **FIXED).predict(local / 1000)


def test_the_reach_is_an_ellipse(soil, plain):
    along = np.array([np.cos(np.radians(plain.axis)), np.sin(np.radians(plain.axis))])
    metres = soil.get_coordinates().to_numpy()
    step = 0.7 * plain.range
    assert plain.ratio > 2
    plain.predict([metres[(metres @ along).argmax()] + step * along])
    across = along[::-1] * [-1, 1]
    with pytest.warns(aniso.CoordinateWarning, match="beyond the reach"):
        plain.predict([metres[(metres @ across).argmax()] + step * across])


def test_a_place_that_lacks_a_regressor_is_nan(soil, fit):
    gaps = soil[:6].copy()
    gaps.loc[["u1", "u4"], "height"] = np.nan
    expected = fit.predict(soil[:6]).mask(gaps["height"].isna())
    pd.testing.assert_frame_equal(fit.predict(gaps), expected)
    masked = np.ma.masked_invalid(gaps["height"].to_numpy())
    pd.testing.assert_frame_equal(fit.predict(gaps.geometry, masked), expected)
    assert fit.simulate(geometry=gaps)[0].isna().equals(expected["mean"].isna())
    polygons = gaps[:2].set_geometry(gaps[:2].buffer(100, 1))
    assert list(fit.predict(polygons, block=True)["mean"].isna()) == [False, True]
    assert fit.predict(gaps.assign(height=np.nan)).isna().all(axis=None)
    assert fit.predict(gaps[:0]).shape == (0, 2)
    with pytest.warns(aniso.DroppedDataWarning, match="height is -9999"):
        coded = fit.predict(gaps.fillna(-9999))
    assert coded["mean"].isna().equals(gaps["height"].isna())
    with pytest.warns(aniso.DroppedDataWarning, match="2 places.*no finite value"):
        pd.testing.assert_frame_equal(fit.predict(gaps.fillna(np.inf)), expected)


def test_what_is_not_offered_names_packages_that_have_it(soil, plain):
    y, xy = soil["level"], soil.get_coordinates().to_numpy()
    deep = np.column_stack([xy, np.arange(120)])
    holes = gpd.GeoSeries.from_xy(*deep.T, crs=soil.crs, index=soil.index)
    with pytest.warns(aniso.CoordinateWarning, match="0 to 119.*GSTools.*gstat"):
        aniso.ML_Matern(y, None, holes, **FIXED)
    with pytest.warns(aniso.CoordinateWarning, match="z coordinate"):
        plain.predict(holes)
    plain.predict(soil.force_3d(5))
    for call, what in [
        (lambda: aniso.ML_Matern(y, None, deep), "in three"),
        (lambda: plain.predict(deep), "in three"),
        (lambda: aniso.ML_Matern(soil[["level", "zinc"]], None, soil), "cokriging"),
        (lambda: aniso.ML_Matern.from_formula("level + zinc ~ 1", soil), "cokriging"),
        (lambda: aniso.ML_Matern.from_formula("cbind(level, zinc) ~ 1", soil), "cokr"),
        (lambda: aniso.ML_Matern(y, None, soil, smoothness=[0.5, 2.5]), "nested"),
    ]:
        with pytest.raises((TypeError, ValueError), match=f"{what}.*GSTools.*gstat"):
            call()
