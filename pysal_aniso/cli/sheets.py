"""Excel and OpenDocument workbooks.

GDAL is not used for them: it misreads the dates of 1904 workbooks and of strict ones.
"""

from dataclasses import replace
from pathlib import Path

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from . import delimited
from .source import FileRequest, FileTable, unreadable


def read_workbook(path: Path, request: FileRequest) -> FileTable:
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets, shown = {}, []
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheets[about.name] = sheet = book.get_sheet_by_name(about.name)
                if sheet.height and about.visible == SheetVisibleEnum.Visible:
                    shown.append(about.name)
    except Exception as error:  # each format has errors of its own
        raise unreadable(path, f"a {path.suffix.lower()} file") from error
    if len(shown) > 1:  # sheets of notes have no header
        tops = {name: _rows(sheets[name], delimited.HEADER_WITHIN) for name in shown}
        shown = [n for n in shown if delimited.has_header(tops[n], request)] or shown
    name = request.choose(path, shown, [name for name in sheets if name not in shown])
    source = delimited.read_sheet(path, _rows(sheets[name]), request)
    return replace(source, layers=(name,))


def _rows(sheet: CalamineSheet, most: int | None = None) -> delimited.NumberedRows:
    cells = sheet.to_python(skip_empty_area=False, nrows=most) if sheet.height else []
    return [(number, list(map(_text, row))) for number, row in enumerate(cells, 1)]


def _text(cell: object) -> str:
    """A cell as a CSV file would have it. Dates come out as 2020-01-31."""
    if isinstance(cell, bool) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell)) if abs(cell) < 1e18 else str(cell)
    return str(cell)
