"""A file of any format as a FileTable."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import geopandas as gpd
import pandas as pd

from . import archives, delimited
from .netcdf import read_netcdf
from .rasters import read_raster
from .source import FileRequest, FileTable, import_optional, unreadable

_SHAPEFILE_PARTS = ".shx", ".prj", ".cpg"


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
    suffix = path.suffix.lower()
    _require_whole_shapefile(path)
    known = suffix in archives.MAPS + archives.TABLES
    kind = f"a {suffix} file" if known else "a map or a table"
    if suffix == ".shp":
        kind += " with its .dbf and .prj"
    failure = unreadable(path, kind)
    try:
        listed = gpd.list_layers(path)
    except Exception as error:  # each driver has errors of its own
        raise failure from error
    likely = listed["geometry_type"].notna() == request.shapes
    layer = request.choose(
        path, *(listed["name"][m].tolist() for m in (likely, ~likely))
    )
    try:
        table = gpd.read_file(path, layer=layer, encoding=request.encoding)
    except UnicodeError as error:
        raise ValueError(
            f"The text in {path.name} is not in the encoding that was expected. Name it"
            " with --encoding, such as cp1252."
        ) from error
    except Exception as error:
        raise failure from error
    return replace(FileTable.of_rows(path.name, table), layers=(layer,))


def _require_whole_shapefile(path: Path) -> None:
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        raise ValueError(
            f"{path.name} is one part of a shapefile. Name {path.stem}.shp instead."
        )
    if path.suffix.lower() != ".shp":
        return
    for part in ".shx", ".dbf":
        if not any(path.with_suffix(end).exists() for end in (part, part.upper())):
            raise ValueError(
                f"{path.stem}{part} is missing. A shapefile is several files: keep the"
                " .shp, .shx, .dbf and .prj together."
            )
    # GDAL reads what is left of a file that was cut short, and gives no error.
    with path.open("rb") as file:
        if 2 * int.from_bytes(file.read(28)[24:]) > path.stat().st_size:
            raise unreadable(path, "a shapefile")


def _read_workbook(path: Path, request: FileRequest) -> FileTable:
    from .sheets import read_workbook  # so that no other format loads its library

    return read_workbook(path, request)


def _read_arrow(path: Path, request: FileRequest) -> FileTable:
    """Parquet and Feather, with a geometry or without."""
    import_optional("pyarrow", "parquet", path)
    kind = "feather" if path.suffix.lower() == ".feather" else "parquet"
    try:
        try:
            table = getattr(gpd, f"read_{kind}")(path)
        except ValueError:  # it has no geometry
            table = getattr(pd, f"read_{kind}")(path)
    except Exception as error:
        raise unreadable(path, f"a {kind.title()} file") from error
    # pandas may have stored the ids as the index.
    levels = [name for name in table.index.names if name and name not in table]
    return FileTable.of_rows(path.name, table.reset_index(levels) if levels else table)


def _read_stata(path: Path, request: FileRequest) -> FileTable:
    """Codes as numbers, with their labels beside them. Missing codes are missing."""

    def read(dates: bool = False, labels: str | None = None) -> pd.DataFrame:
        table = pd.read_stata(
            path,
            convert_dates=dates,
            convert_categoricals=labels is not None,
            columns=None if labels is None else [labels],
        )
        return FileTable.of_rows(path.name, table).table

    try:
        codes, table = read(), read(dates=True)
    except Exception as error:
        raise unreadable(path, "a Stata file") from error
    for name in table.select_dtypes("datetime"):
        if (table[name].dt.year == codes[name]).any():  # a year stays a number
            table[name] = codes[name]
    labelled = {}
    for name in filter(request.wants, table.select_dtypes("number")):
        try:
            column = read(labels=name)[name]
        except ValueError:
            request.notes.append(
                f"Column {name!r} has value labels that repeat, so its codes were read"
                f" as numbers; C({name}) gives categories."
            )
            continue
        if isinstance(column.dtype, pd.CategoricalDtype):
            labelled[name] = column.cat.as_unordered()
    return FileTable(path.name, table, labelled=labelled)


_READERS: dict[str, Callable[[Path, FileRequest], FileTable]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ""), delimited.read_csv),
    **dict.fromkeys((".parquet", ".geoparquet", ".pq", ".feather"), _read_arrow),
    **dict.fromkeys(archives.RASTERS, read_raster),
    **dict.fromkeys(archives.NETCDF, read_netcdf),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), _read_workbook),
    ".dta": _read_stata,
}
