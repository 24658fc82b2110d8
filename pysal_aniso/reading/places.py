"""Where the rows of a file are: its own shapes, or columns of coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from pysal_aniso._display import counted, some
from pysal_aniso.inputs.spellings import fold

from . import numbers
from .source import FileTable, matching_names, option

_LON, _LAT = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_EAST, _NORTH = "easting xcoord coordx pointx", "northing ycoord coordy pointy"
_SHAPES = "geometry", "wkt", "geom"
_USUAL = (_LON, _LAT), (_EAST.split(), _NORTH.split()), (["x"], ["y"]), (_SHAPES,)


def no_coordinates() -> str:
    """The remedy."""
    return (
        f"Name them with {option('coords', 'X', 'Y')}, or join a map with"
        f" {option('boundaries', 'FILE')} and {option('on', 'COLUMN')}."
    )


@dataclass
class Placer:
    """The options that say where rows are."""

    coords: Sequence[str] | None
    crs: str | int | pyproj.CRS | None
    decimal: str | None
    variables: list[str]  # of the formula
    notes: list[str]

    def columns(self, names: list[str]) -> list[str]:
        """The two coordinate columns, or the one of shapes, or none."""
        choices = [[[n for n in names if _letters(n) in s] for s in u] for u in _USUAL]
        if self.coords:
            choices = [[matching_names(name, names) for name in self.coords]]
        found = next(filter(all, choices), [])
        place = [name for own in found for name in own]
        remedy = f"Name the coordinates with {option('coords', 'X', 'Y')}."
        if len(place) > len(found):
            raise ValueError(
                f"Several columns could be x or y: {some(place)}. {remedy}"
            )
        is_used = {"x", "y"} & set(map(fold, self.variables))
        if is_used and not self.coords and list(map(fold, place)) == ["x", "y"]:
            raise ValueError(f"The formula uses x or y, so they may be data. {remedy}")
        return place

    def place(self, source: FileTable) -> tuple[gpd.GeoSeries, list[str]]:
        """The geometry of the rows that are data, and the columns that gave it."""
        table = source.table
        if isinstance(table, gpd.GeoDataFrame) and not self.coords:
            crs = self._crs() or table.crs
            if table.crs is not None and table.crs != crs:
                self.notes.append(f"{crs.name} replaced the file's {table.crs.name}.")
            shapes = table.geometry.set_crs(crs, allow_override=True)
            return shapes, [shapes.name]
        place = self.columns(list(table.columns))
        if not place:
            raise ValueError(
                f"Found no coordinates in {source.name}, whose columns are"
                f" {some(table.columns, 20)}. {no_coordinates()}"
            )
        # Totals and footnotes, whose cells must not decide a column's type.
        blank = pd.DataFrame(table[place]).apply(numbers.is_missing).any(axis=1)
        if blank.all():
            raise ValueError(f"No row of {source.name} has values in {some(place)}.")
        if blank.any():
            self.notes.append(
                f"Left out {counted(blank.sum(), 'row')} of {source.name} without"
                f" coordinates: {some(table.index[blank])}."
            )
        source = source.take(table.index[~blank])
        if len(place) == 2:
            return self._points(*(self._numbers(source, own) for own in place)), place
        values = source.table[place[0]].to_numpy(object)
        parse = shapely.from_wkb if isinstance(values[0], bytes) else shapely.from_wkt
        shapes = parse(values, on_invalid="ignore")
        crs = self._crs() or int(shapely.get_srid(shapes).max().clip(0)) or None
        return gpd.GeoSeries(shapes, source.table.index, crs), place

    def _numbers(self, source: FileTable, name: str) -> pd.Series:
        if source.delimiter is None and source.table[name].dtype.kind not in "iuf":
            texts = source.table[name].astype(object).map(str).str.strip()
            source = replace(source, table=texts.to_frame(), delimiter=",")
        values = numbers.typed(source, name, self.decimal)
        if values.dtype.kind not in "iuf":
            odd = numbers.first_misfit(source.table[name])
            raise ValueError(
                f"Column {name!r} has {odd!r} on {(values == odd).idxmax()}, which is"
                " not a number like the others. Correct it, or leave the cell empty."
            )
        return values.astype(float)

    def _crs(self) -> pyproj.CRS | None:
        if self.crs is None:
            return None
        planar = 'LOCAL_CS["Planar",UNIT["unknown",1]]'
        try:
            return pyproj.CRS(planar if str(self.crs).lower() == "planar" else self.crs)
        except pyproj.exceptions.CRSError:
            raise ValueError(
                f"{self.crs!r} is not a known CRS. Try EPSG:4326, or planar."
            ) from None

    def _points(self, x: pd.Series, y: pd.Series) -> gpd.GeoSeries:
        if _letters(x.name) in _LAT and _letters(y.name) in _LON:
            raise ValueError(f"x comes first. Pass {option('coords', y.name, x.name)}.")
        crs = self._crs()
        if crs is None and _letters(x.name) in _LON:
            if (beyond := (x.abs() > 360) | (y.abs() > 90)).any():
                raise ValueError(
                    f"{x.name!r} and {y.name!r} are not degrees on"
                    f" {some(x.index[beyond])}. Look for swapped columns or a row of"
                    f" totals; if they are projected, pass {option('crs')}."
                )
            crs = pyproj.CRS(4326)
            self.notes.append(
                f"{x.name} and {y.name} were taken as degrees (EPSG:4326). If they are"
                f" planar, pass {option('crs', 'planar')}."
            )
        return gpd.GeoSeries.from_xy(x, y, crs=crs)


def _letters(name: str) -> str:
    """A name without its case, units or symbols."""
    return re.sub(r"\(.*\)|_(dd|deg)$|[\W_]", "", fold(name))
