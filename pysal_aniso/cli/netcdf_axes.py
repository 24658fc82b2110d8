"""The axes of a NetCDF variable, by the CF conventions: its places and its times."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from pysal_aniso._display import some

from .rasters import gdal_errors

_LONGITUDES = "lon", "longitude", "long", "nav_lon", "xlong"
_LATITUDES = "lat", "latitude", "nav_lat", "xlat"
_NAMES = {
    "x": (*_LONGITUDES, "x", "easting", "rlon", "xc", "grid_longitude"),
    "y": (*_LATITUDES, "y", "northing", "rlat", "yc", "grid_latitude"),
    "time": ("time", "t", "year", "date", "valid_time"),
}
_METRES = {"m": 1, "km": 1000, "kilometer": 1000, "kilometre": 1000}
_SINCE = re.compile(
    r"(?P<unit>[a-z]+?)s? since (\d{1,4})-(\d\d?)(?:-(\d\d?))?"
    r"(?:[ t]+(\d\d?)(?::(\d\d?)(?::([\d.]+))?)?)?"
)
_SECONDS = {"day": 86400, "d": 86400, "hour": 3600, "hr": 3600, "h": 3600}
_SECONDS |= {"week": 604800, "minute": 60, "min": 60, "second": 1, "sec": 1, "s": 1}
_PARTS_OF_SECOND = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_COMMON_YEAR = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
# The lengths of the months in climate models, whose years are all alike.
_MODEL_CALENDARS = {
    **dict.fromkeys(["noleap", "365_day"], _COMMON_YEAR),
    **dict.fromkeys(["all_leap", "366_day"], [31, 29, *_COMMON_YEAR[2:]]),
    "360_day": [30] * 12,
}


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension of a variable, or a coordinate that spans two of them."""

    name: str
    values: np.ndarray
    attributes: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def units(self) -> str:
        return self.attributes.get("units", "").strip().lower()

    @property
    def role(self) -> str:
        """x, y, time, or nothing for any other axis."""
        standard = self.attributes.get("standard_name", "")
        if " since " in self.units:
            return "time"
        for role, way in ("x", "e"), ("y", "n"):
            if re.fullmatch(rf"degrees?_?{way}\w*", self.units):
                return role
        for role, names in _NAMES.items():
            if (
                self.attributes.get("axis", "").lower() == role[0]
                or standard in (*names, f"projection_{role}_coordinate")
                or self.name.lower() in names
            ):
                return role
        return ""

    @property
    def is_degrees(self) -> bool:
        """Whether it is a true longitude or latitude, and not one on a rotated pole."""
        names = self.name.lower(), self.attributes.get("standard_name")
        return bool(re.fullmatch(r"degrees?_?[en]\w*", self.units)) or any(
            name in (*_LONGITUDES, *_LATITUDES) for name in names
        )

    def periods(self) -> pd.Index:
        """Dates; or the stored numbers, where no dates of ours have the same steps."""
        since = _SINCE.match(self.units)
        if since is None:
            return pd.Index(self.values)
        year, month, day, hour, minute, second = (
            float(part or default)
            for part, default in zip(since.groups()[1:], (1, 1, 1, 0, 0, 0))
        )
        if since["unit"] in ("month", "year"):
            passed = np.floor(self.values * (12 if since["unit"] == "year" else 1))
            return _month_starts(12 * year + month - 1 + passed, self.values)
        length = (_SECONDS | _PARTS_OF_SECOND).get(since["unit"])
        if length is None:
            return pd.Index(self.values)
        seconds = self.values * length + 3600 * hour + 60 * minute + second
        calendar = self.attributes.get("calendar", "standard").lower()
        if calendar in _MODEL_CALENDARS:
            ends = np.cumsum([0, *_MODEL_CALENDARS[calendar]])
            days = ends[int(month) - 1] + day - 1 + seconds / 86400
            years, day_of_year = np.divmod(days, ends[-1])
            months = np.searchsorted(ends, day_of_year, "right") - 1
            return _month_starts(12 * (year + years) + months, self.values)
        if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):
            # Old reanalyses count from the year 1, which was in the Julian calendar.
            century = (year - 1 if month <= 2 else year) // 100
            day += century - century // 4 - 2
        start = np.datetime64(f"{int(year):04}-{int(month):02}", "s")
        seconds = np.round(seconds + 86400 * (day - 1))
        return pd.DatetimeIndex(start + seconds.astype("timedelta64[s]"))

    def texts(self) -> list[str]:
        """Each value as --layer takes it."""
        values = self.periods() if self.role == "time" else pd.Index(self.values)
        if not isinstance(values, pd.DatetimeIndex):
            return [f"{value:.12g}" for value in values]
        unit: Any = "D" if (values == values.normalize()).all() else "s"
        return np.datetime_as_string(values.to_numpy(), unit).tolist()


def _month_starts(months: np.ndarray, stored: np.ndarray) -> pd.Index:
    if len(np.unique(months)) < len(months):
        return pd.Index(stored)
    since_1970 = (months - 12 * 1970).astype(np.int64).astype("datetime64[M]")
    return pd.DatetimeIndex(since_1970.astype("datetime64[s]"))


@dataclass(frozen=True, eq=False)
class NetCDFGrid:
    """The axes of a variable in their stored order, and the place of each cell."""

    axes: list[Axis]
    x: np.ndarray  # along the y axis, by the x axis
    y: np.ndarray
    crs: str | None


def open_variable(path: Path, name: str | None) -> Any:
    """One variable as a raster whose bands run through all but its last two axes."""
    import rasterio

    variable = "" if name is None else f":{name}"
    return rasterio.open(f'NETCDF:"{path.resolve()}"{variable}')


def attributes(raster: Any, name: str) -> dict[str, str]:
    """Those of a variable, or of one of its axes."""
    prefix = f"{name.rpartition('/')[2]}#"
    tags = {key.rpartition("/")[2]: value for key, value in raster.tags().items()}
    return {k.removeprefix(prefix): v for k, v in tags.items() if k.startswith(prefix)}


def read_grid(path: Path, name: str, raster: Any, notes: list[str]) -> NetCDFGrid:
    """Find the axes of the variable that is open as ``raster``."""
    what, bands = f"{name!r} of {path.name}", _band_axes(path, name, raster)
    others = _other_coordinates(path, name, raster, [axis.name for axis in bands])
    lines = [axis for axis in others if axis.values.ndim == 1 and len(axis) > 1]
    sheets = {a.role: a for a in others if a.values.shape == raster.shape}
    crs = raster.crs.to_wkt() if raster.crs else None
    is_projected = crs is not None and pyproj.CRS(crs).is_projected
    has_lines = {"x", "y"} <= {axis.role for axis in bands + lines}
    if {"x", "y"} <= set(sheets) and not (has_lines and is_projected):
        axes = [*bands, *map(Axis, "yx", map(np.arange, raster.shape))]
        in_degrees = sheets["x"].is_degrees
        return NetCDFGrid(
            axes,
            sheets["x"].values,
            sheets["y"].values,
            "EPSG:4326" if in_degrees else crs,
        )
    if not has_lines:
        raise ValueError(
            f"Found no x and y, or longitude and latitude, for {what}. Give it"
            " coordinate variables with those names, or save it as a GeoTIFF."
        )
    axes = [*bands, *_row_and_column(lines, bands, raster, what, notes)]
    x, y = (next(axis for axis in axes if axis.role == role) for role in "xy")
    scale = 1.0
    if is_projected and (metres := _METRES.get(x.units.removesuffix("s"))):
        scale = metres / pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    if x.is_degrees and y.is_degrees and (crs is None or is_projected):
        crs = "EPSG:4326"
    east, north = np.meshgrid(x.values * scale, y.values * scale)
    return NetCDFGrid(axes, east, north, crs)


def _band_axes(path: Path, variable: str, raster: Any) -> list[Axis]:
    """All but the last two axes of a variable."""
    tags, axes = raster.tags(), []
    for name in filter(None, tags.get("NETCDF_DIM_EXTRA", "").strip("{}").split(",")):
        size = int(tags[f"NETCDF_DIM_{name}_DEF"].strip("{}").split(",")[0])
        axis = _coordinate(path, variable, name)
        if axis is None or axis.values.shape != (size,):
            axis = Axis(name, np.arange(1.0, size + 1))
        axes.append(axis)
    if np.prod([len(axis) for axis in axes]) != raster.count:
        return [Axis("layer", np.arange(1.0, raster.count + 1))]
    return axes


def _other_coordinates(
    path: Path, name: str, raster: Any, taken: list[str]
) -> list[Axis]:
    """The coordinates that may describe the last two axes."""
    described = [key.partition("#")[0] for key in raster.tags() if "#" in key]
    named = attributes(raster, name).get("coordinates", "").split()
    names = dict.fromkeys([*described, *named])
    found = [
        _coordinate(path, name, n)
        for n in names
        if n not in (name, "NC_GLOBAL", *taken)
    ]
    axes = [axis for axis in found if axis is not None]
    # GDAL does not mention an axis that has no attributes.
    for role in {"x", "y"} - {axis.role for axis in axes}:
        usual = (_coordinate(path, name, n) for n in _NAMES[role] if n not in taken)
        axes += [axis for axis in usual if axis is not None]
    return axes


def _coordinate(path: Path, variable: str, name: str) -> Axis | None:
    """The coordinate of this name in the variable's own group, or else at the top."""
    group = variable.rpartition("/")[0]
    for full_name in [f"{group}/{name}", name] if group else [name]:
        with suppress(*gdal_errors()), open_variable(path, full_name) as raster:
            if not raster.count:
                continue
            values = raster.read(1, masked=True).astype(float).filled(np.nan)
            values = values * raster.scales[0] + raster.offsets[0]
            values = values[0] if len(values) == 1 else values
            return Axis(name.rpartition("/")[2], values, raster.tags(1))
    return None


def _row_and_column(
    lines: list[Axis], bands: list[Axis], raster: Any, what: str, notes: list[str]
) -> tuple[Axis, Axis]:
    """Which coordinates the last two axes are. Their lengths, or their ends, tell."""
    fitting = [
        pair
        for pair in permutations(lines, 2)
        if tuple(map(len, pair)) == raster.shape
        and sorted(a.role for a in [*bands, *pair] if a.role in ("x", "y"))
        == ["x", "y"]
    ]
    is_series = any(axis.role == "time" for axis in lines)
    fitting = [p for p in fitting if not is_series or "time" in (p[0].role, p[1].role)]
    if not fitting:
        raise ValueError(
            f"{what} is no grid: its coordinates {some(a.name for a in lines)} are not"
            " its axes. Save data at stations as CSV, with a row a station and time."
        )
    if len(fitting) > 1:
        fitting = [pair for pair in fitting if _is_last(pair[1], raster)]
    if not fitting:
        raise ValueError(
            f"The axes of {what} have one length and uneven steps, so GDAL does not"
            " tell which is which. Save it with them in the order time, y, x."
        )
    usual = max(fitting, key=lambda pair: (pair[1].role == "x", pair[0].role == "y"))
    if len(fitting) > 1:
        notes.append(
            f"The axes of {what} are alike, and were taken to be stored in the usual"
            f" order, {usual[0].name} before {usual[1].name}."
        )
    return usual


def _is_last(axis: Axis, raster: Any) -> bool:
    """Whether GDAL's idea of the columns is this axis."""
    located = raster.tags(ns="GEOLOCATION")
    if raster.transform.is_identity and "X_DATASET" in located:
        key = "Y_DATASET" if located.get("SWAP_XY") == "YES" else "X_DATASET"
        return bool(located[key].rpartition(":")[2] == axis.name)
    width, _, left = raster.transform[:3]
    ends = left + width * np.array([0.5, raster.width - 0.5])
    off = (ends - axis.values[[0, -1]] + 180) % 360 - 180  # GDAL may take 360 off
    return bool(np.abs(off).max() < 0.01 * abs(width))
