"""What a format's reader is asked for, and what it returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from pysal_aniso._display import FileRow, some


@dataclass(frozen=True)
class FileRequest:
    """What is wanted of a file."""

    columns: list[str] | None  # those that will be used; None if any may be
    shapes: bool  # whether this file is to give the geometry
    is_header: Callable[[list[str]], bool]
    header_needs: tuple[str, str]  # what is_header looks for, and a remedy
    layers: Sequence[str]
    encoding: str | None
    notes: list[str]

    def wants(self, column: str) -> bool:
        return self.columns is None or simple(column) in map(simple, self.columns)

    def choose(self, path: Path, likely: list[str], others: list[str]) -> str:
        """The layer that --layer names, or else the only likely one."""
        named = [name for name in likely + others if name in self.layers]
        found = [name for name in named if name in likely] or named or likely or others
        if not found:
            raise ValueError(f"{path.name} holds no table or map.")
        if len(found) > 1:
            raise ValueError(
                f"{path.name} has several layers, {some(found, 10)}. Choose one with"
                " --layer."
            )
        return found[0]


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's table. Its index says where the user finds a row, such as "line 7"."""

    name: str
    table: pd.DataFrame
    delimiter: str | None = None  # if the cells are still text
    labelled: dict[str, pd.Series] = field(default_factory=dict)  # with value labels
    aliases: dict[str, str] = field(default_factory=dict)  # other names of columns
    layers: tuple[str, ...] = ()  # those that were chosen on the way to it
    absent: Any = ()  # the shapes of places that have no data, and so no row
    panel: tuple[str, str] | None = None  # its columns of units and periods, if it says

    @classmethod
    def numbered(
        cls, name: str, table: pd.DataFrame, noun: str, delimiter: str | None = None
    ) -> "FileTable":
        """From a table that is indexed by the numbers of its lines or rows."""
        table = table.set_axis(file_rows(f"{noun} {n}" for n in table.index))
        return cls(name, table.rename(columns=lambda c: str(c).strip()), delimiter)

    @classmethod
    def of_rows(cls, name: str, table: pd.DataFrame) -> "FileTable":
        """With rows counted from 1, as a GIS, Stata and R show them."""
        return cls.numbered(name, table.set_axis(range(1, len(table) + 1)), "row")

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
        if found := source.matches(name):
            return source, only(found, name, asker)
    columns = " ".join(
        f"The columns of {source.name} are {some(source.table.columns, 20)}."
        for source in sources
    )
    raise ValueError(f"{asker} names {name!r}, but there is no such column. {columns}")


def only(found: list[str], name: str, asker: str) -> str:
    if len(found) > 1:
        raise ValueError(
            f"{asker} names {name!r}, but several columns have that name:"
            f" {some(found)}. Rename all but one."
        )
    return found[0]


def matching_names(name: str, names: Iterable[str]) -> list[str]:
    """Those equal to a name, or else those that differ only in case and spacing."""
    names = list(names)
    return [n for n in names if n == name] or [
        n for n in names if simple(n) == simple(name)
    ]


def simple(name: str) -> str:
    return " ".join(name.split()).casefold()


def file_rows(names: Iterable[str]) -> pd.Index:
    """An index of places in a file, such as line 7."""
    return pd.Index(list(map(FileRow, names)), dtype=object)


def import_optional(module: str, extra: str, path: Path) -> Any:
    """Import a library that only some formats need."""
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(
            f"Reading {path.name} needs {module.partition('.')[0]}. Install it with:"
            f' pip install "pysal_aniso[{extra}]"'
        ) from None


def unreadable(path: Path, kind: str) -> ValueError:
    """In place of a library's own error, which speaks of drivers and offsets."""
    return ValueError(
        f"Cannot read {path.name} as {kind}. It may be damaged, cut short or in another"
        " format: save or download it again."
    )
