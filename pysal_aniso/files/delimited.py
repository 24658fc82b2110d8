"""CSV files with coordinate columns, as people really save them."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pysal_aniso._display import some

from . import numbers
from .text import read_text

Rows = list[tuple[int, list[str]]]  # each with its line number
_HEADER_WITHIN = 200  # lines


def read_cells(
    path: Path,
    is_header: Callable[[list[str]], bool],
    notes: list[str],
    encoding: str | None,
) -> tuple[pd.DataFrame, str]:
    """The table as trimmed text, indexed by line, and its delimiter.

    The header is the first row that ``is_header`` accepts, under any delimiter. That
    passes over titles, and is not misled by decimal commas.
    """
    text = read_text(path, notes, encoding)
    if not text.strip():
        raise ValueError(f"{path.name} is empty.")
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    for delimiter in ",;\t|":
        for line, cells in _split(top, delimiter):
            if is_header(cells):
                rows = [row for row in _split(text, delimiter) if row[0] > line]
                return _table(path, cells, rows, notes), delimiter
    first = next(line for line in text.split("\n") if line.strip())
    raise ValueError(
        f"Found no header with coordinate columns in {path.name}, which begins "
        f"{first[:120]!r}. Name them with --coords X Y."
    )


def _split(text: str, delimiter: str) -> Rows:
    csv.field_size_limit(2**31 - 1)  # a polygon as text is long
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        cells = [_trim(cell) for cell in row]
        if any(cells):
            rows.append((line, cells))
        line = reader.line_num + 1
    return rows


def _trim(cell: str) -> str:
    cell = cell.strip()
    # Spreadsheets protect leading zeros as ="007".
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def _table(path: Path, header: list[str], rows: Rows, notes: list[str]) -> pd.DataFrame:
    width = max(at for at, name in enumerate(header) if name) + 1
    kept, remarks = {}, []
    for line, cells in rows:
        if cells[:width] == header[:width]:
            continue  # files pasted together
        if any(cell.count("\n") > 20 for cell in cells):
            raise ValueError(
                f"Line {line} of {path.name} opens a quotation mark that it does not"
                " close."
            )
        if (
            cells[0].startswith("#")
            and len(cells) < width
            or (len(cells) == 1 and width > 2)
        ):
            remarks.append(line)
        elif len(cells) < width or any(cells[max(len(header), width) :]):
            raise ValueError(
                f"Line {line} of {path.name} has {len(cells)} fields, and the header"
                f" has {width}. Give each row every field, and quote any that holds the"
                " delimiter."
            )
        else:
            kept[line] = cells[:width]
    if remarks:
        notes.append(
            f"Lines {some(remarks)} of {path.name} were taken for remarks, and left"
            " out."
        )
    if not kept:
        raise ValueError(f"{path.name} has a header but no rows of data.")
    table = pd.DataFrame(
        list(kept.values()), pd.Index(kept, name="line"), header[:width], dtype=object
    )
    return table.loc[:, table.columns != ""]


def convert(
    cells: pd.DataFrame,
    delimiter: str,
    decimal: str | None,
    needed: list[str],
    numeric: list[str],
) -> pd.DataFrame:
    """The ``needed`` columns as numbers where they hold numbers, else as text.

    Those in ``numeric`` must hold numbers.
    """
    marks = [numbers.readings(column) for _, column in cells.items()]
    usual = (
        {decimal}
        if decimal
        else {mark for own in marks if len(own) == 1 for mark in own}
    )
    if not usual and delimiter == ",":
        usual = {"."}
    sure = decimal is not None or (delimiter == "," and usual == {"."})
    table = {}
    for name in needed:
        column, own = cells[name], marks[cells.columns.get_loc(name)]
        if own and decimal and decimal not in own:
            raise ValueError(
                f"Column {name!r} does not use the decimal mark given with --decimal."
                " Leave that option out."
            )
        if own:
            table[name] = numbers.to_numbers(column, own, usual, sure)
        elif name in numeric:
            raise ValueError(numbers.not_numbers(column))
        else:
            table[name] = column.mask(column == "")
    return pd.DataFrame(table, cells.index)
