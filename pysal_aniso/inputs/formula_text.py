"""Columns of text in a formula: categories, or dates that were saved as text."""

import re

import pandas as pd

from pysal_aniso._display import counted, row_text, some
from pysal_aniso._warnings import AnisoWarning, Caution, Noted

from .dates import ORDERS, read_dates, resemble_dates
from .spellings import MISSING_MARKS, merge_categories

_NUMBER = re.compile(r"[^\w]*\d[\d.,' ]*(e[+-]?\d+)?[^\w]*")
_BLANKS = MISSING_MARKS - {"none"}  # which is often a category


def is_text(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or column.dtype.name == "geometry":
        return False
    return pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer")


def as_dates(column: pd.Series) -> Noted[pd.Series | None]:
    """A named column of text as dates; None if it holds something else."""
    dates = read_dates(column, f"Column {column.name!r}")
    if dates is None:
        return None, []
    fact = (
        f"Column {column.name!r} holds dates as text. They were read so that"
        f" {dates.example}, and count in days."
    )
    remedy = f"For a coefficient a date, write C({column.name})."
    return dates.values, [Caution(AnisoWarning, fact, remedy)]


def new_dates(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Text of new rows as dates, read in the way that the fitted column was."""
    name, order = f"Column {column.name!r}", None
    known = pd.Series(fitted.dropna().unique() if is_text(fitted) else [], dtype=object)
    if (dates := read_dates(known, name)) is not None:
        fitting = [own for own in ORDERS if _reads_as(known, own, dates.values)]
        order = fitting[0] if len(fitting) == 1 else None
    dates = read_dates(pd.concat([column.astype(object), known]), name, order)
    if dates is None:
        raise ValueError(
            f"{name} held dates in the fit, but here it holds "
            f"{some(column.dropna(), 3)}. Convert it with pandas.to_datetime."
        )
    return dates.values.iloc[: len(column)]


def _reads_as(texts: pd.Series, order: str, expected: pd.Series) -> bool:
    try:
        dates = read_dates(texts, "", order)
    except ValueError:
        return False
    return dates is not None and dates.values.equals(expected)


def as_labels(column: pd.Series, formula: str) -> Noted[pd.Series]:
    """A named column of categories, with one spelling for each."""
    name = f"column {column.name!r}"
    merged, cautions = merge_categories(column, name)
    if merged is not column:
        quoted = {text for _, text in re.findall(r"""(['"])(.*?)\1""", formula)}
        if quoted & set(column.dropna()) - set(merged.dropna()):
            # The formula tells the spellings apart, so they stay, and are only named.
            merged, cautions = (
                column,
                merge_categories(column.astype("category"), name)[1],
            )
    counts = merged.value_counts()
    blanks = counts[[str(label).strip().lower() in _BLANKS for label in counts.index]]
    if blanks.sum():
        fact = (
            f"In {name}, {some(sorted(map(str, blanks.index)))} counts as a category of"
            f" its own, with {counted(blanks.sum(), 'row')}."
        )
        remedy = "If it marks a missing value, leave those cells empty."
        cautions.append(Caution(AnisoWarning, fact, remedy))
    return merged, cautions


def new_labels(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Text of new rows, in the fit's spelling of each category."""
    known = list(fitted.dropna().unique())
    unseen = list(set(column.dropna().unique()) - set(known))
    if not unseen:
        return column
    # The commonest spelling wins, so the fitted ones are listed twice.
    merged = merge_categories(pd.Series(unseen + 2 * known, dtype=object), "")[0]
    usual = {own: to for own, to in zip(unseen, merged) if to in known}
    return column.astype(object).map(lambda label: usual.get(label, label))


def stray_text(column: pd.Series) -> str:
    """What to say of a column of numbers that some text has made text; else nothing."""
    if not is_text(column):
        return ""
    counts = column.value_counts()
    is_number = [bool(_NUMBER.fullmatch(str(text).strip())) for text in counts.index]
    if 2 * counts[is_number].sum() <= counts.sum():
        return ""
    text = column.dropna().astype(str).str.strip()
    at = int(pd.to_numeric(text, errors="coerce").isna().argmax())
    return (
        f"Column {column.name!r} looks numeric but holds text, such as"
        f" {text.iloc[at]!r} in {row_text(text.index[[at]], 'row')}. Make its"
        " values plain numbers"
    )


def check_categories(column: pd.Series) -> list[Caution]:
    """Text in a formula means categories, which is rarely meant of numbers or names."""
    if not is_text(column):
        return []
    if fault := stray_text(column):
        raise TypeError(f"{fault}, or write C({column.name}) if they are categories.")
    texts = {str(text).strip() for text in column.dropna().unique()}
    if len(texts) == column.count() > 2:
        raise ValueError(
            f"Column {column.name!r} has another text in every row, so it names the"
            " units and cannot explain them. Leave it out, as in y ~ . - name."
        )
    if not resemble_dates(column):
        return []
    fact = (
        f"Column {column.name!r} looks like dates, such as {min(texts)!r}, but could"
        " not be read as dates. Each text counts as a category."
    )
    remedy = (
        f"Write them as 2020-01-31 for a trend, or C({column.name}) for categories."
    )
    return [Caution(AnisoWarning, fact, remedy)]
