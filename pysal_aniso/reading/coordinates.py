"""Where and when the values of a NetCDF variable are, by the CF conventions."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyproj

from .cells import Steps

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_NAMES = {
    "x": "x easting rlon xc grid_longitude projection_x_coordinate".split(),
    "y": "y northing rlat yc grid_latitude projection_y_coordinate".split(),
    "lon": "lon longitude long nav_lon xlong".split(),
    "lat": "lat latitude nav_lat xlat".split(),
}
_OF_A_CRS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_TIMES = {"time", "t", "year", "date", "valid_time", "forecast_period"}
_METRES = {
    "m": 1,
    "meter": 1,
    "metre": 1,
    "km": 1e3,
    "kilometer": 1e3,
    "kilometre": 1e3,
}
_METRES |= {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us_survey_foot": 1200 / 3937}
_TRUE_CALENDARS = "standard", "gregorian", "proleptic_gregorian", "julian"


def role_of(variable: "DataArray") -> str:
    """lon, lat, x, y, or nothing."""
    if degrees := re.fullmatch(r"degrees?_?(e|n)(ast|orth)?", _units(variable)):
        return "lon" if degrees[1] == "e" else "lat"
    about = variable.attrs
    for name in about.get("standard_name"), variable.name, about.get("axis"):
        for role, names in _NAMES.items():
            if str(name).lower() in names:
                return role
    return ""


def places_of(
    dataset: "Dataset", variable: "DataArray", name: str, notes: list[str]
) -> tuple["DataArray", "DataArray", pyproj.CRS | None]:
    """x and y over the dimensions that span the map, and their CRS."""
    degrees = [own for own in dataset.values() if role_of(own) in ("lon", "lat")]
    found = {
        role_of(own): own.reset_coords(drop=True)
        for own in [*degrees, *variable.coords.values()]
        if own.ndim and set(own.dims) <= set(variable.dims)
    }
    named = (variable.encoding | variable.attrs).get("grid_mapping", "")
    names = [*re.split(r"[:\s]+", named)[:1], *variable.coords]
    mappings = [dataset[own].attrs for own in names if own in dataset.variables]
    mapping: dict = next((own for own in mappings if own.keys() & _OF_A_CRS), {})
    if not mapping and (own := (dataset.attrs | variable.attrs).get("crs")):
        with suppress(pyproj.exceptions.CRSError):
            mapping = {"crs_wkt": pyproj.CRS(own).to_wkt()}
    crs = None
    with suppress(KeyError, pyproj.exceptions.CRSError):
        crs = pyproj.CRS.from_cf(mapping)
    has_degrees, has_plane = {"lon", "lat"} <= set(found), {"x", "y"} <= set(found)
    if has_degrees and not (has_plane and crs and crs.is_projected):
        x, y = _degrees(found["lon"], name), _degrees(found["lat"], name)
        if crs is None or crs.is_projected or crs.is_derived:
            crs = pyproj.CRS(4326)
    elif not has_plane:
        raise ValueError(
            f"Found no x and y, or longitude and latitude, for {variable.name!r} of"
            f" {name}. Give it coordinates with those names."
        )
    elif crs and crs.is_projected:
        x, y, crs = _projected(found["x"], found["y"], mapping, name)
    else:
        x, y = found["x"], found["y"]
        y = y * _METRES.get(_units(y), 1) / _METRES.get(_units(x), 1)
        if named and crs is None:
            notes.append(
                f"The grid mapping {named!r} is not in {name}, or is incomplete, so"
                " bearings are on the grid's own axes."
            )
    dims = [dim for dim in variable.dims if dim in x.dims + y.dims]
    x, y = x.broadcast_like(y).transpose(*dims), y.broadcast_like(x).transpose(*dims)
    if len(dims) == 3:  # weather models repeat the coordinates at each time
        if (x != x[0]).any() or (y != y[0]).any():
            raise ValueError(f"The cells of {name} move. Save one time of it.")
        x, y = x[0], y[0]
    return x, y, crs


def _degrees(angles: "DataArray", name: str) -> "DataArray":
    """East or north. Models on a mesh, such as ICON and MPAS, write radians."""
    if (unit := _units(angles)) in _METRES:
        raise ValueError(f"{angles.name!r} of {name} is in {unit!r}. Name it x or y.")
    if unit in ("rad", "radian"):
        return angles.astype(float) * (180 / np.pi)
    is_turned = re.fullmatch(r"degrees?[_ ]?(w|west|south)", unit)
    return -angles if is_turned and not (angles < 0).any() else angles


def _projected(
    x: "DataArray", y: "DataArray", mapping: dict, name: str
) -> tuple["DataArray", "DataArray", pyproj.CRS]:
    """The coordinates in the unit of their CRS. A false origin is given in theirs."""
    unit = pyproj.CRS.from_cf(mapping).axis_info[0].unit_conversion_factor
    lengths = _METRES | {"": unit}
    if height := mapping.get("perspective_point_height"):  # a satellite's angles
        lengths |= {"rad": height, "radian": height}
    scaled = []
    for own, origin in (x, "false_easting"), (y, "false_northing"):
        if _units(own) not in lengths:
            raise ValueError(
                f"{own.name!r} of {name} is in {_units(own)!r}. Give it in m or km."
            )
        scaled.append(own.astype(float) * lengths[_units(own)] / unit)
        mapping = mapping | {origin: mapping.get(origin, 0) * lengths[_units(own)]}
    return scaled[0], scaled[1], pyproj.CRS.from_cf(mapping)


def _units(variable: "DataArray") -> str:
    return str(variable.attrs.get("units", "")).strip().lower().removesuffix("s")


def steps_along(dataset: "Dataset", dim: str) -> Steps:
    """Of a forecast's several times, that for which it is valid."""
    along = [own for own in dataset.coords.values() if own.dims == (dim,)]
    valid = [
        own
        for own in along
        if own.name == "valid_time" or own.attrs.get("standard_name") == "time"
    ]
    along.sort(key=lambda own: own.name != dim)
    for own in valid + along:
        if (dates := _dates(own)) is not None:
            return Steps(str(own.name), *dates, is_time=True)
    own = dataset[dim]
    marks = {
        dim.lower(),
        own.attrs.get("standard_name"),
        own.attrs.get("axis", "").lower(),
    }
    values = pd.Index(own.to_numpy())
    shown = values / pd.Timedelta(hours=1) if own.dtype.kind == "m" else values
    texts = [f"{v:.7g}" if isinstance(v, float) and v % 1 else str(v) for v in shown]
    texts = [text.removesuffix(".0") for text in texts]
    return Steps(dim, values, texts, bool(marks & _TIMES) or own.dtype.kind == "m")


def _dates(time: "DataArray") -> tuple[pd.Index, list[str]] | None:
    """Dates and their texts; or days, where no dates of ours have the same steps."""
    import xarray

    unit, since, start = str(time.attrs.get("units", "")).partition(" since ")
    values = time.to_numpy()
    if since and unit.lower().startswith(("month", "year")):
        # Their length is not defined, so xarray refuses them.
        year, month = map(int, re.findall(r"\d+", f"{start}-1")[:2])
        passed = np.floor(values * (12 if unit.lower().startswith("year") else 1))
        values = np.datetime64(f"{year:04}-{month:02}") + passed.astype(int)
    elif since:
        start = re.sub(r" ([+-])(\d)\b", r" \g<1>0\2", start)  # a zone such as -6:00
        coded = time.variable.to_base_variable()
        coded.attrs = time.attrs | {"units": f"{unit} since {start}"}
        values = xarray.decode_cf(xarray.Dataset({"t": coded}))["t"].to_numpy()
    if calendar := getattr(values[0], "calendar", None):  # these are cftime's dates
        texts = [own.isoformat().removesuffix("T00:00:00") for own in values]
        months = [f"{own.year:04}-{own.month:02}" for own in values]
        if calendar in _TRUE_CALENDARS:
            days = [own.change_calendar("proleptic_gregorian") for own in values]
            values = np.array([own.isoformat() for own in days], "datetime64[us]")
        elif len(set(months)) == len(months):
            values = np.array(months, "datetime64[M]")
        else:
            days = [(own - values[0]).total_seconds() / 86400 for own in values]
            return pd.to_timedelta(days, "D"), texts
    if values.dtype.kind != "M":
        return None
    dates = pd.DatetimeIndex(values.astype("datetime64[us]")).round("s")
    is_daily = (dates == dates.normalize()).all()
    return dates, np.datetime_as_string(dates, "D" if is_daily else "s").tolist()
