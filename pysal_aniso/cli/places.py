"""Where the rows of a file are: its own shapes, or columns of coordinates."""

import re
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from pysal_aniso._display import counted, some

from . import delimited, numbers
from .source import FileTable, matching_names, only, simple

_DEGREES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_PLANAR = (
    (
        ("easting", "xcoord", "coordx", "pointx"),
        ("northing", "ycoord", "coordy", "pointy"),
    ),
    (("x",), ("y",)),
)
_SHAPES = "geometry", "wkt", "geom"
REMEDY = (
    "Name them with --coords X Y, or join a map with --boundaries FILE --on COLUMN."
)


@dataclass
class Placer:
    """The options that say where rows are."""

    coords: list[str] | None
    crs: str | None
    decimal: str | None
    variables: list[str]  # of the formula
    notes: list[str]

    def columns(self, names: list[str]) -> list[str]:
        """The two coordinate columns, or the one of shapes, or none."""
        if self.coords:
            found = [matching_names(name, names) for name in self.coords]
            pairs = zip(found, self.coords)
            return [only(*pair, "--coords") for pair in pairs] if all(found) else []
        for spellings in _DEGREES, *_PLANAR, (_SHAPES,):
            found = [[n for n in names if _letters(n) in own] for own in spellings]
            if all(found):
                if any(len(own) > 1 for own in found):
                    raise ValueError(
                        "Several columns could be the coordinates:"
                        f" {some(sum(found, []))}. Name two with --coords X Y."
                    )
                place = [own[0] for own in found]
                used = {"x", "y"} & set(map(simple, self.variables))
                if list(map(simple, place)) == ["x", "y"] and used:
                    raise ValueError(
                        "x and y could be variables or coordinates, as the formula uses"
                        " them. Name the coordinates with --coords X Y."
                    )
                return place
        return []

    def place(self, source: FileTable) -> tuple[gpd.GeoSeries, list[str]]:
        """The geometry of the rows that are data, and the columns that gave it."""
        table = source.table
        if isinstance(table, gpd.GeoDataFrame) and not self.coords:
            return self._own(table.geometry), [table.geometry.name]
        place = self.columns(list(table.columns))
        if not place:
            raise ValueError(
                f"Found no coordinates in {source.name}, whose columns are"
                f" {some(table.columns, 20)}. {REMEDY}"
            )
        cells = pd.DataFrame(table[place]).astype(object)
        blank = cells.map(str).apply(numbers.is_missing).any(axis=1)
        if blank.all():
            raise ValueError(
                f"No row of {source.name} has coordinates in {some(place)}."
            )
        # Totals and footnotes, whose cells must not decide a column's type.
        if blank.any():
            self.notes.append(
                f"Left out {counted(blank.sum(), 'row')} of {source.name} without"
                f" coordinates: {some(table.index[blank])}."
            )
        cells = cells[~blank]
        if len(place) == 1:
            values = cells.iloc[:, 0].to_numpy()
            parse = (
                shapely.from_wkb if isinstance(values[0], bytes) else shapely.from_wkt
            )
            shapes = parse(values, on_invalid="ignore")
            return gpd.GeoSeries(shapes, cells.index, self._crs()), place
        if source.delimiter is not None:
            cells = table[~blank]  # the other columns show the decimal mark
        elif all(map(pd.api.types.is_numeric_dtype, table[place].dtypes)):
            return self._points(cells.astype(float)), place
        else:
            cells = cells.map(lambda cell: str(cell).strip())
        delimiter = source.delimiter or ","
        points = delimited.convert(cells, delimiter, self.decimal, place, place)
        return self._points(points), place

    def _own(self, shapes: gpd.GeoSeries) -> gpd.GeoSeries:
        if self.crs is None:
            return shapes
        if shapes.crs is not None and shapes.crs != self._crs():
            self.notes.append(
                f"--crs took the place of the file's own CRS, {shapes.crs.name}."
            )
        return shapes.set_crs(self._crs(), allow_override=True)

    def _crs(self) -> pyproj.CRS | None:
        if self.crs is None:
            return None
        planar = 'LOCAL_CS["Planar",UNIT["unknown",1]]'
        try:
            return pyproj.CRS(planar if self.crs.lower() == "planar" else self.crs)
        except pyproj.exceptions.CRSError:
            raise ValueError(
                f"--crs {self.crs!r} is not a known CRS. Try EPSG:4326, or planar."
            ) from None

    def _points(self, table: pd.DataFrame) -> gpd.GeoSeries:
        if table.shape[1] != 2:
            raise ValueError("--coords takes two different columns, x and then y.")
        (x_name, x), (y_name, y) = table.items()
        if _letters(x_name) in _DEGREES[1] and _letters(y_name) in _DEGREES[0]:
            raise ValueError(
                f"--coords takes x before y. Pass --coords {y_name} {x_name}."
            )
        crs = self._crs()
        if crs is None and _letters(x_name) in _DEGREES[0]:
            beyond = (x.abs() > 360) | (y.abs() > 90)
            if beyond.any():
                raise ValueError(
                    f"{x_name!r} and {y_name!r} are not degrees on "
                    f"{some(table.index[beyond])}. Look for swapped columns or a row "
                    "of totals; if they are projected, pass --crs."
                )
            crs = pyproj.CRS(4326)
            self.notes.append(
                f"{x_name} and {y_name} were taken as degrees (EPSG:4326). If they are"
                " planar, pass --crs planar."
            )
        return gpd.GeoSeries.from_xy(x, y, crs=crs)


def _letters(name: str) -> str:
    """A name without its case, units or symbols."""
    return re.sub(r"\(.*\)|_(dd|deg)$|[\W_]", "", simple(name))
