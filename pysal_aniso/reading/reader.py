"""The user's files as one GeoDataFrame, with the columns that the formula needs."""

import encodings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import geopandas as gpd
import pandas as pd
import pyproj

from pysal_aniso._display import some
from pysal_aniso.inputs.dates import ORDERS
from pysal_aniso.inputs.formulas import category_names, formula_names, uses_all_columns
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.spellings import merge_units

from . import numbers
from .boundaries import join, join_keys
from .columns import Interpreter
from .formats import load_table
from .ids import require_distinct, spellings
from .netcdf import read_dataset
from .places import Placer, no_coordinates
from .source import FileRequest, FileTable, matching_names, option, table_with_column

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Names in a formula that need not be columns.
_BUILT_IN = set(
    "np pi True False None TRUE FALSE T F contr Treatment Sum Poly Helmert"
    " Diff int float str bool and or not in is if else".split()
)


class Origin(NamedTuple):
    """A file, and the row of it that each row of the data came from."""

    source: FileTable
    rows: pd.Index
    key: str | None = None  # the column on which it was joined


@dataclass
class Reader:
    """The options of ``read``, and notes on what had to be assumed.

    The data are indexed by id, or else by place in the file, such as "line 7". With a
    ``period`` they are indexed by place, and have the columns ``id`` and ``period``.
    """

    formula: str | None = None
    id: str | None = None
    period: str | None = None
    boundaries: Path | None = None
    on: str | tuple[str, str] | None = None
    coords: Sequence[str] | None = None
    crs: str | int | pyproj.CRS | None = None
    layer: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    missing_codes: MissingCodes = "auto"
    notes: list[str] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)  # table, then boundaries
    absent: Sequence = ()  # boundaries with no row, or a raster's cells with no data

    def __post_init__(self) -> None:
        self._names = formula_names(self.formula) if self.formula else []  # y first
        self._reads_all = not self.formula or uses_all_columns(self.formula)
        self._keys = join_keys(self.boundaries, self.on)
        if self.coords is not None and not len({*self.coords}) == len(self.coords) == 2:
            raise ValueError(f"{option('coords')} takes two columns, x and then y.")
        if self.encoding is not None and not encodings.search_function(
            self.encoding.lower()
        ):
            raise ValueError(f"{self.encoding!r} is no known encoding; try cp1252.")
        for name, choices in ("decimal", numbers.MARKS), ("dates", ORDERS):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)

    @property
    def unit(self) -> str | None:
        """The column that names the units."""
        return self.id or next(iter(self._keys), None)

    def read(self, path: "Path | Dataset | DataArray") -> gpd.GeoDataFrame:
        geometry, ids, roles = self._gather(path)
        sources = [origin.source.take(origin.rows) for origin in self.origins]
        index = sources[0].table.index
        if (own := sources[0].panel) is not None:
            self.id, self.period = self.id or own[0], self.period or own[1]
        if self.id is not None and not matching_names(self.id, self._keys[:1]):
            source, column = table_with_column(sources, self.id, option("id"))
            ids = spellings(source, column)[0]
            _require_filled(ids == "", source, column, "id")
            if self.period is None:
                what = f"Column {column!r} of {source.name}"
                require_distinct(ids.to_frame(), what, "Give each unit one row.")
        categories = category_names(self.formula) if self.formula else []
        meaning = Interpreter(
            self._names[:1], categories, self.dates, self.decimal, self.notes
        )
        found = self._columns(sources, roles).items()
        values = {name: meaning.variable(*own, name).array for name, own in found}
        data = pd.DataFrame(values, index).drop(columns="geometry", errors="ignore")
        if self.period is not None:
            if ids is None:
                raise ValueError(f"A panel needs {option('id')}, to name its units.")
            column = sources[0].find(self.period, option("period"))
            gaps = numbers.is_missing(sources[0].table[column])
            _require_filled(gaps, sources[0], column, "period")
            periods = meaning.periods(sources[0], column)
            data[self.unit] = self._units(ids.set_axis(index), periods)
            data[self.period] = periods
        elif ids is not None:
            index = pd.Index(
                ids.tolist(), name=None if self.unit in data else self.unit
            )
        return gpd.GeoDataFrame(data.set_axis(index), geometry=geometry.set_axis(index))

    def _gather(
        self, path: "Path | Dataset | DataArray"
    ) -> tuple[gpd.GeoSeries, pd.Series | None, list[str]]:
        """Set ``origins``. Returns the geometry, any ids, and the columns they took."""
        placer = Placer(self.coords, self.crs, self.decimal, self._names, self.notes)
        ids, shapes = None, self._load(self.boundaries or path, placer)
        geometry, roles = placer.place(shapes)
        if self.boundaries is None:
            self.origins, self.absent = [Origin(shapes, geometry.index)], shapes.absent
        else:
            table, long = self._load(path, None), self.period is not None
            placed = shapes.take(geometry.index)
            key, other = (
                source.find(name, option("on"))
                for source, name in zip((table, shapes), self._keys)
            )
            ids, rows = join(table, placed, key, other, long, self.notes)
            self.absent = geometry.drop(rows.unique())
            geometry, roles = geometry.loc[rows], [key]
            self.origins = [
                Origin(table, ids.index, key),
                Origin(shapes, geometry.index, other),
            ]
        read = {layer for origin in self.origins for layer in origin.source.layers}
        if read and (unknown := [name for name in self.layer if name not in read]):
            raise ValueError(f"{option('layer', unknown[0])} is not there.")
        return geometry, ids, roles

    def _load(
        self, path: "Path | Dataset | DataArray", placer: Placer | None
    ) -> FileTable:
        """The file of the geometry or, without a placer, the table to join to it."""

        def is_header(cells: list[str]) -> bool:
            if placer is not None:
                return bool(placer.columns(cells))
            return sum(map(bool, cells)) > 1 and bool(matching_names(key, cells))

        needs = "coordinate columns", no_coordinates()
        if placer is None:
            key, example = self._keys[0], option("on", "TABLE_COLUMN=BOUNDARY_COLUMN")
            needs = f"a column {key!r}", f"Pass {example}."
        wanted = [*self._names, *self._keys, *filter(None, (self.id, self.period))]
        request = FileRequest(
            None if self._reads_all else wanted,
            placer is not None,
            is_header,
            needs,
            self.layer,
            self.encoding,
            self.missing_codes,
            self.notes,
        )
        if isinstance(path, Path):
            return load_table(path, request)
        return read_dataset(path, "data", request)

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
        if not self._reads_all:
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
        present = [
            name
            for name in self._names
            if any(
                name in s.table if name in _BUILT_IN else s.matches(name)
                for s in sources
            )
        ]
        if {"lambda", "for"} & (set(self._names) - set(present)):
            return present  # a lambda or a loop brings names of its own
        # Of a.b and a, either may be the column.
        stems = {name.partition(".")[0] for name in _BUILT_IN.union(present)}
        return [
            n for n in self._names if n in present or n.partition(".")[0] not in stems
        ]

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


def _require_filled(gaps: pd.Series, source: FileTable, column: str, what: str) -> None:
    if gaps.any():
        raise ValueError(
            f"Column {column!r} of {source.name} has no {what} on"
            f" {some(gaps.index[gaps].unique())}. Give every row one."
        )
