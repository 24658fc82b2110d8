"""Any data file as a GeoDataFrame."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyproj
import shapely

from pysal_aniso._display import counted, some
from pysal_aniso.inputs.labels import require_unique

from . import delimited, numbers

_DEGREES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_PLANAR = (
    (
        ("easting", "xcoord", "coordx", "pointx"),
        ("northing", "ycoord", "coordy", "pointy"),
    ),
    (("x",), ("y",)),
)
_SHAPES = "geometry", "wkt", "geom"
_TEXT_FILES = ".csv", ".tsv", ".txt", ".tab", ".dat", ""


@dataclass
class Reader:
    """The command's options for reading, and notes on what had to be assumed."""

    columns: list[str]  # those that the formula mentions
    id: str | None = None
    coords: list[str] | None = None
    crs: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    unplaced: list[str] = field(default_factory=list)  # ids of rows without coordinates

    def read(self, path: Path) -> gpd.GeoDataFrame:
        if not path.exists():
            raise FileNotFoundError(f"There is no file {path}.")
        text = (
            path.is_file()
            and path.suffix.lower() in _TEXT_FILES
            and not _is_mapinfo(path)
        )
        data = self._read_text(path) if text else self._read_other(path)
        if self.id is not None:
            ids = as_ids(data[self._find(self.id, data.columns, "--id")])
            if (ids == "").any():
                raise ValueError(
                    f"Column {self.id!r} has no id in rows"
                    f" {some(data.index[ids == ''])}. Give every row one."
                )
            data = data.set_axis(pd.Index(ids.tolist()))
            require_unique(data.index, f"Column {self.id!r}")
        return data

    def _read_text(self, path: Path) -> gpd.GeoDataFrame:
        cells, delimiter = delimited.read_cells(
            path, lambda row: bool(self._place_columns(row)), self.notes, self.encoding
        )
        place = self._place_columns(list(cells.columns))
        key = [] if self.id is None else [self._find(self.id, cells.columns, "--id")]
        wanted = {
            name: self._find(name, cells.columns, "The formula")
            for name in self._used(cells.columns)
        }
        blank = pd.concat(
            [numbers.is_missing(cells[name]) for name in place], axis=1
        ).any(axis=1)
        if (
            blank.any()
        ):  # totals and footnotes, whose cells must not decide a column's type
            self.notes.append(
                f"Left out {counted(blank.sum(), 'row')} without coordinates, on lines"
                f" {some(cells.index[blank])}."
            )
            self.unplaced = cells.loc[blank, key[0]].tolist() if key else []
            cells = cells[~blank]
        if cells.empty:
            raise ValueError(f"No row of {path.name} has coordinates in {some(place)}.")
        points = place if len(place) == 2 else []
        table = delimited.convert(
            cells, delimiter, self.decimal, [*wanted.values(), *points], points
        )
        if points:
            geometry = self._points(table[points])
        else:
            geometry = gpd.GeoSeries(
                shapely.from_wkt(cells[place[0]].to_numpy(), "ignore"),
                cells.index,
                self._crs(),
            )
        data = pd.DataFrame(
            {name: table[found] for name, found in wanted.items()}, cells.index
        )
        for name in key:
            if self.id not in data:
                data[self.id] = cells[name]
        return gpd.GeoDataFrame(data, geometry=geometry)

    def _used(self, columns: pd.Index) -> list[str]:
        """The formula's names, less those that are Python's own, such as np."""
        present = {_simple(name) for name in columns}
        return [
            name
            for name in self.columns
            if _simple(name) in present
            or name not in ("np", "True", "False", "None", "Treatment", "Sum")
        ]

    def _read_other(self, path: Path) -> gpd.GeoDataFrame:
        options = {} if self.encoding is None else {"encoding": self.encoding}
        try:
            if path.suffix.lower() in (".parquet", ".geoparquet", ".feather"):
                data = (
                    gpd.read_feather
                    if path.suffix.lower() == ".feather"
                    else gpd.read_parquet
                )(path)
                layers = []
            else:
                listed = gpd.list_layers(path)
                layers = listed["name"][listed["geometry_type"].notna()].tolist()
                data = gpd.read_file(
                    path, layer=self.layer or (layers or [None])[0], **options
                )
        except Exception as error:  # each driver has errors of its own
            raise ValueError(f"Cannot read {path.name}: {error}") from error
        if len(layers) > 1 and self.layer is None:
            raise ValueError(
                f"{path.name} has several layers, {some(layers, 10)}. Choose one with"
                " --layer."
            )
        data = data.rename(columns=lambda name: str(name).strip())
        if self.coords or not isinstance(data, gpd.GeoDataFrame):
            place = self._place_columns(list(data.columns))
            if len(place) != 2:
                raise ValueError(
                    f"{path.name} has no such coordinates; its columns are"
                    f" {some(data.columns, 20)}. Name them with --coords X Y."
                )
            table = pd.DataFrame(data).drop(columns="geometry", errors="ignore")
            return gpd.GeoDataFrame(
                table, geometry=self._points(table[place].astype(float))
            )
        if self.crs is not None:
            if data.crs is not None and data.crs != self._crs():
                self.notes.append(
                    f"--crs took the place of the file's own CRS, {data.crs.name}."
                )
            data = data.set_crs(self._crs(), allow_override=True)
        return data

    def _place_columns(self, names: list[str]) -> list[str]:
        """The two coordinate columns, or the one of shapes, or none."""
        if self.coords:
            if all(_simple(name) in map(_simple, names) for name in self.coords):
                return [self._find(name, names, "--coords") for name in self.coords]
            return []
        for spellings in _DEGREES, *_PLANAR, (_SHAPES,):
            found = [
                [name for name in names if _simple(name, True) in own]
                for own in spellings
            ]
            if all(found):
                if any(len(own) > 1 for own in found):
                    raise ValueError(
                        "Several columns could be the coordinates:"
                        f" {some(sum(found, []))}. Name two with --coords X Y."
                    )
                place = [own[0] for own in found]
                if list(map(_simple, place)) == ["x", "y"] and {"x", "y"} & set(
                    map(_simple, self.columns)
                ):
                    raise ValueError(
                        "x and y could be variables or coordinates, as the formula uses"
                        " them. Name the coordinates with --coords X Y."
                    )
                return place
        return []

    def _find(self, name: str, names: Any, asker: str) -> str:
        """The column of that name, in whatever case, unless that is ambiguous."""
        found = [n for n in names if n == name] or [
            n for n in names if _simple(n) == _simple(name)
        ]
        if len(found) != 1:
            problem = (
                "several columns have that name" if found else "there is no such column"
            )
            raise ValueError(
                f"{asker} names {name!r}, but {problem}. The columns are"
                f" {some(names, 20)}."
            )
        return found[0]

    def _crs(self) -> pyproj.CRS | None:
        if self.crs is None:
            return None
        try:
            return pyproj.CRS(
                'LOCAL_CS["Planar",UNIT["metre",1]]'
                if self.crs.lower() == "planar"
                else self.crs
            )
        except pyproj.exceptions.CRSError:
            raise ValueError(
                f"--crs {self.crs!r} is not a known CRS. Try EPSG:4326, or planar."
            ) from None

    def _points(self, table: pd.DataFrame) -> gpd.GeoSeries:
        (x_name, x), (y_name, y) = table.items()
        if (
            _simple(x_name, True) in _DEGREES[1]
            and _simple(y_name, True) in _DEGREES[0]
        ):
            raise ValueError(
                f"--coords takes x before y. Pass --coords {y_name} {x_name}."
            )
        crs = self._crs()
        if crs is None and _simple(x_name, True) in _DEGREES[0]:
            beyond = (x.abs() > 360) | (y.abs() > 90)
            if beyond.any():
                raise ValueError(
                    f"{x_name!r} and {y_name!r} are not degrees in rows "
                    f"{some(table.index[beyond])}. Look for swapped columns or a row "
                    "of totals; if they are projected, pass --crs."
                )
            crs = pyproj.CRS(4326)
            self.notes.append(
                f"{x_name} and {y_name} were taken as degrees (EPSG:4326). If they are"
                " planar, pass --crs planar."
            )
        return gpd.GeoSeries.from_xy(x, y, crs=crs).where(x.notna() & y.notna())


def as_ids(column: pd.Series) -> pd.Series:
    """Ids as text; a whole number stored as a float loses its point."""

    def text(value: Any) -> str:
        if pd.isna(value):
            return ""
        return str(
            int(value) if isinstance(value, float) and value.is_integer() else value
        ).strip()

    return column.astype(object).map(text)


def _simple(name: str, letters: bool = False) -> str:
    """A name without its case; with ``letters``, also without units or symbols."""
    name = " ".join(name.split()).casefold()
    return re.sub(r"\(.*\)|_(dd|deg)$|[\W_]", "", name) if letters else name


def _is_mapinfo(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6).lower() == b"!table"
