"""The GeoTIFF holds what predict gives, where it says that it is."""

import json
import shutil
import subprocess

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from rasterio.control import GroundControlPoint

import pysal_aniso as aniso
from fields import draw, in_utm, on_globe, uniform
from pysal_aniso.regression.kriging import raster as raster_module

pytestmark = pytest.mark.filterwarnings("ignore:.*beyond the reach")
FIXED = {"smoothness": 1.5}
UTM = {"crs": 32632, "transform": rasterio.Affine(500, 0, 5e5, 0, -500, 5.01e6)}


def read(path):
    """The cells' centres, with a column for each band."""
    with rasterio.open(path) as raster:
        x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        bands = raster.read(masked=True).filled(np.nan).reshape(2, -1)
        columns, crs = dict(zip(raster.descriptions, bands)), raster.crs
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y), crs=crs)


def write(path, bands, names=None, scales=None, **profile):
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, **profile
    ) as raster:
        raster.write(bands)
        if names:
            raster.descriptions, raster.scales = names, scales or [1] * count
    return path


def test_cells_are_predictions_and_those_beyond_reach_are_masked(soil, tmp_path):
    two = soil.set_geometry(
        soil.translate(0, 0).mask(soil["kind"] == 1, soil.translate(3e4))
    )
    fit = aniso.ML_Matern(two["level"], None, two, **FIXED)
    fit.to_raster(tmp_path / "map.tif", cell=800)
    cells = read(tmp_path / "map.tif")
    known = cells.dropna()
    assert cells.crs.to_epsg() == 32632 and 0.4 < len(known) / len(cells) < 0.9
    np.testing.assert_allclose(known[["mean", "std_err"]], fit.predict(known), 1e-6)
    gaps = cells.distance(two.union_all())
    assert gaps[known.index].max() < fit.range
    assert gaps.drop(known.index).min() > fit.range / fit.ratio
    assert two.within(known.buffer(401, cap_style="square").union_all()).all()


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's tools are absent")
def test_gdal_reads_the_crs_the_bands_and_the_no_data_value(soil, tmp_path):
    fit, path = aniso.ML_Matern(soil["level"], None, soil, **FIXED), tmp_path / "a.tif"
    fit.to_raster(path, cell=1000)
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "-stats", path]))
    assert info["coordinateSystem"]["wkt"].endswith('ID["EPSG",32632]]')
    assert info["geoTransform"] == [5e5, 1000, 0, 5.01e6, 0, -1000]
    bands = [(band["description"], str(band["noDataValue"])) for band in info["bands"]]
    assert [(name, text.lower()) for name, text in bands] == [
        ("mean", "nan"),
        ("std_err", "nan"),
    ]
    where = ["gdallocationinfo", "-valonly", "-geoloc", path, "502500", "5007500"]
    values = np.array(subprocess.check_output(where).split(), float)
    np.testing.assert_allclose(values, fit.predict([[502500, 5007500]]).loc[0], 1e-6)
    fit.to_raster(path, cell=2000)
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]  # no old statistics


def test_a_map_in_degrees_is_not_torn_at_the_date_line(tmp_path):
    xy = uniform(80)
    fit = aniso.ML_Matern(
        draw(xy, nu=1.5), None, on_globe(xy, 180.0, 60.0, 50), **FIXED
    )
    fit.to_raster(tmp_path / "map.tif", cell=0.05)
    cells = read(tmp_path / "map.tif").dropna()
    assert cells.crs.to_epsg() == 4326 and np.ptp(cells.geometry.x) < 1.1
    np.testing.assert_allclose(cells["mean"], fit.predict(cells)["mean"], atol=1e-6)


def test_like_gives_the_grid_the_crs_and_the_regressors(soil, tmp_path, monkeypatch):
    monkeypatch.setattr(raster_module, "_CELLS_AT_ONCE", 50)
    formula = "level ~ height + C(kind) + geometry.y"
    fit, rng = (
        aniso.ML_Matern.from_formula(formula, soil, **FIXED),
        np.random.default_rng(0),
    )
    bands = np.array(
        [rng.integers(1, 4, (9, 12)), rng.integers(-99, 99, (9, 12))], "i2"
    )
    bands[1, 2:4] = bands[0, 7, 7] = -9999
    turned = rasterio.Affine(0.009, 0.001, 9.005, 0.001, -0.008, 45.23)
    place = {"crs": 4326, "transform": turned, "nodata": -9999}
    like = write(tmp_path / "x.tif", bands, ["kind", "height"], [1, 0.01], **place)
    fit.to_raster(tmp_path / "map.tif", like=like)
    cells, missing = read(tmp_path / "map.tif"), (bands == -9999).any(axis=0).ravel()
    assert cells.crs.to_epsg() == 4326 and list(cells["mean"].isna()) == list(missing)
    cells = cells.assign(kind=bands[0].ravel(), height=bands[1].ravel() / 100)[~missing]
    np.testing.assert_allclose(cells[["mean", "std_err"]], fit.predict(cells), 1e-6)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_refusals_leave_the_files_as_they_were(fit, tmp_path):
    zeros, out = np.zeros((2, 20, 20), "f4"), tmp_path / "map.tif"
    like = write(tmp_path / "x.tif", zeros[:1], **UTM)
    fit.to_raster(out, like=like)
    corners = [GroundControlPoint(r, c, r, c) for r, c in [(0, 0), (0, 9), (9, 0)]]
    others = {
        "bands of": write(tmp_path / "a.tif", zeros, ["rain", "slope"], **UTM),
        "control points": write(tmp_path / "b.tif", zeros[:1], gcps=corners, crs=32632),
        "within the reach": write(
            tmp_path / "c.tif", zeros[:1], **UTM | {"crs": 32634}
        ),
        "Cannot read": tmp_path / "d.tif",
        "already an input": out,
    }
    others["Cannot read"].write_text("no raster")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for path, options, message in [
        *((out, {"like": other}, message) for message, other in others.items()),
        (out, {}, "needs 'height' in every cell"),
        (out, {"like": like, "cell": 5}, "not both"),
        (tmp_path / "map.png", {"like": like}, "writes a GeoTIFF"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.to_raster(path, **options)
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_a_raster_with_no_place_is_refused(fit, tmp_path):
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        like = write(tmp_path / "photo.tif", np.zeros((1, 20, 20), "f4"))
    with (
        pytest.warns(rasterio.errors.NotGeoreferencedWarning),
        pytest.raises(ValueError, match="no place at all"),
    ):
        fit.to_raster(tmp_path / "map.tif", like=like)


def test_cells_too_small_or_not_positive_are_refused(soil, tmp_path):
    fit = aniso.ML_Matern(soil["level"], None, soil, **FIXED)
    for cell, message in (0.001, "would not fit"), (0, "above 0"):
        with pytest.raises(ValueError, match=message):
            fit.to_raster(tmp_path / "map.tif", cell=cell)


def test_the_original_scale_is_that_of_predict(fit, tmp_path):
    like = write(tmp_path / "x.tif", np.ones((1, 20, 20), "f4"), **UTM)
    fit.to_raster(tmp_path / "map.tif", like=like, original_scale=True)
    cells = read(tmp_path / "map.tif").assign(height=1)
    expected = fit.predict(cells, original_scale=True)[["mean", "std_err"]]
    np.testing.assert_allclose(cells[["mean", "std_err"]], expected, 1e-6)


def test_cells_that_the_model_cannot_use_have_no_data(soil, tmp_path, monkeypatch):
    monkeypatch.setattr(raster_module, "_CELLS_AT_ONCE", 40)
    data = soil.assign(kind=pd.Categorical(soil["kind"]), people=np.arange(120) + 50)
    formula, out = "level ~ kind + offset(log(people))", tmp_path / "map.tif"
    fit = aniso.ML_Matern.from_formula(formula, data, **FIXED)
    bands = np.stack([np.full((20, 20), 3), np.full((20, 20), 90)]).astype("i2")
    bands[0, 2, 2], bands[0, 9, :2], bands[1, 15, 5], bands[1, 18:] = 7, 8, 0, -9999
    like = write(tmp_path / "x.tif", bands, ["kind", "people"], **UTM)
    with pytest.warns(aniso.DroppedDataWarning) as caught:
        fit.to_raster(out, like=like)
    unusable, coded = (str(one.message) for one in caught)
    assert "4 cells" in unusable and "kind 7, 8" in unusable and "-9999" in coded
    cells = read(out).assign(kind=bands[0].ravel(), people=bands[1].ravel())
    assert cells["mean"].isna().sum() == 44
    with pytest.warns(aniso.DroppedDataWarning):
        np.testing.assert_allclose(cells["mean"], fit.predict(cells)["mean"], 1e-6)
    cells = cells.dropna().astype({"kind": data["kind"].dtype})
    np.testing.assert_allclose(cells["mean"], fit.predict(cells)["mean"], 1e-6)
    write(like, 0 * bands + 9, ["kind", "people"], **UTM)
    with pytest.raises(ValueError, match="Nothing was written.*kind 9"):
        fit.to_raster(out, like=like)


def test_negative_amounts_are_counted_and_the_remedy_works(tmp_path, recwarn):
    xy = uniform(100)
    data = in_utm(xy, rain=np.maximum(draw(xy, nu=2.5, nugget=0.01), 0) ** 2)
    fit, out = aniso.ML_Matern.from_formula("rain ~ 1", data), tmp_path / "map.tif"
    with pytest.warns(aniso.AnisoWarning, match=r"never negative.*sqrt\(y\)") as caught:
        fit.to_raster(out, cell=500)
    assert f" {(read(out)['mean'] < 0).sum()} cells" in str(caught[0].message)
    rooted = aniso.ML_Matern.from_formula("sqrt(rain) ~ 1", data)
    recwarn.clear()
    rooted.to_raster(out, cell=500, original_scale=True)
    assert not [one for one in recwarn if issubclass(one.category, aniso.AnisoWarning)]
    assert read(out)["mean"].min() > 0


def test_a_rotated_pole_keeps_its_crs(tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude"} | pole)
    xy, out = uniform(80), tmp_path / "map.tif"
    places = gpd.GeoSeries.from_xy(*(xy + [3, -1]).T, crs=crs)
    fit = aniso.ML_Matern(draw(xy, nu=1.5), None, places, **FIXED)
    for cell in 0.2, 0.1:  # the second replaces both files
        with pytest.warns(aniso.CoordinateWarning, match="map.tif.aux.xml"):
            fit.to_raster(out, cell=cell)
    cells = read(out).dropna().to_crs(4326)
    np.testing.assert_allclose(cells["mean"], fit.predict(cells)["mean"], atol=1e-5)
