"""What a column means: numbers, dates, categories or periods, in any format."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.dates import packed_dates, read_dates
from pysal_aniso.inputs.formulas.functions import yes_or_no
from pysal_aniso.inputs.spellings import MISSING_MARKS, merge_categories

from .source import MARKS, FileTable, Request, option

_COMMON = 5  # rows of a category, beside which a single row may be a slip
# As a spreadsheet counts the first days of these years.
_1960, _1990, _2036, _2100 = 21916, 32874, 49674, 73050
_OF_DATES = re.compile(r"(?i:(?<![a-z])(date|datum|fecha|time))|Date")  # a name
_GROUPING = " '’\u00a0\u202f\u2009"
_PLAIN = str.maketrans("\u2212－．０１２３４５６７８９", "--.0123456789")
_WHOLE = re.compile(r"[+-]?\d{1,18}")
_NUMBER = {  # by the decimal mark
    point: re.compile(
        rf"""[+-]?(inf | (
            (\d+ | [1-9]\d{{0,2}}([{thousands}{_GROUPING}]\d{{3}})+) ([{point}]\d*)?
            | [{point}]\d+
        ) (e[+-]?\d+)?)""",
        re.ASCII | re.IGNORECASE | re.VERBOSE,
    )
    for point, thousands in (".,", ",.")
}


def is_missing(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind in "iufM":
        return cells.isna()
    return cells.isna() | cells.astype(object).map(str).str.lower().isin(MISSING_MARKS)


def typed(source: FileTable, name: str, decimal: str | None) -> pd.Series:
    """A column as numbers if it holds only numbers, and else as text.

    Values such as 1,234 can be read either way. The rest of the file settles that they
    have decimals; that they have thousands, only if commas also part its fields.
    """
    cells = source.table[name]
    if source.delimiter is None:
        return cells
    texts = _texts(cells)
    if not (marks := _marks(texts.values())):
        return cells.map(str).mask(cells == "")
    if decimal and not (marks := marks & {MARKS[decimal]}):
        raise ValueError(
            f"Column {name!r} does not use the decimal mark of"
            f" {option('decimal', decimal)}. Leave that option out."
        )
    marked = next((text for text in texts if "." in text or "," in text), None)
    if marked and len(marks) == 2:
        shown = (_marks(_texts(own).values()) for _, own in source.table.items())
        marks = {mark for own in shown if len(own) == 1 for mark in own}
        marks = marks or ({"."} if source.delimiter in ("", ",") else set())
        is_sure = source.delimiter == "," and marks == {"."}
        if len(marks) != 1 or not (is_sure or min(marks) in marked):
            raise ValueError(
                f"Column {name!r} is ambiguous: {marked!r} on"
                f" {(cells == marked).idxmax()} may have a decimal or a thousands mark."
                f" Pass {option('decimal', 'point')} or {option('decimal', 'comma')}."
            )
    plain = str.maketrans(min(marks), ".", _GROUPING + ".,".replace(min(marks), ""))
    numbers = [
        texts.get(cell, "nan").translate(plain) if isinstance(cell, str) else cell
        for cell in cells.to_numpy()
    ]
    kind = np.int64 if all(_WHOLE.fullmatch(str(own)) for own in numbers) else float
    return pd.Series(np.array(numbers, kind), cells.index, name=name)


def first_misfit(cells: pd.Series) -> str:
    """The cell that keeps a column from being numbers."""
    texts = _texts(cells).items()
    misfits = (
        [c for c, t in texts if not own.fullmatch(t)] for own in _NUMBER.values()
    )
    return min(misfits, key=len)[0]


def _texts(cells: pd.Series) -> dict[str, str]:
    """The distinct cells that hold a value as text, with plain digits and signs."""
    return {
        cell: cell if cell.isascii() else cell.translate(_PLAIN)
        for cell in cells.unique()
        if isinstance(cell, str) and cell.lower() not in MISSING_MARKS
    }


def _marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks under which every text is a number."""
    return {mark for mark, own in _NUMBER.items() if all(map(own.fullmatch, texts))}


def variable_of(source: FileTable, own: str, name: str, request: Request) -> pd.Series:
    """The column ``own`` of a file, for the formula that calls it ``name``."""
    column, is_y = typed(source, own, request.decimal), name in request.names[:1]
    if own in source.labelled:
        return _labelled(column, source.labelled[own], is_y, request.notes)
    is_typed = isinstance(column.dtype, pd.CategoricalDtype)
    if (
        pd.api.types.infer_dtype(column.cat.categories if is_typed else column)
        != "string"
    ):
        if name in request.categories:
            _require_one_spelling(source.table[own], column)
        if is_y or name in request.categories:
            return column
        return _numbered_dates(column, source, request)
    text = column.astype(object)
    text = text.where(text.notna() & (text.str.strip() != ""))
    # R saves a gap among TRUE and FALSE as NA.
    if yes_or_no(answers := text.mask(is_missing(text))).dtype == float:
        text = answers if answers.nunique() > 1 else text
    if name in request.categories:
        # Two spellings of one day are one category; in doubt, the text will do.
        with suppress(ValueError):
            if dates := read_dates(text, name, request.order):
                first = text.groupby(dates.values.to_numpy()).transform("first")
                return first.where(dates.values.notna().to_numpy())
    elif dates := read_dates(text, f"Column {name!r}", request.order):
        _note_dates(name, f"{dates.example}; C({name}) gives categories", request)
        return dates.values
    # The formula merges spellings, and names those that look alike.
    counts = merge_categories(text, name)[0].value_counts()
    if request.formula and not is_y and counts.min() == 1 and counts.max() >= _COMMON:
        request.notes.append(
            f"In column {name!r}, only one row has each of the categories"
            f" {some(sorted(counts.index[counts == 1]))}. Check their spelling."
        )
    # Parquet keeps pandas' type, which must not hide misspellings.
    return column if is_typed and len(counts) == column.nunique() else text


def _require_one_spelling(cells: pd.Series, numbers: pd.Series) -> None:
    """As codes, 1.1 and 1.10 are two classes."""
    if cells.dtype == object and numbers.dtype.kind == "f":
        spelt = cells[numbers % 1 > 0].map(str).groupby(numbers).unique()
        if len(twins := spelt[spelt.map(len) > 1]):
            raise ValueError(
                f"Column {cells.name!r} has the classes {some(twins.iloc[0])}, which"
                " are one number. Write them alike, or if they differ, put a letter"
                " before each code."
            )


def periods_of(source: FileTable, name: str, request: Request) -> pd.Series:
    """Dates, if the column holds them. The reader of panels knows other labels."""
    column = typed(source, name, request.decimal)
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        column = column.astype(object)
    if (kind := pd.api.types.infer_dtype(column)) == "date":
        return pd.to_datetime(column)
    if kind != "string":
        serials = _serial_dates(column, source, request, is_period=True)
        return column if serials is None else serials
    column = column.astype(object).str.strip()
    with suppress(ValueError):
        return pd.to_numeric(column)
    dates = read_dates(column, f"Column {name!r}", request.order)
    if dates and dates.assumed:
        _note_dates(name, f"{dates.example}; see {option('dates')}", request)
    return dates.periods if dates else column


def _serial_dates(
    column: pd.Series, source: FileTable, request: Request, is_period: bool
) -> pd.Series | None:
    """Numbers such as 44259 as dates. They could be amounts, so the user must say."""
    is_cells = source.delimiter is not None and column.dtype.kind in "if"
    if not is_cells or request.dates == "none" or column.nunique() < 2:
        return None
    known, is_asked = column.dropna(), request.dates == "serial"
    is_named = is_period or bool(_OF_DATES.search(str(column.name)))
    are_whole = known.nunique() > 2 and not (known % 1).any()
    in_range = known.between(_1960, _2100 if is_named else _2036).all()
    if not in_range or not (is_named or are_whole or is_asked):
        return None
    fact = (
        f"Column {column.name!r} holds numbers such as {known.max():.0f}, which may"
        " be a spreadsheet's serial numbers for dates."
    )
    remedy = f"pass {option('dates', 'serial')}; if not, {option('dates', 'none')}."
    if not is_named and known.min() < _1990:  # as many incomes are
        remedy = f"put 'date' in its name and {remedy}"
    elif is_asked:
        return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
    elif request.dates is None and (request.formula or is_period):
        raise ValueError(f"{fact} If they are, {remedy}")
    request.notes.append(f"{fact} If they are, {remedy}")
    return None


def _numbered_dates(
    column: pd.Series, source: FileTable, request: Request
) -> pd.Series:
    """Numbers such as 20210304 as dates, and 44259 too if the user says so."""
    dates, name = packed_dates(column), str(column.name)
    if dates is None:
        dates = _serial_dates(column, source, request, is_period=False)
    if dates is None:
        return column
    example = f"{column.max():.0f} is {dates.max():%Y-%m-%d}"
    _note_dates(name, f"{example}; C({name}) gives categories", request)
    return dates


def _note_dates(name: str, example: str, request: Request) -> None:
    request.notes.append(f"Column {name!r} was read as dates, so that {example}.")


def _labelled(
    codes: pd.Series, labels: pd.Series, is_y: bool, notes: list[str]
) -> pd.Series:
    """Stata's codes are categories if every one of them has a label."""
    labels, name = labels.loc[codes.index].cat.remove_unused_categories(), codes.name
    texts = [label for label in labels.cat.categories if isinstance(label, str)]
    if len(texts) == len(labels.cat.categories) and not is_y:
        notes.append(f"Column {name!r} was read as categories, by its value labels.")
        notes += map(str, merge_categories(labels, f"column {name!r}")[1])
        return labels
    if texts:
        notes.append(
            f"Column {name!r} was read as numbers, though it has values labelled"
            f" {some(texts)}. If any of those means missing, recode it."
        )
    return codes
