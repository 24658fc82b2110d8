"""Where the rows of a file are: its own shapes, or columns of coordinates."""

import re
from dataclasses import replace

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from pysal_aniso._display import counted, some
from pysal_aniso.geometry.columns import read_columns
from pysal_aniso.inputs.missing_codes import without_codes
from pysal_aniso.inputs.spellings import fold

from .columns import first_misfit, is_missing, typed
from .source import FileTable, Request, matching_names, option

_LON, _LAT = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_EAST, _NORTH = "easting xcoord coordx pointx", "northing ycoord coordy pointy"
_SHAPES = "geometry", "wkt", "geom"
_USUAL = (_LON, _LAT), (_EAST.split(), _NORTH.split()), (["x"], ["y"]), (_SHAPES,)
_PLANAR = 'LOCAL_CS["Planar",UNIT["unknown",1]]'


def no_coordinates() -> str:
    """The remedy."""
    return (
        f"Name them with {option('coords', 'X', 'Y')}, or join a map with"
        f" {option('boundaries', 'FILE')} and {option('on', 'COLUMN')}."
    )


def place_columns(names: list[str], request: Request) -> list[str]:
    """The two coordinate columns, or the one of shapes, or none."""
    choices = [[[n for n in names if _letters(n) in s] for s in u] for u in _USUAL]
    if request.coords:
        choices = [[matching_names(name, names) for name in request.coords]]
    found = next(filter(all, choices), [])
    columns = [name for own in found for name in own]
    remedy = f"Name the coordinates with {option('coords', 'X', 'Y')}."
    if len(columns) > len(found):
        raise ValueError(f"Several columns could be x or y: {some(columns)}. {remedy}")
    is_used = {"x", "y"} & set(map(fold, request.names))
    if is_used and not request.coords and list(map(fold, columns)) == ["x", "y"]:
        raise ValueError(f"The formula uses x or y, so they may be data. {remedy}")
    return columns


def place(source: FileTable, request: Request) -> tuple[gpd.GeoSeries, list[str]]:
    """The geometry of the rows that are data, and the columns that gave it."""
    table, notes, given = source.table, request.notes, request.crs
    given = _PLANAR if str(given).lower() == "planar" else given
    try:
        crs = pyproj.CRS(given) if given else None
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"{given!r} is not a known CRS. Try EPSG:4326, or planar."
        ) from None
    if isinstance(table, gpd.GeoDataFrame) and not request.coords:
        if crs and table.crs and table.crs != crs:
            notes.append(f"{crs.name} replaced the file's {table.crs.name}.")
        shapes = table.geometry.set_crs(crs or table.crs, allow_override=True)
        return shapes, [shapes.name]
    if not (columns := place_columns(list(table.columns), request)):
        raise ValueError(
            f"Found no coordinates in {source.name}, whose columns are"
            f" {some(table.columns, 20)}. {no_coordinates()}"
        )
    # Totals and footnotes, whose cells must not decide a column's type.
    blank = pd.DataFrame(table[columns]).apply(is_missing).any(axis=1)
    if blank.all():
        raise ValueError(f"No row of {source.name} has values in {some(columns)}.")
    if blank.any():
        notes.append(
            f"Left out {counted(blank.sum(), 'row')} of {source.name} without"
            f" coordinates: {some(table.index[blank])}."
        )
    source = source.take(table.index[~blank])
    if len(columns) == 1:
        return _shapes(source.table[columns[0]], crs), columns
    units = [re.findall(r"\((k?m|ft|mi)\)", fold(name)) for name in columns]
    if all(units) and units[0] != units[1]:
        raise ValueError(f"{some(columns)} have different units. Convert one of them.")
    x, y = (_numbers(source, name, request.decimal) for name in columns)
    clean = without_codes("x", x.to_numpy(), x.index, request.missing_codes)[0]
    if (coded := (x == y) & pd.isna(clean)).any():  # x alone may well be 999
        notes.append(
            f"Left out {counted(coded.sum(), 'row')} of {source.name} with"
            f" {x[coded].iloc[0]:g} as coordinates: {some(x.index[coded])}."
        )
        x, y = x[~coded], y[~coded]
    x, y = _signed(x, _LON, "w|west"), _signed(y, _LAT, "s|south")
    swapped, are_angles = read_columns(columns)
    if swapped and (are_angles or "north" in fold(x.name)):  # a surveyor's Y is east
        raise ValueError(f"x comes first. Pass {option('coords', y.name, x.name)}.")
    beyond = (x.abs() > 360) | (y.abs() > 90)
    if are_angles and crs and crs.is_projected and not beyond.any():
        raise ValueError(
            f"{x.name!r} and {y.name!r} hold degrees, but {option('crs')} is projected."
            f" Leave it out, or name its columns with {option('coords', 'X', 'Y')}."
        )
    if crs is None and (_letters(x.name) in _LON or are_angles and not beyond.any()):
        if beyond.any():
            raise ValueError(
                f"{x.name!r} and {y.name!r} are not degrees on {some(x.index[beyond])}."
                " Look for swapped columns or a row of totals; if they are projected,"
                f" pass {option('crs')}."
            )
        crs = pyproj.CRS(4326)
        notes.append(
            f"{x.name} and {y.name} were taken as degrees (EPSG:4326). If they are"
            f" planar, pass {option('crs', 'planar')}."
        )
    return gpd.GeoSeries.from_xy(x, y, crs=crs), columns


def _shapes(cells: pd.Series, crs: pyproj.CRS | None) -> gpd.GeoSeries:
    """As text or in binary, and perhaps with the code of a CRS, as PostGIS has them."""
    values = cells.to_numpy(object)
    if isinstance(values[0], bytes) or str(values[0]).isalnum():  # as hex
        shapes = shapely.from_wkb(values, on_invalid="ignore")
        code = int(shapely.get_srid(shapes).max())
    else:
        parts = cells.astype(str).str.extract(r"(?is)^(?:SRID=(\d+);)?(.*)")
        shapes = shapely.from_wkt(parts[1].to_numpy(object), on_invalid="ignore")
        code = int(parts[0].fillna("0").astype(int).max())
    return gpd.GeoSeries(shapes, cells.index, crs or max(code, 0) or None)


def _numbers(source: FileTable, name: str, decimal: str | None) -> pd.Series:
    if source.delimiter is None and source.table[name].dtype.kind not in "iuf":
        texts = source.table[name].astype(object).map(str).str.strip()
        source = replace(source, table=texts.to_frame(), delimiter=",")
    values = typed(source, name, decimal)
    if values.dtype.kind not in "iuf":
        odd = first_misfit(source.table[name])
        raise ValueError(
            f"Column {name!r} has {odd!r} on {(values == odd).idxmax()}, which is not a"
            " number like the others. Correct it, or leave the cell empty."
        )
    return values.astype(float)


def _signed(values: pd.Series, names: tuple[str, ...], side: str) -> pd.Series:
    """Under a heading such as "Longitude (°W)", positive degrees count westward."""
    heading = rf"({'|'.join(names)}) ?\([^)]*?(?<![a-z/])({side})\)"
    is_turned = re.fullmatch(heading, fold(values.name))
    return -values if is_turned and (values >= 0).all() else values


def _letters(name: str) -> str:
    """A name without its case, units or symbols."""
    return re.sub(r"\(.*\)|_(dd|deg)$|[\W_]", "", fold(name))
