"""What a column means: dates, categories or periods, whichever format held it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.dates import packed_dates, read_dates
from pysal_aniso.inputs.spellings import merge_categories

from .numbers import typed
from .source import FileTable, option

_COMMON = 5  # rows of a category, beside which a single row may be a slip


@dataclass
class Interpreter:
    """The options that say what columns mean, and notes on what was assumed."""

    response: Sequence[str]  # its one name, if there is a formula
    categories: Sequence[str]  # columns that the formula has only in C(...)
    date_order: str | None
    decimal: str | None
    notes: list[str]

    def variable(self, source: FileTable, own_name: str, name: str) -> pd.Series:
        """A column of ``source``, for the formula that calls it ``name``."""
        column = typed(source, own_name, self.decimal)
        if own_name in source.labelled:
            return self._labelled(column, source, name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Parquet keeps pandas' type, which must not hide dates or misspellings.
            if pd.api.types.infer_dtype(column.cat.categories) != "string":
                return column
            meant = self._text(column, name)
            is_text = meant.dtype.kind == "O"
            same = merge_categories(meant, name)[0].nunique() == column.nunique()
            return column if is_text and same else meant
        if pd.api.types.infer_dtype(column) == "string":
            return self._text(column, name)
        dates = packed_dates(column)
        if dates is None or name in (*self.response, *self.categories):
            return column
        at = dates.argmax()
        example = f"{column.iloc[at]:.0f} is {dates.iloc[at]:%Y-%m-%d}"
        self._note_dates(name, example, f"C({name}) gives categories")
        return dates

    def periods(self, source: FileTable, name: str) -> pd.Series:
        """Dates where the text is that. The reader of panels knows the other labels."""
        column = typed(source, name, self.decimal)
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
            self._note_dates(name, dates.example, f"see {option('dates')}")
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
            self._note_dates(name, dates.example, f"C({name}) gives categories")
            return dates.values
        # The formula merges spellings, and names those that look alike.
        counts = merge_categories(column, name)[0].value_counts()
        if (
            self.response
            and name not in self.response
            and counts.min() == 1
            and counts.max() >= _COMMON
        ):
            self.notes.append(
                f"In column {name!r}, only one row has each of the categories"
                f" {some(sorted(counts.index[counts == 1]))}. Check their spelling."
            )
        return column

    def _note_dates(self, name: str, example: str, hint: str) -> None:
        self.notes.append(
            f"Column {name!r} was read as dates, so that {example}; {hint}."
        )

    def _labelled(self, column: pd.Series, source: FileTable, name: str) -> pd.Series:
        """Stata's codes are categories if every one of them has a label."""
        labels = source.labelled[column.name].loc[column.index]
        labels = labels.cat.remove_unused_categories()
        texts = [label for label in labels.cat.categories if isinstance(label, str)]
        if len(texts) == len(labels.cat.categories) and name not in self.response:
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
