"""What a format's reader is asked for, and what it returns."""

import encodings
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType

import pandas as pd
import pyproj

from pysal_aniso._display import FileRow, some
from pysal_aniso._importing import import_extra
from pysal_aniso._limits import MOST_FILE_ROWS, TooLargeError
from pysal_aniso.inputs.dates import ORDERS
from pysal_aniso.inputs.formulas import Syntax
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.spellings import fold

MARKS = {"point": ".", "comma": ","}
AS_FLAGS = ContextVar("as_flags", default=False)  # the command sets it


def option(name: str, *values: str) -> str:
    """An option in a message: ``--crs planar``, or in Python ``crs='planar'``."""
    if AS_FLAGS.get():
        return " ".join([f"--{name}", *values])
    return f"{name}=" + (repr(values if values[1:] else values[0]) if values else "")


@dataclass
class Request:
    """The options of ``read``, and notes on what had to be assumed."""

    formula: str | None = None
    id: str | None = None
    period: str | None = None
    boundaries: str | os.PathLike[str] | None = None
    on: str | tuple[str, str] | None = None
    coords: Sequence[str] | None = None
    crs: str | int | pyproj.CRS | None = None
    layer: str | Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    missing_codes: MissingCodes = "auto"
    is_map: bool = True  # False for the table that is joined to boundaries
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        syntax = Syntax(self.formula) if self.formula else None
        self.names = syntax.names if syntax else []  # that may be columns, y first
        self.categories = syntax.categories if syntax else []
        self.reads_all = syntax is None or syntax.has_dot
        self.order = self.dates if self.dates in ORDERS else None
        layers = self.layer if isinstance(self.layer, list | tuple) else [self.layer]
        self.layer = [str(own) for own in layers if own is not None]
        keys = self.on.split("=") if isinstance(self.on, str) else self.on or []
        self.keys = [key.strip() for key in (*keys[:1], *keys[-1:])]  # of both files
        if (self.boundaries is None) != (self.on is None):
            raise ValueError(f"{option('boundaries')} and {option('on')} go together.")
        if len(keys) > 2 or not all(self.keys):
            raise ValueError(f"{option('on')} takes one column, or one of each file.")
        if self.coords is not None and not len({*self.coords}) == len(self.coords) == 2:
            raise ValueError(f"{option('coords')} takes two columns, x and then y.")
        if self.encoding and not encodings.search_function(self.encoding.lower()):
            raise ValueError(f"{self.encoding!r} is no known encoding; try cp1252.")
        check_choice("decimal", self.decimal or "point", MARKS)
        check_choice("dates", self.dates or "none", [*ORDERS, "serial", "none"])

    def wants(self, column: str) -> bool:
        wanted = filter(None, [*self.names, *self.keys, self.id, self.period])
        return self.reads_all or fold(column) in map(fold, wanted)

    def choose(self, path: Path, likely: list[str], others: list[str]) -> str:
        """The layer that was asked for, or else the only likely one."""
        named = [name for name in likely + others if name in self.layer]
        found = [name for name in named if name in likely] or named or likely or others
        if not found:
            raise ValueError(f"{path.name} holds no table or map.")
        if len(found) > 1:
            raise ValueError(
                f"{path.name} has several layers, {some(found, 10)}. Choose one, as in"
                f" {option('layer', found[0])}."
            )
        return found[0]


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's table. Its index says where the user finds a row, such as "line 7"."""

    name: str
    table: pd.DataFrame
    delimiter: str | None = None  # if the cells are still text; empty for a sheet
    labelled: dict[str, pd.Series] = field(default_factory=dict)  # with value labels
    aliases: dict[str, str] = field(default_factory=dict)  # other names of columns
    layers: tuple[str, ...] = ()  # those that were chosen on the way to it
    absent: Sequence = ()  # the shapes of places that have no data, and so no row
    panel: tuple[str, str] | None = None  # its columns of units and periods, if it says
    key: str = ""  # the column that is a database's own numbering of the rows

    @classmethod
    def of_rows(cls, name: str, table: pd.DataFrame) -> "FileTable":
        """With rows counted from 1, as a GIS, Stata and R show them."""
        table = table.set_axis(file_rows(f"row {n + 1}" for n in range(len(table))))
        return cls(name, table.rename(columns=lambda column: str(column).strip()))

    def take(self, rows: pd.Index) -> "FileTable":
        return replace(self, table=self.table.loc[rows])

    def matches(self, name: str) -> list[str]:
        """The columns that a name may mean."""
        found = matching_names(name, self.table.columns)
        return found or [self.aliases[a] for a in matching_names(name, self.aliases)]

    def find(self, name: str, asker: str) -> str:
        """The one column that a name means."""
        return table_with_column([self], name, asker)[1]


def table_with_column(
    sources: list[FileTable], name: str, asker: str
) -> tuple[FileTable, str]:
    """The first source with this column, and its name there. Exact names come first."""
    for source in sorted(sources, key=lambda source: name not in source.table):
        if len(found := source.matches(name)) > 1:
            raise ValueError(
                f"{asker} names {name!r}, but several columns have that name:"
                f" {some(found)}. Rename all but one."
            )
        if found:
            return source, found[0]
    columns = " ".join(
        f"The columns of {source.name} are {some(source.table.columns, 20)}."
        for source in sources
    )
    raise ValueError(f"{asker} names {name!r}, but there is no such column. {columns}")


def matching_names(name: str, names: Iterable[str]) -> list[str]:
    """Those equal to a name, or else those that differ only in case and spacing."""
    names, plain = list(names), fold(name)
    return [n for n in names if n == name] or [n for n in names if fold(n) == plain]


def file_rows(names: Iterable[str]) -> pd.Index:
    """An index of places in a file, such as line 7."""
    return pd.Index(list(map(FileRow, names)), dtype=object)


def check_rows(name: str, count: int) -> None:
    if count > MOST_FILE_ROWS:
        raise TooLargeError(
            f"{name} is too large: it has {count:,} rows, and the limit is"
            f" {MOST_FILE_ROWS:,}. Take a part of the map, or fewer periods."
        )


def import_optional(module: str, extra: str, path: Path) -> ModuleType:
    """Import a library that only some formats need."""
    return import_extra(module, extra, f"Reading {path.name}", ValueError)


@contextmanager
def opening(path: Path, *errors: type[Exception]) -> Iterator[None]:
    """Our words for these errors of a library, or all, which speak of its drivers."""
    errors = errors or (Exception,)
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except UnicodeError as error:
        raise ValueError(
            f"The text in {path.name} is not in the encoding that was expected. Name"
            f" it, as in {option('encoding', 'cp1252')}."
        ) from error
    except errors as error:
        raise ValueError(
            f"Cannot read {path.name} as a {path.suffix.lower() or 'data'} file. It may"
            " be damaged, cut short or in another format: save or download it again."
        ) from error
