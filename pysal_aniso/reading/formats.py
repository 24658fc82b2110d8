"""A file of any format as a FileTable."""

import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd
import pyogrio

from . import archives, delimited
from .netcdf import read_netcdf
from .rasters import read_raster
from .source import FileRequest, FileTable, check_rows, import_optional, opening


def load_table(path: Path, request: FileRequest) -> FileTable:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_dir():
        return _read_layer(path, request)
    with path.open("rb") as file:
        start = file.read(6)
    if not start:
        raise ValueError(f"{path.name} is empty.")
    suffix = path.suffix.lower()
    if suffix in archives.SUFFIXES:
        with TemporaryDirectory() as folder:
            inner, chosen = archives.unpack(path, Path(folder), request)
            source = load_table(inner, request)
        return replace(source, layers=(*chosen, *source.layers))
    mapinfo = start.lower() == b"!table"  # its .tab is no tab-separated file
    read = _read_layer if mapinfo else _READERS.get(suffix, _read_layer)
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        read = read_netcdf
    source = read(path, request)
    if source.table.shape[0] == 0:
        raise ValueError(f"{path.name} has no rows of data.")
    return source


def _read_layer(path: Path, request: FileRequest) -> FileTable:
    """Any map or table that GDAL reads."""
    if path.suffix.lower() in (".shp", ".shx", ".prj", ".cpg"):
        _require_whole_shapefile(path)
    with opening(path):
        listed = gpd.list_layers(path)
    likely = listed["geometry_type"].notna() == request.shapes
    layer = request.choose(path, *(list(listed["name"][m]) for m in (likely, ~likely)))
    with opening(path):
        about = pyogrio.read_info(path, layer, request.encoding)
    check_rows(path, about["features"])
    with opening(path):
        table = pyogrio.read_dataframe(path, layer, request.encoding, fid_as_index=True)
    # A GIS shows the primary key as a column.
    if key := about["fid_column"] if about["fid_column"] not in table else "":
        table = table.reset_index(names=key)
    return replace(FileTable.of_rows(path.name, table), layers=(layer,), key=key)


def _require_whole_shapefile(path: Path) -> None:
    if path.suffix.lower() != ".shp":
        raise ValueError(f"{path.name} is one part of a shapefile. Name the .shp.")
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


def _read_arrow(path: Path, request: FileRequest) -> FileTable:
    """Parquet and Feather, with a geometry or without."""
    import_optional("pyarrow", "parquet", path)
    from pyarrow.dataset import dataset

    kind = "feather" if path.suffix.lower() == ".feather" else "parquet"
    with opening(path):
        stored = dataset(path, format=kind)
        count, schema = stored.count_rows(), stored.schema
    check_rows(path, count)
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


def _read_stata(path: Path, request: FileRequest) -> FileTable:
    """Codes as numbers, with their labels beside them. Missing codes are missing."""

    def read(**options: object) -> pd.DataFrame:
        return FileTable.of_rows(path.name, pd.read_stata(path, **options)).table

    with opening(path):
        codes = read(convert_categoricals=False, convert_dates=False)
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
    return FileTable(path.name, table, labelled=labelled)


_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ""), delimited.read_csv),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), delimited.read_sheet),
    **dict.fromkeys((".parquet", ".geoparquet", ".pq", ".feather"), _read_arrow),
    **dict.fromkeys(archives.RASTERS, read_raster),
    **dict.fromkeys(archives.NETCDF, read_netcdf),
    ".dta": _read_stata,
}
