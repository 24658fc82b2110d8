"""A NetCDF grid as a table: a column a variable, and a row for each cell and time.

GDAL gives the stored values. Their places come from the file's own coordinate
variables, since GDAL's guess swaps, evens out or drops some axes without a word.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
from scipy.io import netcdf_file

from pysal_aniso._display import counted, some

from . import rasters
from .netcdf_axes import Axis, NetCDFGrid, attributes, open_variable, read_grid
from .source import FileRequest, FileTable, file_rows, import_optional, unreadable

_SETTINGS = {
    "GDAL_NETCDF_BOTTOMUP": "NO",  # rows as they are stored
    "GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS": "YES",
}


@dataclass(frozen=True, eq=False)
class _Variable:
    values: np.ndarray  # times x rows x columns; NaN where there is no data
    grid: NetCDFGrid
    time: Axis | None  # None unless there are several
    layers: list[str]  # the values of --layer that chose its slice


def read_netcdf(path: Path, request: FileRequest) -> FileTable:
    rasterio = import_optional("rasterio", "raster", path)
    _require_whole(path)
    try:
        with (
            rasterio.Env(**_SETTINGS) as gdal,
            warnings.catch_warnings(action="ignore"),
        ):
            if "netCDF" not in gdal.drivers():
                raise ValueError(
                    f"{path.name} is NetCDF, which this build of rasterio cannot read."
                    " Convert it to GeoTIFF, or install rasterio from PyPI."
                )
            names = _variable_names(path)
            aliases = {f"band{at}": name for at, name in enumerate(names, 1)}
            used = [
                name
                for alias, name in aliases.items()
                if request.wants(name) or request.wants(alias)
            ]
            if not used:
                raise ValueError(
                    f"The formula names no variable of {path.name}. Its variables are"
                    f" {some(names, 20)}."
                )
            variables = {
                name: _read_variable(path, names[name], request) for name in used
            }
    except rasters.gdal_errors() as error:
        raise unreadable(path, "a NetCDF file") from error
    return _table(path.name, variables, list(names), aliases, request.notes)


def _require_whole(path: Path) -> None:
    """GDAL reads zeros from beyond the end of a classic file that was cut short."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    try:
        with warnings.catch_warnings(action="ignore"):
            netcdf_file(path, mmap=True).close()
    except Exception as error:  # scipy has no error of its own for this
        raise unreadable(path, "a NetCDF file") from error


def _variable_names(path: Path) -> dict[str, str]:
    """The variables that hold data, by the name for a formula, without their group."""
    with open_variable(path, None) as file:
        entries = file.tags(ns="SUBDATASETS")
        names = [v.rpartition(":")[2] for k, v in entries.items() if k.endswith("NAME")]
        if not names and file.count:
            name = file.tags(1)["NETCDF_VARNAME"]
            described = [key.partition("#")[0] for key in file.tags()]
            names = [own for own in described if own.endswith(f"/{name}")][:1] or [name]
    helpers = set()
    for name in names:
        with open_variable(path, name) as raster:
            for key, value in raster.tags().items():
                if key.endswith(("#bounds", "#coordinates", "#climatology")):
                    helpers.update(value.split())
    names = [n for n in names if n not in helpers and not n.endswith("_bnds")]
    if not names:
        raise ValueError(f"{path.name} holds no grid. Save its data as CSV.")
    short = [name.rpartition("/")[2] for name in names]
    return {s if short.count(s) == 1 else name: name for s, name in zip(short, names)}


def _read_variable(path: Path, name: str, request: FileRequest) -> _Variable:
    with open_variable(path, name) as raster:
        grid = read_grid(path, name, raster, request.notes)
        chosen = {}
        layers: list[Any] = []
        for axis in grid.axes:
            if axis.role not in ("x", "y"):
                at, own = _choose(axis, f"{name!r} of {path.name}", request)
                chosen[axis.name], layers = at, layers + own
        positions = [chosen.get(a.name, np.arange(len(a))) for a in grid.axes]
        bands = np.arange(1, raster.count + 1).reshape([len(a) for a in grid.axes[:-2]])
        bands = bands[np.ix_(*positions[:-2])]
        if (size := bands.size * raster.width * raster.height) > rasters.most_read():
            raise _too_large(path.name, size)
        values = _unpacked(raster, name, bands.ravel().tolist(), path, request.notes)
    values = values.reshape(*bands.shape, *values.shape[1:])
    values = values[..., positions[-2], :][..., positions[-1]]
    roles = [axis.role for axis in grid.axes]
    values = np.moveaxis(values, [roles.index("y"), roles.index("x")], [-2, -1])
    times = [a for a in grid.axes if len(chosen.get(a.name, ())) > 1]
    values = values.reshape(-1, *values.shape[-2:])
    return _Variable(values, grid, times[0] if times else None, layers)


def _choose(
    axis: Axis, what: str, request: FileRequest
) -> tuple[np.ndarray, list[str]]:
    """The positions to read along an axis, and the --layer that chose them."""
    texts = axis.texts()
    for layer in request.layers:
        wanted = layer.removeprefix(f"{axis.name}=")
        found = [at for at, text in enumerate(texts) if text == wanted]
        if axis.role == "time" and not found and len(wanted) >= 4:
            found = [at for at, text in enumerate(texts) if text.startswith(wanted)]
        if len(found) == 1:
            return np.array(found), [layer]
        if found:
            raise ValueError(
                f"--layer {layer} fits {counted(len(found), 'time')} of {what}:"
                f" {some(texts[at] for at in found)}. Name one."
            )
    if len(axis) > 1 and axis.role != "time":
        raise ValueError(
            f"{what} has several layers along {axis.name!r}: {some(texts, 10)}. Choose"
            f" one, as in --layer {axis.name}={texts[0]}."
        )
    return np.arange(len(axis)), []


def _unpacked(
    raster: Any, name: str, bands: list[int], path: Path, notes: list[str]
) -> np.ndarray:
    """The values in their own units. Codes for no data are those that are stored."""
    stored = raster.read(bands, masked=True)
    missing = np.ma.getmaskarray(stored) | ~np.isfinite(stored.data)
    # GDAL knows one code, but a file may have missing_value beside _FillValue.
    codes = attributes(raster, name).get("missing_value", "").strip("{}")
    for code in filter(None, codes.split(",")):
        whole = stored.dtype.kind in "iu"
        missing |= np.isclose(stored.data, float(code), 0 if whole else 1e-7, 0)
    values = np.where(missing, np.nan, stored.data.astype(float))
    if not missing.all():
        notes.extend(rasters.undeclared(values[~missing], f"{name} of {path.name}"))
    return values * raster.scales[0] + raster.offsets[0]


def _table(
    file: str,
    variables: dict[str, _Variable],
    names: list[str],
    aliases: dict[str, str],
    notes: list[str],
) -> FileTable:
    grid, time = _common_axes(file, variables)
    known = np.ones((1 if time is None else len(time), *grid.x.shape), bool)
    for variable in variables.values():
        known &= ~np.isnan(variable.values)
    x, y, is_place = _places(grid, file, notes)
    known &= is_place
    count, size = int(known.sum()), int(is_place.sum()) * len(known)
    if count > rasters.MOST_CELLS:
        raise _too_large(file, count)
    if not count:
        raise ValueError(f"No cell of {file} has data in every variable that is used.")
    if count < size:
        noun = "cell" if time is None else "value"
        notes.append(f"Left out {counted(size - count, noun)} of {file} with no data.")
    steps, rows, across = np.nonzero(known)
    # Variables that were not read keep their names, for messages.
    columns: dict[str, Any] = dict.fromkeys(names)
    for name, variable in variables.items():
        columns[name] = np.broadcast_to(variable.values, known.shape)[known]
    labels = [f"row {r} column {c}" for r, c in zip(rows + 1, across + 1)]
    panel = None
    if time is not None:
        panel = "cell", time.name
        columns |= {"cell": labels, time.name: time.periods()[steps]}
        aliases, texts = aliases | {"time": time.name}, time.texts()
        labels = [f"{cell} at {texts[step]}" for cell, step in zip(labels, steps)]
        notes.append(
            f"{file} was read as a panel of {len(time):,} times, from {texts[0]} to"
            f" {texts[-1]}. For one of them, pass --layer {texts[0]}."
        )
    points = gpd.points_from_xy(x[rows, across], y[rows, across])
    empty = is_place & ~known.any(axis=0)
    return FileTable(
        file,
        gpd.GeoDataFrame(columns, file_rows(labels), geometry=points, crs=grid.crs),
        aliases=aliases,
        layers=tuple(layer for own in variables.values() for layer in own.layers),
        absent=gpd.points_from_xy(x[empty], y[empty]),
        panel=panel,
    )


def _common_axes(
    file: str, variables: dict[str, _Variable]
) -> tuple[NetCDFGrid, Axis | None]:
    """The one grid and time axis. A variable without time holds at all times."""
    (first, grid), time = next((n, v.grid) for n, v in variables.items()), None
    for name, variable in variables.items():
        own = variable.grid
        same = np.array_equal(own.x, grid.x, True) and np.array_equal(
            own.y, grid.y, True
        )
        if variable.time is not None:
            same &= time is None or time.texts() == variable.time.texts()
            time = variable.time
        if not same:
            raise ValueError(
                f"{first!r} and {name!r} of {file} have different cells or times. Put"
                " them on one grid."
            )
    return grid, time


def _places(
    grid: NetCDFGrid, file: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and y, with longitudes from -180 to 180, and which cells are a new place."""
    x, y = grid.x, grid.y
    is_place = np.isfinite(x) & np.isfinite(y)
    if grid.crs is None or not pyproj.CRS(grid.crs).is_geographic:
        return x, y, is_place
    x = np.where((x >= 180) | (x < -180), (x + 180) % 360 - 180, x)
    # Longitude 360 repeats 0, and every longitude meets at a pole.
    places = np.where(np.abs(y) == 90, 0, x).round(9) + 1j * y
    repeats = pd.Series(places.ravel()).duplicated().to_numpy().reshape(x.shape)
    if (repeats & is_place).any():
        notes.append(
            f"Left out {counted((repeats & is_place).sum(), 'cell')} of {file} at the"
            " same place as another, as at a pole or at longitude 360."
        )
    return x, y, is_place & ~repeats


def _too_large(file: str, values: int) -> ValueError:
    return ValueError(
        f"{file} is too large: its cells and times make {values:,} values, and the"
        f" command takes {rasters.MOST_CELLS:,}. Choose one time with --layer, or clip"
        " the file or make it coarser."
    )
