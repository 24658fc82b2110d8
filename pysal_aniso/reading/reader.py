"""The user's files as one GeoDataFrame, with the columns that the formula needs."""

import os
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import geopandas as gpd
import pandas as pd
import pyproj

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, announce
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.spellings import merge_units

from .boundaries import join, require_distinct, spellings
from .columns import is_missing, periods_of, variable_of
from .formats import load_table
from .netcdf import read_dataset
from .places import place
from .source import FileTable, Request, matching_names, option, table_with_column

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Data: TypeAlias = "Path | Dataset | DataArray"

# Names in a formula that need not be columns.
_BUILT_IN = set(
    "np pi True False None TRUE FALSE T F contr Treatment Sum Poly Helmert"
    " Diff int float str bool and or not in is if else".split()
)


def read(
    path: str | os.PathLike[str],
    formula: str | None = None,
    *,
    id: str | None = None,
    period: str | None = None,
    boundaries: str | os.PathLike[str] | None = None,
    on: str | tuple[str, str] | None = None,
    coords: Sequence[str] | None = None,
    crs: str | int | pyproj.CRS | None = None,
    layer: str | Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    missing_codes: MissingCodes = "auto",
) -> gpd.GeoDataFrame:
    """Read a map, a grid or a table as the command does, with its types settled.

    What had to be assumed or left out comes as warnings. Where the file is ambiguous,
    an error names the option that settles it.

    Parameters
    ----------
    path : str or Path
    formula : str, optional
        Read only its columns, under the names that it gives them.
    id, period : str, optional
        The column that names the units, and for a long table that of the periods. A
        NetCDF file with several times is long, with the columns ``cell`` and ``time``.
    boundaries : str or Path, optional
        A map, or a table with coordinates, to which the table is joined.
    on : str or (str, str), optional
        The ids to join on: the table's column, then that of the boundaries.
    coords : (str, str), optional
        The x and the y column, if they have none of the usual names.
    crs : optional
        In place of the file's own, or ``"planar"``.
    layer : str or list of str, optional
        A layer, a sheet, a file in a zip, or a time or level such as ``"plev=850"``.
    encoding : str, optional
    decimal : {"point", "comma"}, optional
    dates : {"dmy", "mdy", "ymd", "serial", "none"}, optional
        The order in 03/04/21, or whether numbers such as 44259 are Excel's dates.
    missing_codes : "auto" or list of float
        For the stored numbers of packed grids. The analysis sees to all other codes.
    """
    options = dict(locals())
    path = Path(options.pop("path")).expanduser()
    data = (reader := Reader(**options)).read(path)
    announce(Caution(AnisoWarning, note) for note in reader.notes)
    return data


class Located(NamedTuple):
    data: gpd.GeoDataFrame
    unit: Hashable | None
    period: Hashable | None
    absent: Sequence  # the points of cells that have no data
    notes: list[Caution]


def as_dataset(
    data: object,
    formula: str,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    missing_codes: MissingCodes = "auto",
) -> Located:
    """An xarray Dataset or DataArray as its file would be read. Other data stay."""
    xarray = sys.modules.get("xarray")  # a caller who has one has imported it
    if xarray is None or not isinstance(data, xarray.Dataset | xarray.DataArray):
        return Located(data, unit, period, (), [])
    if unit is not None or period is not None:
        raise ValueError(
            "An xarray object names its own cells and times. Leave out unit and period."
        )
    frame = (reader := Reader(formula, missing_codes=missing_codes)).read(data)
    notes = [Caution(AnisoWarning, note) for note in reader.notes]
    return Located(frame, reader.id, reader.period, reader.absent, notes)


class Origin(NamedTuple):
    """A file, and the row of it that each row of the data came from."""

    source: FileTable
    rows: pd.Index
    key: str | None = None  # the column on which it was joined


@dataclass
class Reader(Request):
    """The data are indexed by id, or else by place in the file, such as "line 7".

    With a ``period`` they are indexed by place, and have the columns of both.
    """

    origins: list[Origin] = field(default_factory=list)  # table, then boundaries
    absent: Sequence = ()  # boundaries with no row, or a raster's cells with no data

    @property
    def unit(self) -> str | None:
        """The column that names the units."""
        return self.id or next(iter(self.keys), None)

    def read(self, path: Data) -> gpd.GeoDataFrame:
        geometry, ids, roles = self._gather(path)
        sources = [origin.source.take(origin.rows) for origin in self.origins]
        table, index = sources[0], sources[0].table.index
        if table.panel is not None:
            self.id, self.period = (
                self.id or table.panel[0],
                self.period or table.panel[1],
            )
        if self.id is not None and not matching_names(self.id, self.keys[:1]):
            source, column = table_with_column(sources, self.id, option("id"))
            ids = spellings(source, column)[0]
            what = f"Column {column!r} of {source.name}"
            _require_filled(ids == "", what, "id")
            if self.period is None:
                require_distinct(ids.to_frame(), what, "Give each unit one row.")
        found = self._columns(sources, roles).items()
        values = {name: variable_of(*own, name, self).array for name, own in found}
        data = pd.DataFrame(values, index).drop(columns="geometry", errors="ignore")
        if self.period is not None:
            if ids is None:
                raise ValueError(f"A panel needs {option('id')}, to name its units.")
            column = table.find(self.period, option("period"))
            what = f"Column {column!r} of {table.name}"
            _require_filled(is_missing(table.table[column]), what, "period")
            periods = periods_of(table, column, self)
            data[self.unit] = self._units(ids.set_axis(index), periods)
            data[self.period] = periods
        elif ids is not None:
            index = pd.Index(list(ids), name=None if self.unit in data else self.unit)
        return gpd.GeoDataFrame(data.set_axis(index), geometry=geometry.set_axis(index))

    def _gather(self, path: Data) -> tuple[gpd.GeoSeries, pd.Series | None, list[str]]:
        """Set ``origins``. Returns the geometry, any ids, and the columns they took."""
        mapped = Path(self.boundaries).expanduser() if self.boundaries else path
        ids, shapes = None, _load(mapped, self)
        geometry, roles = place(shapes, self)
        self.origins, self.absent = [Origin(shapes, geometry.index)], shapes.absent
        if self.boundaries is not None:
            table = _load(path, replace(self, is_map=False))
            key = table.find(self.keys[0], option("on"))
            other = shapes.find(self.keys[1], option("on"))
            ids, rows = join(table, shapes.take(geometry.index), key, other, self)
            self.absent = geometry.drop(rows.unique())
            geometry, roles = geometry.loc[rows], [key]
            self.origins = [Origin(table, ids.index, key)]
            self.origins.append(Origin(shapes, geometry.index, other))
        read = {layer for origin in self.origins for layer in origin.source.layers}
        if read and (unknown := [name for name in self.layer if name not in read]):
            raise ValueError(f"{option('layer', unknown[0])} is not there.")
        return geometry, ids, roles

    def _columns(
        self, sources: list[FileTable], roles: list[str]
    ) -> dict[str, tuple[FileTable, str]]:
        """Where the formula's columns are, under the names that it gives them."""
        table, asker = sources[0], "The formula"
        found = {n: table_with_column(sources, n, asker) for n in self._needed(sources)}
        self.notes += [
            f"Column {name!r} is in both files; that of {table.name} was used."
            for name, (source, column) in found.items()
            if source is table and column not in roles
            if any(name in other.table for other in sources[1:])
        ]
        if not self.reads_all:
            return found
        taken = [column for source, column in found.values() if source is table]
        # Without a formula, the coordinates and the boundaries' columns may be wanted.
        taken += [table.key, *roles] if self.formula else ["fid"]
        taken += roles if len(roles) == 1 else []
        for name in filter(None, (self.id, self.period)):
            taken += table.matches(name)
        for source in sources[:1] if self.formula else sources:
            for name, column in source.table.items():
                if name not in [*taken, *found] and column.dtype.name != "geometry":
                    found[name] = table_with_column([source], name, asker)
        return found

    def _needed(self, sources: list[FileTable]) -> list[str]:
        """The formula's names that are columns, and those that can be nothing else."""
        present = {
            name
            for name in self.names
            for source in sources
            if (name in source.table if name in _BUILT_IN else source.matches(name))
        }
        # Of a.b and a, either may be the column. A lambda or a loop brings its own.
        stems = {name.partition(".")[0] for name in _BUILT_IN | present}
        stems |= set(self.names) if {"lambda", "for"} & set(self.names) else set()
        return [n for n in self.names if n in present or n.split(".")[0] not in stems]

    def _units(self, ids: pd.Series, periods: pd.Series) -> pd.Series:
        """The ids of a long table, with one spelling for each unit."""
        source = self.origins[0].source
        ids, cautions = merge_units(ids, periods, source.name)
        self.notes += map(str, cautions)
        if cautions and self.id is not None and (own := source.matches(self.id)):
            # A file of weights is matched to this column.
            source.table[own[0]] = ids.combine_first(source.table[own[0]])
        keys = pd.concat([ids, periods], axis=1, keys=[0, 1])
        require_distinct(keys, source.name, "Give each unit one row a period.")
        return ids


def _load(path: Data, request: Request) -> FileTable:
    if isinstance(path, Path):
        return load_table(path, request)
    return read_dataset(path, "data", request)


def _require_filled(gaps: pd.Series, what: str, noun: str) -> None:
    if gaps.any():
        rows = some(gaps.index[gaps].unique())
        raise ValueError(f"{what} has no {noun} on {rows}. Give every row one.")
