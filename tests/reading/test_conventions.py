"""The CF conventions, in a NetCDF file and in xarray's objects."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from geopandas.testing import assert_geodataframe_equal
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.reading.reader import Reader, as_dataset

pytestmark = pytest.mark.filterwarnings("ignore")
VALUES = np.arange(100.0, 112).reshape(3, 4)
DEGREES = {"lat": [10.0, 11, 12], "lon": [20.0, 21, 22, 23]}
CONE = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 60.0],
    "longitude_of_central_meridian": -100.0,
    "latitude_of_projection_origin": 45.0,
}
X, Y = np.arange(4) * 1e4, np.arange(3) * 1e4
LON, LAT = pyproj.Proj("+proj=lcc +lat_1=30 +lat_2=60 +lon_0=-100 +lat_0=45")(
    *np.meshgrid(X, Y), inverse=True
)


def odd(value, dtype="f4"):
    return np.where(np.eye(3, 4), value, VALUES).astype(dtype)


def read(path, formula="v ~ 1"):
    """The file's table, which xarray's objects give too, decoded or not."""
    data = aniso.read(path, formula)
    for options in {"decode_cf": False}, {}, {"decode_coords": "all"}:
        with xr.open_dataset(path, **options) as dataset:
            before = dataset.copy(deep=True)
            assert_geodataframe_equal(as_dataset(dataset, formula).data, data)
            assert dataset.identical(before)
    return data


PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)}
STORED = {
    "NaN": (odd(np.nan), {}),
    "range": (odd(-5), {"valid_range": np.float32([0, 200])}),
    "least": (odd(-5), {"valid_min": np.float32(101)}),
    "most": (odd(500), {"valid_max": np.float32(111)}),
    "packed": (odd(7, "i2"), {"valid_range": np.int16([101, 111]), **PACKED}),
    "unwritten": (odd(netCDF4.default_fillvals["f4"]), {}),
    "unwritten and packed": (odd(-32767, "i2"), PACKED),
    "two codes": (odd(7, "i2"), {"missing_value": np.int16([7, 102])}),
    "unsigned": ((VALUES * 2.1e7).astype("u4").view("i4"), {"_Unsigned": "true"}),
    "unsigned range": (
        (2 * odd(126, "u1")).view("i1"),
        {"_Unsigned": "true", "valid_range": np.uint8([0, 250]).view("i1")},
    ),
}


@pytest.mark.parametrize(("stored", "attributes"), STORED.values(), ids=STORED)
def test_the_values_are_those_of_netcdf4(tmp_path, stored, attributes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, values in DEGREES.items():
            axis = file.createDimension(name, len(values))
            file.createVariable(name, "f8", axis)[:] = values
        v = file.createVariable("v", stored.dtype, ("lat", "lon"), fill_value=False)
        v[:] = stored
        v.setncatts(attributes)
        right = np.ma.masked_invalid(v[:]).compressed()
    assert_allclose(read(tmp_path / "a.nc")["v"], right, rtol=1e-6)


def projected(unit, metres):
    axes = {"x": ("x", (X + 3e6) / metres), "y": ("y", Y / metres)}
    axes = {name: (*axis, {"units": unit}) for name, axis in axes.items()}
    mapping = (), 0, CONE | {"false_easting": 3e6 / metres}
    values = ("y", "x"), VALUES, {"grid_mapping": "crs"}
    return xr.Dataset({"v": values, "crs": mapping}, axes)


def unplaced(**coordinates):
    return xr.Dataset({"v": (("y", "x"), VALUES)}, coordinates)


GRIDS = {
    "m": projected("m", 1),
    "km": projected("kilometers", 1000),
    "feet": projected("ft", 0.3048),
    "x first": projected("km", 1000).transpose("x", "y"),
    "sheets": unplaced(lon=(("y", "x"), LON), lat=(("y", "x"), LAT)),
    "transposed": unplaced(lon=(("x", "y"), LON.T), lat=(("x", "y"), LAT.T)),
    "as data": unplaced().assign(XLONG=(("y", "x"), LON), XLAT=(("y", "x"), LAT)),
    "stations": xr.Dataset(
        {"v": ("at", VALUES.ravel())},
        {"lon": ("at", LON.ravel()), "lat": ("at", LAT.ravel())},
    ),
}


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_cells_lie_where_they_are_on_the_globe(tmp_path, grid):
    grid.to_netcdf(tmp_path / "a.nc")
    data = aniso.read(tmp_path / "a.nc", "v ~ 1").sort_values("v").to_crs(4326)
    assert_allclose(data.get_coordinates().T, [LON.ravel(), LAT.ravel()], atol=1e-7)


def test_a_rotated_pole_is_turned_back():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    coordinates = {"rlat": [0.0, 1, 2], "rlon": [0.0, 1, 2, 3], "pole": ((), 0, pole)}
    array = xr.DataArray(VALUES, coordinates, ["rlat", "rlon"])
    data = as_dataset(array, "v ~ 1").data.to_crs(4326)
    assert_allclose(data.get_coordinates().iloc[[0, 4]], [[10, 50], [10, 51]])


DAYS = {"units": "days since 2020-01-01"}
HOURS = {"units": "hours", "standard_name": "forecast_period"}
VALID = DAYS | {"standard_name": "time"}
TIMES = {
    "valid time": {"t": ("t", [0, 0.5], DAYS), "valid_time": ("t", [1, 2], VALID)},
    "steps": {"t": ("t", [24, 48], HOURS), "valid_time": ("t", [1, 2], VALID)},
    "julian": {"t": ("t", [-12, -11], DAYS | {"calendar": "julian"})},
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_a_panel_has_the_times_for_which_it_is_valid(tmp_path, times):
    grid = xr.Dataset({"v": (("t", "lat", "lon"), [VALUES, -VALUES])}, DEGREES | times)
    path = tmp_path / "a.nc"
    grid.to_netcdf(path, format="NETCDF3_64BIT_DATA", engine="netcdf4")
    days = read(path).set_index("v").select_dtypes("datetime").squeeze()
    assert days[[100, -100]].tolist() == list(pd.date_range("2020-01-02", periods=2))


def test_one_lead_of_many_forecasts():
    leads = pd.to_timedelta([0, 6], "h")
    axes = {"time": pd.date_range("2020", periods=3), "step": leads} | DEGREES
    grid = xr.DataArray(np.ones((3, 2, 3, 4)), axes, name="v")
    grid["valid_time"] = grid["time"] + grid["step"]
    data = Reader("v ~ 1", layer=["step=6"]).read(grid)
    assert len(data) == 36 and (data["valid_time"].dt.hour == 6).all()


def test_a_file_that_was_cut_short_is_refused(tmp_path):
    grid = unplaced(x=X, y=Y).interp(x=np.linspace(0, 3e4, 99))
    grid.to_netcdf(
        path := tmp_path / "a.nc", "w", "NETCDF3_64BIT_DATA", engine="netcdf4"
    )
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="cut short"):
        aniso.read(path)


def test_groups_bands_and_a_grid_without_a_formula(tmp_path):
    xr.Dataset(coords=DEGREES).to_netcdf(path := tmp_path / "a.nc")
    variables = {"v": (("lat", "lon"), VALUES), "u": (("lat", "lon"), odd(np.nan))}
    xr.Dataset(variables).to_netcdf(path, "a", group="product")
    data = aniso.read(path)
    assert data["v"].tolist() == list(VALUES.flat) and data["u"].count() == 9
    assert aniso.read(path, "v ~ lat")["lat"].tolist() == data.geometry.y.tolist()
    bands = xr.DataArray([VALUES, -VALUES], {"band": [1, 2]} | DEGREES)
    data = as_dataset(bands, "band2 ~ band1").data
    assert (-data["band2"]).tolist() == data["band1"].tolist() == list(VALUES.flat)


def test_the_verdict_of_an_array_is_that_of_its_file(tmp_path):
    values = np.random.default_rng(0).normal(size=(7, 8)).cumsum(axis=1)
    array = xr.DataArray(values, {"lat": range(7), "lon": range(8)}, name="v")
    array.to_netcdf(tmp_path / "a.nc")
    found, expected = (
        aniso.isotropy_verdict(data, "v ~ 1", seed=0)
        for data in (array, aniso.read(tmp_path / "a.nc"))
    )
    assert (found.p_value, found.axis) == (expected.p_value, expected.axis)


def test_the_range_of_rainfall_does_not_cut_its_anomalies():
    values = np.random.default_rng(0).gamma(2, size=(20, 3, 4))
    rain = xr.DataArray(values, {"time": range(20), **DEGREES}, name="v")
    anomalies = (rain - rain.mean("time")).assign_attrs(valid_range=[0.0, 100.0])
    with pytest.raises(ValueError, match="outside its valid range"):
        as_dataset(anomalies, "v ~ 1")
    flagged = anomalies.where(anomalies > 0, 254)
    assert len(as_dataset(flagged, "v ~ 1").data) == (anomalies > 0).sum()
    del anomalies.attrs["valid_range"]
    assert len(as_dataset(anomalies, "v ~ 1").data) == 240


@pytest.mark.parametrize(
    ("units", "factors"),
    [
        (("radian", "radian"), (np.pi / 180, np.pi / 180)),
        (("degrees_south", "degrees_west"), (-1, -1)),
    ],
)
def test_angles_in_other_units(units, factors):
    degrees = {name: -np.array(own) for name, own in DEGREES.items()}
    coded = {
        name: (name, factor * own, {"units": unit})
        for (name, own), unit, factor in zip(degrees.items(), units, factors)
    }
    found, right = (
        as_dataset(xr.DataArray(VALUES, own, ("lat", "lon")), "v ~ 1").data
        for own in (coded, degrees)
    )
    assert_allclose(found.get_coordinates(), right.get_coordinates())


def test_the_attributes_of_a_data_cube():
    about = {"crs": "EPSG:4326", "nodata": 0}
    cube = xr.DataArray(odd(0), {"y": DEGREES["lat"], "x": DEGREES["lon"]}, attrs=about)
    data = as_dataset(cube, "v ~ 1").data
    assert len(data) == 9 and data.crs == 4326
