"""NetCDF files and xarray's objects. xarray decodes them, as far as it goes."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.io import netcdf_file

from pysal_aniso._display import counted, some

from .cells import Grid, cell_table, check_size, coded_cells
from .coordinates import places_of, role_of, steps_along
from .source import FileTable, Request, import_optional, opening, option

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# What NetCDF leaves in cells that were never written, by type.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_UNWRITTEN |= dict.fromkeys(["f4", "f8"], 15 * 2**119)
_MOST_INVALID, _MOST_FLAGS = 0.25, 16  # a share of the values; distinct values


def read_netcdf(path: Path, request: Request) -> FileTable:
    xarray = import_optional("xarray", "raster", path)
    import_optional("netCDF4", "raster", path)
    with ExitStack() as stack:
        with opening(path):
            groups = xarray.open_groups(path, engine="netcdf4", decode_cf=False)
            for group in groups.values():
                stack.callback(group.close)
            _require_whole(path, groups["/"])
        likely = [n for n, own in groups.items() if any(map(request.wants, own))]
        name = request.choose(path, likely, [] if likely else ["/"])
        dataset = groups[name].merge(groups["/"], compat="override", join="override")
        with opening(path, RuntimeError):
            source = read_dataset(dataset, path.name, request)
    return replace(source, layers=(name, *source.layers))


def _require_whole(path: Path, dataset: "Dataset") -> None:
    """The library reads zeros from beyond the end of a classic file."""
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"CDF\x01", b"CDF\x02"):
        netcdf_file(path, mmap=True).close()
    elif start == b"CDF\x05" and dataset.nbytes > path.stat().st_size:
        raise EOFError


def read_dataset(data: "Dataset | DataArray", name: str, request: Request) -> FileTable:
    import xarray

    if isinstance(data, xarray.DataArray):
        data = data.to_dataset(name=data.name or (request.names or ["band1"])[0])
    dataset = xarray.decode_cf(data, decode_times=False, decode_timedelta=False)
    if len(dataset) == 1 and "band" in dataset.dims:  # a GeoTIFF, from rioxarray
        stack = next(iter(dataset.values())).drop_vars("band", errors="ignore")
        count = stack.sizes["band"]
        bands = {f"band{at + 1}": stack.isel(band=at) for at in range(count)}
        dataset = dataset.squeeze("band") if count == 1 else xarray.Dataset(bands)
    names, used = _variables(dataset, name, request)
    x, y, crs = places_of(dataset, dataset[used[0]], name, request.notes)
    chosen, layers, time = _slice(dataset[used], x.dims, name, request)
    dims = [*x.dims] if time is None else [time, *x.dims]
    shape = [dataset.sizes[dim] for dim in dims]
    check_size(name, int(np.prod(shape)), is_read=False)
    sizes = dict(zip(dims, shape))
    # Stations are a grid of one column.
    shape = [1] * (time is None) + shape + [1] * (x.ndim == 1)
    east, north = (own.to_numpy().astype(float).reshape(shape[1:]) for own in (x, y))
    if crs is not None and crs.is_geographic:
        east = np.where((east >= 180) | (east < -180), (east + 180) % 360 - 180, east)
        if x.ndim == 2:
            east[_repeats(east, north, name, request.notes)] = np.nan
    values = {}
    for own in used:
        cells = _valid(chosen[own], request).variable.set_dims(sizes).to_numpy()
        values[own] = np.where(np.isnan(east + north), np.nan, cells.reshape(shape))
    steps = None if time is None else steps_along(chosen, time)
    grid = Grid(lambda *at: (east[at], north[at]), crs, steps)
    return replace(cell_table(name, values, names, grid, request), layers=layers)


def _variables(
    dataset: "Dataset", name: str, request: Request
) -> tuple[list[str], list[str]]:
    """The variables that hold data, and those that are wanted, the largest first."""
    bounds = [own.attrs.get("bounds") for own in dataset.variables.values()]
    names = [
        str(own)
        for own, values in dataset.items()
        if values.dtype.kind in "biuf" and values.ndim and own not in bounds
        if role_of(values) not in ("lon", "lat") and not str(own).endswith("_bnds")
    ]
    used = [
        own
        for at, own in enumerate(names, 1)
        if request.wants(own) or request.wants(f"band{at}")
    ]
    if not used:
        raise ValueError(
            f"The formula names no variable of {name}. Its variables are"
            f" {some(names, 20) or 'none'}."
        )
    used.sort(key=lambda own: -dataset[own].size)
    if request.reads_all:
        dims = set(dataset[used[0]].dims)
        used = [own for own in used if dims.issuperset(dataset[own].dims)]
        return used, used
    places = [str(own) for own, values in dataset.coords.items() if role_of(values)]
    return names, used + list(filter(request.wants, places))


def _slice(
    dataset: "Dataset", kept: tuple, name: str, request: Request
) -> tuple["Dataset", tuple[str, ...], str | None]:
    """At one position on each other axis; the layers that chose it; any time axis."""
    layers, time = [], None
    others = [str(dim) for dim in dataset.dims if dim not in kept]
    for dim in sorted(others, key=lambda dim: dataset.sizes[dim] > 1):
        steps, found = steps_along(dataset, dim), []
        for layer in (own for own in request.layer if own not in layers):
            wanted = layer.removeprefix(f"{dim}=")
            cut = len(wanted) if steps.is_time and len(wanted) >= 4 else None
            if found := [at for at, t in enumerate(steps.texts) if t[:cut] == wanted]:
                layers.append(layer)
                break
        if len(found) == 1 or len(steps.texts) == 1:
            dataset = dataset.isel({dim: found[0] if found else 0})
        elif steps.is_time and time is None and not found:
            time = dim
        else:
            texts = [steps.texts[at] for at in found] or steps.texts
            raise ValueError(
                f"{name} has several layers along {dim!r}: {some(texts, 10)}. Choose"
                f" one, as in {option('layer', f'{dim}={texts[0]}')}, or with"
                " xarray's sel."
            )
    return dataset, tuple(layers), time


def _valid(variable: "DataArray", request: Request) -> "DataArray":
    """With NaN outside the valid range and in unwritten cells, which xarray keeps."""
    packing, about = variable.encoding, variable.attrs
    kind = np.dtype(packing.get("dtype", variable.dtype))
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    values = variable.to_numpy().astype(float)
    stored = (values - offset) / scale
    if kind.kind in "iu" and (scale, offset) != (1, 0):
        stored = stored.round()
        values[coded_cells(stored, str(variable.name), request)] = np.nan
    if packing.get("_FillValue") is None:
        values[stored == float(_UNWRITTEN.get(kind.str[1:], np.nan))] = np.nan
    values[stored == about.get("nodata", np.nan)] = np.nan  # the Open Data Cube's mark
    ends = about.get("valid_range", [about.get("valid_min"), about.get("valid_max")])
    outside = np.zeros(values.shape, bool)
    for end, beyond in zip(map(np.asarray, ends), (np.less, np.greater)):
        if end.dtype.kind == "i" and packing.get("_Unsigned") in ("true", "True"):
            end = end.astype(f"u{kind.itemsize}")
        if end.dtype.kind in "iuf":
            # Some files give the range of packed integers in the unpacked units.
            is_unpacked = end.dtype.kind == "f" and kind.kind in "iu"
            end = end.astype(kind) if kind.kind == "f" else end
            outside |= beyond(values if is_unpacked else stored, end)
    outside &= ~np.isnan(values)
    # Flags are few, and failed readings rare. xarray keeps a range through arithmetic.
    share = outside.sum() / max(np.isfinite(values).sum(), 1)
    if share > _MOST_INVALID and len(np.unique(values[outside])) > _MOST_FLAGS:
        raise ValueError(
            f"{share:.0%} of the values of {variable.name!r} lie outside its valid"
            " range, which may be that of the data they were computed from. If they are"
            " real, delete the range from the variable's attrs; if not, make them NaN."
        )
    return variable.copy(data=np.where(outside, np.nan, values))


def _repeats(x: np.ndarray, y: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Longitude 360 repeats 0, and every longitude meets at a pole."""
    places = pd.Series((np.where(np.abs(y) == 90, 0, x).round(9) + 1j * y).ravel())
    repeats = (places.duplicated() & places.notna()).to_numpy().reshape(x.shape)
    if repeats.any():
        notes.append(
            f"Left out {counted(repeats.sum(), 'cell')} of {name} at the same place as"
            " another, as at a pole or at longitude 360."
        )
    return repeats
