"""The user's files as one GeoDataFrame, with the columns that the formula needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.spellings import merge_units

from . import delimited, numbers, places
from .boundaries import join
from .columns import Interpreter
from .formats import load_table
from .ids import require_distinct, spellings
from .source import FileRequest, FileTable, matching_names, table_with_column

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

    def taken(self) -> FileTable:
        return self.source.take(self.rows)


@dataclass
class Reader:
    """The command's options for reading, and notes on what had to be assumed.

    The data are indexed by id, or else by place in the file, such as "line 7". With a
    ``period`` they are indexed by place, and have the columns ``unit`` and ``period``.
    """

    columns: list[str]  # those that the formula mentions, y first
    id: str | None = None
    coords: list[str] | None = None
    crs: str | None = None
    layers: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    categories: Sequence[str] = ()  # columns that the formula has only in C(...)
    boundaries: Path | None = None
    on: tuple[str, str] | None = None  # the table's column, and that of the boundaries
    period: str | None = None
    all_columns: bool = False  # also every column of the table that has no other role
    notes: list[str] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)  # table, then boundaries
    absent: Any = ()  # boundaries with no row, or a raster's cells with no data

    @property
    def unit(self) -> str | None:
        """The column that names the units."""
        return self.id or (self.on[0] if self.on else None)

    @property
    def _interpreter(self) -> Interpreter:
        response = self.columns[0] if self.columns else None
        return Interpreter(response, self.categories, self.date_order, self.notes)

    def read(self, path: Path) -> gpd.GeoDataFrame:
        geometry, ids, roles = self._gather(path)
        if (own := self.origins[0].source.panel) is not None:
            self.id, self.period = self.id or own[0], self.period or own[1]
        if self.period is not None and self.unit is None:
            raise ValueError("--period needs --id, the column that names the units.")
        sources = [origin.taken() for origin in self.origins]
        index = sources[0].table.index
        if self.id is not None and not (
            self.on and matching_names(self.id, self.on[:1])
        ):
            source, column = table_with_column(sources, self.id, "--id")
            ids = spellings(source, column)[0]
            self._require_filled(ids == "", source, column, "id")
            if self.period is None:
                what = f"Column {column!r} of {source.name}"
                require_distinct(ids.to_frame(), what, "Give each unit one row.")
        data = pd.DataFrame(self._variables(sources, roles), index)
        if self.period is not None:
            assert ids is not None
            periods = self._periods(sources[0], self.period)
            data[self.unit] = self._units(ids.set_axis(index), periods)
            data[self.period] = periods
        elif ids is not None:
            index = pd.Index(ids.tolist())
        data = data.drop(columns="geometry", errors="ignore").set_axis(index)
        return gpd.GeoDataFrame(data, geometry=geometry.set_axis(index))

    def _gather(self, path: Path) -> tuple[gpd.GeoSeries, pd.Series | None, list[str]]:
        """Set ``origins``. Returns the geometry, any ids, and the columns they took."""
        placer = places.Placer(
            self.coords, self.crs, self.decimal, self.columns, self.notes
        )
        ids, shapes = None, self._load(self.boundaries or path, placer)
        geometry, roles = placer.place(shapes)
        if self.on is None:
            self.origins, self.absent = [Origin(shapes, geometry.index)], shapes.absent
        else:
            table, long = self._load(path, None), self.period is not None
            placed = shapes.take(geometry.index)
            ids, rows = join(table, placed, self.on, long, self.notes)
            self.absent = geometry.drop(rows.unique())
            geometry, roles = geometry.loc[rows], [table.find(self.on[0], "--on")]
            self.origins = [
                Origin(table, ids.index, roles[0]),
                Origin(shapes, geometry.index, shapes.find(self.on[1], "--on")),
            ]
        read = {layer for origin in self.origins for layer in origin.source.layers}
        if (read or self.origins[0].source.panel) and (
            unknown := [name for name in self.layers if name not in read]
        ):
            raise ValueError(
                f"--layer {some(unknown)} is not there; found {some(sorted(read))}."
            )
        return geometry, ids, roles

    def _load(self, path: Path, placer: places.Placer | None) -> FileTable:
        """The file of the geometry or, without a placer, the table to join to it."""
        keys = list(self.on or ())

        def is_header(cells: list[str]) -> bool:
            if placer is not None:
                return bool(placer.columns(cells))
            return bool(matching_names(keys[0], cells)) and sum(map(bool, cells)) > 1

        needs = "coordinate columns", places.REMEDY
        if placer is None:
            needs = f"a column {keys[0]!r}", "Pass --on TABLE_COLUMN=BOUNDARY_COLUMN."
        wanted = [*self.columns, *keys, *filter(None, (self.id, self.period))]
        request = FileRequest(
            None if self.all_columns else wanted,
            placer is not None,
            is_header,
            needs,
            self.layers,
            self.encoding,
            self.notes,
        )
        return load_table(path, request)

    def _variables(
        self, sources: list[FileTable], roles: list[str]
    ) -> dict[str, object]:
        """The formula's columns, under the names that it gives them."""
        found = {
            name: table_with_column(sources, name, "The formula")
            for name in self._needed(sources)
        }
        for name, (source, column) in found.items():
            if source is sources[0] and column not in roles:
                self.notes += [
                    f"Column {name!r} is in both files; that of {source.name} was used."
                    for other in sources[1:]
                    if name in other.table
                ]
        if self.all_columns:
            table = sources[0]
            taken = [*roles, *(c for source, c in found.values() if source is table)]
            for name in filter(None, (self.id, self.period)):
                taken += table.matches(name)
            found |= {
                name: table_with_column([table], name, "The formula")
                for name, column in table.table.items()
                if name not in taken and column.dtype.name != "geometry"
            }
        values = {}
        for source in sources:
            own = {name: c for name, (s, c) in found.items() if s is source}
            table = self._typed(source, list(own.values()))
            for name, column in own.items():
                values[name] = self._interpreter.variable(
                    table[column], source, name
                ).array
        return {name: values[name] for name in found}

    def _needed(self, sources: list[FileTable]) -> list[str]:
        """The formula's names that are columns, and those that can be nothing else."""
        present = [
            name
            for name in self.columns
            if any(
                name in s.table if name in _BUILT_IN else s.matches(name)
                for s in sources
            )
        ]
        if {"lambda", "for"} & (set(self.columns) - set(present)):
            return present  # a lambda or a loop brings names of its own
        # Of a.b and a, either may be the column.
        settled = _BUILT_IN.union(present)
        return [
            name
            for name in self.columns
            if name in present
            or not any(
                f"{name}.".startswith(f"{other}.") or other.startswith(f"{name}.")
                for other in settled
            )
        ]

    def _typed(self, source: FileTable, columns: list[str]) -> pd.DataFrame:
        if source.delimiter is None or not columns:
            return source.table
        # Joined to a long table, the boundaries have each row many times.
        cells = source.table[~source.table.index.duplicated()]
        typed = delimited.convert(cells, source.delimiter, self.decimal, columns, [])
        return typed.loc[source.table.index]

    def _periods(self, table: FileTable, name: str) -> pd.Series:
        column = table.find(name, "--period")
        values = table.table[column]
        missing = numbers.is_missing(values.astype(object).map(str)) | values.isna()
        self._require_filled(missing, table, column, "period")
        return self._interpreter.periods(self._typed(table, [column])[column], name)

    def _units(self, ids: pd.Series, periods: pd.Series) -> pd.Series:
        """The ids of a long table, with one spelling for each unit."""
        table = self.origins[0].source
        ids, cautions = merge_units(ids, periods, table.name)
        self.notes += map(str, cautions)
        if cautions and self.id is not None and (own := table.matches(self.id)):
            table.table[own[0]] = ids.combine_first(
                table.table[own[0]]
            )  # for --weights
        require_distinct(
            pd.concat([ids, periods], axis=1, keys=[0, 1]),
            table.name,
            "Give each unit one row a period.",
        )
        return ids

    @staticmethod
    def _require_filled(
        gaps: pd.Series, source: FileTable, column: str, what: str
    ) -> None:
        if gaps.any():
            raise ValueError(
                f"Column {column!r} of {source.name} has no {what} on"
                f" {some(gaps.index[gaps].unique())}. Give every row one."
            )
