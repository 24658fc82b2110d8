"""NetCDF files, and rasters that are placed by control points."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from rasterio.control import GroundControlPoint
from scipy.io import netcdf_file

from pysal_aniso.cli import main
from pysal_aniso.reading.coordinates import steps_along
from pysal_aniso.reading.reader import Reader

UNITS = {"lat": "degrees_north", "lon": "degrees_east", "time": "days since 2020-1-1"}
LAT, LON = [10, 11, 12], [250, 251, 252, 253]


def netcdf(path, axes, **variables):
    """Each variable is its dimensions, its values and its attributes."""
    with netcdf_file(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = values, UNITS.get(name, "m")
        for name, (dimensions, values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    return path


def coded(axes):
    """A variable whose values spell their own coordinates."""
    at = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij")))
    steps = at.get("time", 0) + at.get("level", 0)
    return list(axes), 1e6 * steps + 1e3 * at["lat"] + at["lon"] % 360, {}


def read(path, y, *x, **options):
    reader = Reader(f"{y} ~ {' + '.join(x) or 1}", **options)
    return reader.read(path), " ".join(reader.notes)


@pytest.mark.parametrize(
    "axes",
    [
        {"lat": LAT, "lon": LON},
        {"lat": LAT[::-1], "lon": [358, 359, 0, 1]},
        {"lat": [10, 11, 15], "lon": LON[:3]},
        {"lon": LON[:3], "lat": LAT},
        {"time": [0, 31, 60], "lat": LAT, "lon": LON},
        {"lon": LON, "lat": LAT, "time": [0, 31]},
    ],
)
def test_every_value_is_at_its_own_place_and_time(tmp_path, axes):
    data, _ = read(netcdf(tmp_path / "a.nc", axes, rain=coded(axes)), "rain")
    days = (data["time"] - pd.Timestamp(2020, 1, 1)).dt.days if "time" in axes else 0
    x, y = data.geometry.x, data.geometry.y
    assert_allclose(data["rain"], 1e6 * days + 1e3 * y + x % 360, rtol=1e-14)
    assert len(data) == coded(axes)[1].size and data.crs == 4326 and x.max() < 180


def test_scales_fill_values_and_variables_without_time(tmp_path):
    stored = np.arange(24, dtype="i2").reshape(2, 3, 4)
    packing = {"scale_factor": 0.5, "add_offset": 270.0}
    packing |= {"_FillValue": np.int16(1), "missing_value": np.int16(14)}
    path = netcdf(
        tmp_path / "a.nc",
        {"time": [0, 1], "lat": LAT, "lon": LON},
        tas=(["time", "lat", "lon"], stored, packing),
        height=(["lat", "lon"], 10.0 * stored[0], {}),
    )
    data, notes = read(path, "tas", "height")
    kept = np.delete(np.arange(24), [1, 14])
    assert_allclose(data[["tas", "height"]].T, [270 + kept / 2, kept % 12 * 10])
    assert "Left out 2 values" in notes and "panel of 2 times" in notes
    assert len(read(path, "tas", layer=["2020-01-02"])[0]) == 11
    with pytest.raises(ValueError, match="variables are .*'tas'"):
        read(path, "rain")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="cut short"):
        read(path, "tas")


def test_levels_are_chosen_and_places_count_once(tmp_path):
    axes = {"level": [850, 500], "lat": [-90, 0, 45], "lon": [0, 120, 240, 360]}
    path = netcdf(tmp_path / "a.nc", axes, wind=coded(axes))
    with pytest.raises(ValueError, match="layer='level=850'"):
        read(path, "wind")
    data, notes = read(path, "wind", layer=["level=500"])
    assert len(data) == 7 and (data["wind"] // 1e5).between(4999, 5000).all()
    assert "Left out 5 cells" in notes


# The dates are those of the cftime package.
@pytest.mark.parametrize(
    ("units", "calendar", "values", "dates"),
    [
        ("hours since 1-1-1 00:00:0.0", "standard", [17067072], ["1948-01-01"]),
        ("seconds since 1970-01-01T06:00", "gregorian", [60], ["1970-01-01T06:01:00"]),
        ("days since 1850-01-01", "noleap", [54765.5, 54795], ["2000-01", "2000-02"]),
        ("days since 1850-01-01", "360_day", [54345, 54375], ["2000-12", "2001-01"]),
        ("months since 1960-01-01", "360_day", [0.5, 12.5], ["1960-01", "1961-01"]),
        ("days since 1900-01-01", "julian", [36525], ["2000-01-14"]),
        ("hours since 2020-01-01 00:00:00 -06:00", "standard", [1], ["2020-01-01T07"]),
        ("hours since 2020-1-1 0:00:00 -6:00", "standard", [1], ["2020-01-01T07"]),
        ("hours since 2020-01-01T00:00+05:30", "standard", [6], ["2020-01-01T00:30"]),
    ],
)
def test_cf_times(units, calendar, values, dates):
    time = "t", values, {"units": units, "calendar": calendar}
    steps = steps_along(xr.Dataset(coords={"t": time}), "t")
    assert steps.values.tolist() == list(map(pd.Timestamp, dates))


def test_the_command_reads_a_time_axis_as_a_panel(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(12, 5, 6))
    for t in range(1, 12):
        values[t, :, 1:] += 0.7 * values[t - 1, :, :-1]
    middles = pd.date_range("2020", periods=12, freq="MS").day_of_year + 14
    axes = {"time": middles, "lat": range(5), "lon": range(250, 256)}
    path = netcdf(tmp_path / "a.nc", axes, rain=(list(axes), values, {}))
    assert main(["report", str(path), "--formula", "rain ~ 1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["n"] == 30 and abs(found["travel"]["source"] - 180) < 20


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("bend", [0, 4])
def test_control_points_place_a_raster(tmp_path, bend):
    def place(row, column):
        return 5e5 - 30 * row + bend * column**2, 5e6 - 30 * column

    def saved(rows):
        points = [
            GroundControlPoint(r, c, *place(r, c)) for r in rows for c in (0, 4, 8)
        ]
        options = {"crs": "EPSG:32632", "dtype": "float64", "gcps": points}
        with rasterio.open(
            tmp_path / "a.tif", "w", "GTiff", 8, 6, 1, **options
        ) as file:
            file.write(np.arange(48.0).reshape(6, 8), 1)
        return tmp_path / "a.tif"

    data, notes = read(saved([0, 3, 6]), "band1")
    rows, columns = np.divmod(data["band1"], 8)
    assert_allclose(data.get_coordinates().T, place(rows + 0.5, columns + 0.5))
    assert data.crs == 32632 and notes.endswith("its 9 control points.")
    with pytest.raises(ValueError, match="not on one line"):
        read(saved([0]), "band1")
