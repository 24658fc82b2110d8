"""CSV files and spreadsheets. Their cells stay text until a column is needed.

The header is the first row that has the columns which are sought. That passes over
titles, and is not misled by decimal commas, as a guess from the look of a file is.
"""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd
from bs4 import UnicodeDammit
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pysal_aniso._display import some
from pysal_aniso._limits import require_memory
from pysal_aniso.inputs.spellings import WINDOWS, mended

from .places import no_coordinates, place_columns
from .source import (
    FileTable,
    Request,
    check_rows,
    file_rows,
    matching_names,
    opening,
    option,
)

Rows = Iterator[tuple[int, list]]  # each with its number in the file

# Marks that cannot be seen, padding, and the end-of-file byte of old Windows programs.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a\0]")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 200  # rows
_TOTAL = r"((grand )?total[es]?|sum|summe|gesamt|mean|average):?"
# Beside a total only, since SD or Max may be a place.
_SPREAD = r"(median|min(imum)?|max(imum)?|count|sd|std|std?\.? ?dev\.?):?"


def read_text(path: Path, notes: list[str], encoding: str | None) -> str:
    """The file's text. An encoding that had to be assumed is added to ``notes``."""
    if (raw := path.read_bytes()) in (b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE):
        raise ValueError(f"{path.name} is empty.")
    expected = encoding.lower() if encoding else json.detect_encoding(raw)
    decoded = UnicodeDammit(raw, user_encodings=[expected, *WINDOWS])
    if decoded.original_encoding in {*WINDOWS} - {expected}:
        if json.detect_encoding(raw).startswith(("utf-16", "utf-32")):
            raise ValueError(
                f"{path.name} is Unicode text that is damaged or cut short. Save or"
                " download it again."
            )
        notes.append(
            f"{path.name} is not in {encoding or 'UTF-8'}, so it was read as"
            f" Windows-1252. If names look wrong, pass {option('encoding')}."
        )
    return re.sub("\r+\n?", "\n", _INVISIBLE.sub("", decoded.unicode_markup or ""))


def read_csv(path: Path, request: Request) -> FileTable:
    _check_size(path)
    text = read_text(path, request.notes, request.encoding)
    csv.field_size_limit(2**31 - 1)  # a polygon as text is long
    for delimiter in _DELIMITERS:
        rows = _tidied(_split(text, delimiter))
        if header := _header(rows, request):
            return _table(path, header, rows, delimiter, request)
    raise _no_header(path, text.strip().partition("\n")[0], request)


def _check_size(path: Path) -> None:
    """Count the lines and the fields, without holding the file in memory."""
    lines = fields = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            lines += max(map(block.count, b"\n\r"))
            fields += max(map(block.count, _DELIMITERS.encode()))
    check_rows(path.name, lines - 1)
    needed = 60 * (lines + fields) + 6 * path.stat().st_size  # a string for each cell
    work = f"{path.name} has about {lines + fields:,} cells"
    require_memory(needed, work, "Save only the columns that are needed.")


def read_sheet(path: Path, request: Request) -> FileTable:
    """GDAL is not used: it misreads the dates of 1904 workbooks and of strict ones."""

    def top_of(name: str) -> Rows:
        cells = sheets[name].to_python(skip_empty_area=False, nrows=_HEADER_WITHIN)
        return _tidied(enumerate(cells, 1))

    with opening(path), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        listed = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        merges = path.suffix.lower() != ".ods"  # of which calamine cannot tell them
        load = partial(book.get_sheet_by_name, load_merged_cells=merges)
        sheets = {about.name: load(about.name) for about in listed}
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.height}
    hidden = [own.name for own in listed if own.visible != SheetVisibleEnum.Visible]
    shown = [name for name in sheets if name not in hidden]
    likely = [n for n in shown if _header(top_of(n), request)] or shown
    name = request.choose(path, likely, [name for name in sheets if name not in likely])
    cells = sheets[name].to_python(skip_empty_area=False)
    if header := _header(rows := _tidied(enumerate(cells, 1)), request):
        # A cell that is merged down a column, such as a region, is in all its rows.
        for (top, at), (end, _) in sheets[name].merged_cell_ranges if merges else ():
            for row in cells[top + 1 : end + 1]:
                if at < len(row) and _cell(cells[top][at]) not in header:
                    row[at] = cells[top][at]
        return replace(_table(path, header, rows, "", request), layers=(name,))
    raise _no_header(path, some(next(top_of(name), (0, []))[1]), request)


def _split(text: str, delimiter: str) -> Rows:
    """Not by pandas, which pads a row that lacks a field, and so hides its shift."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        yield line, row
        line = reader.line_num + 1


def _tidied(rows: Iterable[tuple[int, Sequence]]) -> Rows:
    for number, row in rows:
        if (cells := list(map(_cell, row))).count("") < len(cells):
            yield number, cells


def _cell(value: object) -> str | float:
    """As a CSV file would have it. A stored fraction has no decimal mark to misread."""
    if isinstance(value, (bool, float)):
        return str(int(value)) if value % 1 == 0 and abs(value) < 1e18 else value
    text = (text if (text := str(value)).isascii() else mended(text)).strip()
    # Spreadsheets protect leading zeros as ="007".
    return text[2:-1] if "=" in text and text[:2] + text[-1] == '=""' else text


def _header(rows: Rows, request: Request) -> list[str] | None:
    """``rows`` is left at the first row of data."""
    for _, row in islice(rows, _HEADER_WITHIN):
        cells = list(map(str, row))
        if request.is_map:
            found = place_columns(cells, request)
        else:
            found = matching_names(request.keys[0], cells) * (sum(map(bool, cells)) > 1)
        if found:
            return cells
    return None


def _no_header(path: Path, first: str, request: Request) -> ValueError:
    sought, remedy = "coordinate columns", no_coordinates()
    if not request.is_map:
        sought = f"a column {request.keys[0]!r}"
        remedy = f"Pass {option('on', 'TABLE_COLUMN=BOUNDARY_COLUMN')}."
    return ValueError(
        f"Found no header with {sought} in {path.name}, which begins {first[:120]!r}."
        f" {remedy}"
    )


def _table(
    path: Path, header: list[str], rows: Rows, delimiter: str, request: Request
) -> FileTable:
    width = max(at for at, name in enumerate(header) if name) + 1
    kept, remarks = {}, []
    for line, cells in rows:
        if delimiter and "\n" in "".join(cells) and _holds_rows(cells, delimiter):
            raise ValueError(
                f"Line {line} of {path.name} opens a quotation mark that it does not"
                " close."
            )
        if len(cells) < width and (len(cells) == 1 or cells[0].startswith("#")):
            remarks.append(line)
        elif len(cells) < width or any(cells[len(header) :]):
            raise ValueError(
                f"Line {line} of {path.name} has {len(cells)} fields, and the header"
                f" has {width}. Give each row every field, and quote any that holds the"
                " delimiter."
            )
        elif cells[:width] != header[:width]:  # as in files pasted together
            kept[f"{'line' if delimiter else 'row'} {line}"] = cells[:width]
    if remarks:
        request.notes.append(f"Left out lines {some(remarks)} of {path.name}: remarks.")
    table = pd.DataFrame(list(kept.values()), file_rows(kept), header[:width], object)
    for word in _totals(table) if request.is_map else ():
        request.notes.append(
            f"Left out {table.index[-1]} of {path.name}, which is headed {word!r}."
        )
        table = table.iloc[:-1]
    return FileTable(path.name, table.loc[:, table.columns != ""], delimiter)


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    """A stray quotation mark, such as one for ditto, takes in all up to the next."""
    return any(
        breaks > 20 or cell.count(delimiter) == breaks * (len(cells) - 1)
        for cell in cells
        if (breaks := len(re.findall("\n+", cell)))
    )


def _totals(table: pd.DataFrame) -> list[str]:
    """The headings of last rows that sum up the columns, coordinates and all."""
    found = []
    for at in reversed(range(1, len(table))):
        words = [c for c in map(str, table.iloc[at]) if re.search(r"[^\W\d_]{2}", c)]
        if len(words) != 1 or not re.fullmatch(f"(?i){_TOTAL}|{_SPREAD}", words[0]):
            break
        if (table.iloc[:at] == words[0]).any(axis=None):
            break
        found += words
    return found if any(re.fullmatch(f"(?i){_TOTAL}", own) for own in found) else []
