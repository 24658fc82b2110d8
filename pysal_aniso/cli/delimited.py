"""Tables of text, from CSV files and spreadsheets, as people really save them."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pysal_aniso._display import some

from . import numbers
from .source import FileRequest, FileTable
from .text import read_text

NumberedRows = list[tuple[int, list[str]]]  # each with its line number
HEADER_WITHIN = 200  # lines
_TOTAL = re.compile(r"(?i)((grand )?total[es]?|sum|summe|gesamt|mean|average):?")


def read_csv(path: Path, request: FileRequest) -> FileTable:
    """The table as trimmed text.

    The header is the first row that the request accepts, under any delimiter. That
    passes over titles, and is not misled by decimal commas.
    """
    text = read_text(path, request.notes, request.encoding)
    if not text.strip():
        raise ValueError(f"{path.name} is empty.")
    top = "\n".join(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN])
    for delimiter in ",;\t|":
        for line, cells in _split(top, delimiter):
            if request.is_header(cells):
                rows = [row for row in _split(text, delimiter) if row[0] > line]
                table = _table(path, cells, rows, request.notes)
                source = FileTable.numbered(path.name, table, "line", delimiter)
                return _without_totals(source, request)
    raise _no_header(path, top.strip().partition("\n")[0], request)


def read_sheet(path: Path, sheet: NumberedRows, request: FileRequest) -> FileTable:
    """The table in a sheet of text cells."""
    rows = _trimmed(sheet)
    for at, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        if request.is_header(cells):
            body = [(number, row) for number, row in rows[at + 1 :] if row != cells]
            table = _frame(path, cells, dict(body))
            source = FileTable.numbered(path.name, table, "row", ",")
            return _without_totals(source, request)
    raise _no_header(path, ", ".join(rows[0][1]) if rows else "", request)


def has_header(sheet: NumberedRows, request: FileRequest) -> bool:
    return any(request.is_header(cells) for _, cells in _trimmed(sheet))


def _without_totals(source: FileTable, request: FileRequest) -> FileTable:
    """A last row of totals would be a place, since its coordinates are summed too."""
    table = source.table
    texts = [cell for cell in table.iloc[-1] if re.search(r"[^\W\d_]{2}", cell)]
    if not request.shapes or len(table) < 2 or len(texts) != 1:
        return source
    if not _TOTAL.fullmatch(texts[0]) or (table.iloc[:-1] == texts[0]).any(axis=None):
        return source
    request.notes.append(
        f"Left out {table.index[-1]} of {source.name}, which is headed {texts[0]!r}."
    )
    return source.take(table.index[:-1])


def _no_header(path: Path, first: str, request: FileRequest) -> ValueError:
    sought, remedy = request.header_needs
    return ValueError(
        f"Found no header with {sought} in {path.name}, which begins {first[:120]!r}."
        f" {remedy}"
    )


def _split(text: str, delimiter: str) -> NumberedRows:
    csv.field_size_limit(2**31 - 1)  # a polygon as text is long
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        rows.append((line, row))
        line = reader.line_num + 1
    return _trimmed(rows)


def _trimmed(rows: Iterable[tuple[int, list[str]]]) -> NumberedRows:
    trimmed = ((line, [_trim(cell) for cell in row]) for line, row in rows)
    return [row for row in trimmed if any(row[1])]


def _trim(cell: str) -> str:
    cell = cell.strip()
    # Spreadsheets protect leading zeros as ="007".
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell


def _table(
    path: Path, header: list[str], rows: NumberedRows, notes: list[str]
) -> pd.DataFrame:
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
            or (len(cells) == 1 and width > 1)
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
    return _frame(path, header[:width], kept)


def _frame(path: Path, header: list[str], rows: dict[int, list[str]]) -> pd.DataFrame:
    if not rows:
        raise ValueError(f"{path.name} has a header but no rows of data.")
    table = pd.DataFrame(list(rows.values()), list(rows), header, dtype=object)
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
