"""The GeoTIFF holds what predict gives, where it says that it is."""

import json
import shutil
import subprocess

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint

import pysal_aniso as aniso
from fields import draw, on_globe, uniform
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
        "would destroy": out,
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
