"""A file of any format as a FileTable."""

import bz2
import gzip
import json
import lzma
import re
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import geopandas as gpd
import pandas as pd
import pyogrio

from .delimited import read_csv, read_sheet
from .netcdf import read_netcdf
from .rasters import read_raster
from .source import FileTable, Request, check_rows, import_optional, opening

_RASTERS = ".tif .tiff .geotiff .asc .img".split()
_NETCDF = ".nc .nc4 .cdf .netcdf".split()
_COMPRESSED: dict[str, Callable] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
# The endings by which the data are told from whatever else is in a zip.
_MAPS = ".shp .gpkg .geojson .gdb .fgb .gml .kml .tab .geoparquet".split()
_TABLES = ".csv .tsv .dta .parquet .feather .xlsx .xlsm .xls .ods".split()
_LAST_RESORT = ".json .dbf .txt .dat .zip .gz .bz2 .xz".split()


def load_table(path: Path, request: Request) -> FileTable:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_dir():
        return _read_layer(path, request)
    with path.open("rb") as file:
        if not (start := file.read(6)):
            raise ValueError(f"{path.name} is empty.")
    mapinfo = start.lower() == b"!table"  # its .tab is no tab-separated file
    read = _read_layer if mapinfo else _READERS.get(path.suffix.lower(), _read_layer)
    source = (read_netcdf if re.match(b"CDF[\1\2\5]", start) else read)(path, request)
    if source.table.shape[0] == 0:
        raise ValueError(f"{path.name} has no rows of data.")
    return source


def _read_compressed(path: Path, request: Request) -> FileTable:
    with TemporaryDirectory() as folder:
        inner, unpacked = Path(folder, path.stem), _COMPRESSED[path.suffix.lower()]
        with opening(path), unpacked(path) as data, inner.open("wb") as copy:
            shutil.copyfileobj(data, copy)
        return load_table(inner, request)


def _read_zip(path: Path, request: Request) -> FileTable:
    with opening(path), ZipFile(path) as archive:
        members = archive.namelist()
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise ValueError(f"{path.name} has a password. Unpack it first.")
    # A file geodatabase is a folder.
    names = {re.sub(r"(?i)(?<=\.gdb)/.*", "", own) for own in members}
    names = {name for name in names if not re.search(r"(^|/)(\.|__MACOSX|~\$)", name)}
    maps, tables, rest = (
        sorted(name for name in names if name.lower().endswith(tuple(endings)))
        for endings in (_MAPS + _RASTERS + _NETCDF, _TABLES, _LAST_RESORT)
    )
    spelt = {name: {name, Path(name).name, Path(name).stem} for name in names}
    groups = [maps, tables, rest] if request.is_map else [tables, maps, rest]
    asked = [[name for name in own if spelt[name] & {*request.layer}] for own in groups]
    chosen = request.choose(path, next(filter(None, asked + groups), []), [])
    if maps and tables and not any(asked):
        request.notes.append(f"Of the files in {path.name}, {chosen} was read.")
    stem = chosen.removesuffix(Path(chosen).suffix) + "."
    with TemporaryDirectory() as folder:
        with opening(path), ZipFile(path) as archive:
            archive.extractall(folder, [own for own in members if own.startswith(stem)])
        source = load_table(Path(folder, chosen.lstrip("/")), request)
    return replace(source, layers=(*spelt[chosen], *source.layers))


def _read_layer(path: Path, request: Request) -> FileTable:
    """Any map or table that GDAL reads."""
    if path.suffix.lower() == ".shp":
        _require_whole_shapefile(path)
    with opening(path):
        listed = gpd.list_layers(path)
    likely = listed["geometry_type"].notna() == request.is_map
    layer = request.choose(path, *(list(listed["name"][m]) for m in (likely, ~likely)))
    with opening(path):
        about = pyogrio.read_info(path, layer, request.encoding)
    check_rows(path.name, about["features"])
    with opening(path):
        table = pyogrio.read_dataframe(path, layer, request.encoding, fid_as_index=True)
    # A GIS shows the primary key as a column.
    if key := about["fid_column"] if about["fid_column"] not in table else "":
        table = table.reset_index(names=key)
    return replace(FileTable.of_rows(path.name, table), layers=(layer,), key=key)


def _require_whole_shapefile(path: Path) -> None:
    for part in ".shx", ".dbf":
        if not any(path.with_suffix(end).exists() for end in (part, part.upper())):
            raise ValueError(
                f"{path.stem}{part} is missing. A shapefile is several files: keep the"
                " .shp, .shx, .dbf and .prj together."
            )
    # GDAL reads what is left of a file that was cut short, and gives no error.
    with path.open("rb") as file, opening(path):
        if 2 * int.from_bytes(file.read(28)[24:]) > path.stat().st_size:
            raise EOFError


def _read_arrow(path: Path, request: Request) -> FileTable:
    """Parquet and Feather, with a geometry or without."""
    import_optional("pyarrow", "parquet", path)
    from pyarrow.dataset import dataset

    kind = "feather" if path.suffix.lower() == ".feather" else "parquet"
    with opening(path):
        stored = dataset(path, format=kind)
        count, schema = stored.count_rows(), stored.schema
    check_rows(path.name, count)
    with opening(path):
        if b"geo" in (schema.metadata or {}):
            table = getattr(gpd, f"read_{kind}")(path)
        elif kind == "parquet" and (shapes := _geometry_types(path)):
            table, (name, crs) = pd.read_parquet(path), shapes[0]
            table[name] = gpd.GeoSeries.from_wkb(table[name], crs=crs)
            table = table.set_geometry(name)
        elif any("geoarrow" in f"{own.type}{own.metadata}" for own in schema):
            table = gpd.GeoDataFrame.from_arrow(stored.to_table())
        else:
            table = stored.to_table().to_pandas()
    # pandas may have stored the ids as the index.
    levels = [name for name in table.index.names if name and name not in table]
    return FileTable.of_rows(path.name, table.reset_index(levels) if levels else table)


def _geometry_types(path: Path) -> list[tuple[str, str]]:
    """The name and CRS of each column of Parquet's own types for shapes."""
    from pyarrow.parquet import read_metadata

    about, found = read_metadata(path), []
    for column in about.schema:
        kind = json.loads(column.logical_type.to_json())
        if kind["Type"] in ("Geometry", "Geography"):
            crs = (kind.get("crs") or "OGC:CRS84").replace("srid:", "EPSG:")
            if crs.startswith("projjson:"):
                crs = about.metadata[crs.removeprefix("projjson:").encode()].decode()
            found.append((column.name, crs))
    return found


def _read_stata(path: Path, request: Request) -> FileTable:
    """Codes as numbers, with their labels beside them. Missing codes are missing."""
    read = partial(pd.read_stata, path)
    with opening(path):
        codes = read(convert_categoricals=False, convert_dates=False)
    check_rows(path.name, len(codes))
    table = read(convert_categoricals=False)
    for name in table.select_dtypes("datetime"):
        if (table[name].dt.year == codes[name]).any():  # a year stays a number
            table[name] = codes[name]
    labelled = {}
    for name in filter(request.wants, table.select_dtypes("number")):
        try:
            column = read(columns=[name], convert_dates=False)[name]
        except ValueError:
            request.notes.append(
                f"Column {name!r} has value labels that repeat, so its codes were read"
                f" as numbers; C({name}) gives categories."
            )
            continue
        if isinstance(column.dtype, pd.CategoricalDtype):
            labelled[name] = column.cat.as_unordered()
    source = FileTable.of_rows(path.name, table)
    labels = pd.DataFrame(labelled, table.index).set_axis(source.table.index)
    return replace(source, labelled=dict(labels))


_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ""), read_csv),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), read_sheet),
    **dict.fromkeys((".parquet", ".geoparquet", ".pq", ".feather"), _read_arrow),
    **dict.fromkeys(_RASTERS, read_raster),
    **dict.fromkeys(_NETCDF, read_netcdf),
    **dict.fromkeys(_COMPRESSED, _read_compressed),
    ".zip": _read_zip,
    ".dta": _read_stata,
}
