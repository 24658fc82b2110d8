"""What a column means: dates, categories or periods, whichever format held it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso.inputs.dates import Dates, read_dates, resemble_dates
from pysal_aniso.inputs.periods import coded_dates
from pysal_aniso.inputs.spellings import MISSING_MARKS, merge_categories

from .source import Source


@dataclass
class Interpreter:
    """The options that say what columns mean, and notes on what was assumed."""

    response: str | None
    categories: Sequence[str]  # columns that the formula has only in C(...)
    date_order: str | None
    notes: list[str]

    def variable(self, column: pd.Series, source: Source, name: str) -> pd.Series:
        """A column of ``source``, for the formula that calls it ``name``."""
        if column.name in source.labelled:
            return self._labelled(column, source, name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Parquet keeps pandas' type, which must not hide dates or misspellings.
            meant = self.variable(column.astype(object), source, name)
            same = meant.dtype.kind == "O" and meant.nunique() == column.nunique()
            is_text = pd.api.types.infer_dtype(column.cat.categories) == "string"
            return meant if is_text and not same else column
        if pd.api.types.infer_dtype(column) == "string":
            return self._text(column, name)
        if column.dtype.kind in "iuf" and name not in (self.response, *self.categories):
            return self._packed_dates(column, name)
        return column

    def periods(self, column: pd.Series, name: str) -> pd.Series:
        """Dates where the text is that. The reader of panels knows the other labels."""
        if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
            column = column.astype(object)
        kind = pd.api.types.infer_dtype(column)
        if kind == "date":
            return pd.to_datetime(column)
        if kind != "string":
            return column
        column = column.astype(object).str.strip()
        with suppress(ValueError):
            return pd.to_numeric(column)
        dates = read_dates(column, f"Column {name!r}", self.date_order)
        if dates is None:
            return column
        if dates.assumed:
            self.notes.append(f"{_read_as(name, dates)}. See --dates.")
        return dates.as_periods()

    def _text(self, column: pd.Series, name: str) -> pd.Series:
        column = column.astype(object)
        column = column.where(column.notna() & (column.str.strip() != ""))
        if name in self.categories:
            # Two spellings of one day are one category; in doubt, the text will do.
            with suppress(ValueError):
                if dates := read_dates(column, name, self.date_order):
                    first = column.groupby(dates.values.to_numpy()).transform("first")
                    return first.where(dates.values.notna().to_numpy())
        elif dates := read_dates(column, f"Column {name!r}", self.date_order):
            self.notes.append(f"{_read_as(name, dates)}; C({name}) gives categories.")
            return dates.values
        elif resemble_dates(column):
            self.notes.append(
                f"Column {name!r} could not be read as dates, so each of its"
                f" {counted(column.nunique(), 'value')}, such as"
                f" {column.dropna().iloc[0]!r}, is a category. Write dates as"
                " 2020-01-31."
            )
        column, cautions = merge_categories(column, f"column {name!r}")
        self.notes += map(str, cautions)
        labels = column.dropna().unique()
        marks = [text for text in labels if text.lower() in MISSING_MARKS - {"none"}]
        if marks:
            self.notes.append(
                f"In column {name!r}, {some(marks)} counts as a category. If it means"
                " missing, leave those cells empty."
            )
        return column

    def _packed_dates(self, column: pd.Series, name: str) -> pd.Series:
        """Numbers such as 20200131 jump at the end of each month, and dates do not."""
        codes, numbers = pd.factorize(column.to_numpy(float, na_value=float("nan")))
        if len(numbers) < 3 or numbers.min() < 1e7:
            return column
        if (dates := coded_dates(numbers)) is None:
            return column
        self.notes.append(
            f"Column {name!r} was read as dates, so that {numbers[0]:.0f} is"
            f" {dates[0]:%Y-%m-%d}; C({name}) gives categories."
        )
        return pd.Series(dates.take(codes), column.index).where(codes >= 0)

    def _labelled(self, column: pd.Series, source: Source, name: str) -> pd.Series:
        """Stata's codes are categories if every one of them has a label."""
        labels = source.labelled[column.name].loc[column.index]
        labels = labels.cat.remove_unused_categories()
        texts = [label for label in labels.cat.categories if isinstance(label, str)]
        if len(texts) == len(labels.cat.categories) and name != self.response:
            self.notes.append(
                f"Column {name!r} has a label for every value, and was read as"
                " categories."
            )
            self.notes += map(str, merge_categories(labels, f"column {name!r}")[1])
            return labels
        if texts:
            self.notes.append(
                f"Column {name!r} was read as numbers, though it has values labelled"
                f" {some(texts)}. If any of those means missing, recode it."
            )
        return column


def _read_as(name: str, dates: Dates) -> str:
    return f"Column {name!r} was read as dates, so that {dates.example}"
