"""Whether a variable is numbers, dates or categories: in the fit, and in new rows."""

import re

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, row_text, some
from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.inputs.dates import packed_dates, read_dates, resemble_dates
from pysal_aniso.inputs.spellings import MISSING_MARKS, merge_categories

from .functions import as_classes, as_plain
from .syntax import quoted

_NUMBER = re.compile(r"[^\w]*\d[\d.,' ]*(e[+-]?\d+)?[^\w]*")
_BLANKS = MISSING_MARKS - {"none"}  # which is often a category
_MOST_LABELS = 10_000  # text with more names the units, and is no set of categories


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer")


def as_dates(column: pd.Series) -> Noted[pd.Series | None]:
    """A named column of text as dates; None if it holds something else."""
    dates = read_dates(column, f"Column {column.name!r}") if _is_text(column) else None
    if dates is None:
        return None, []
    fact = (
        f"Column {column.name!r} holds dates as text. They were read so that"
        f" {dates.example}, and count in days."
    )
    remedy = f"For a coefficient a date, write C({quoted(column.name)})."
    return dates.values, [Caution(AnisoWarning, fact, remedy)]


def refuse_packed_dates(column: pd.Series) -> None:
    """The command reads 20021108 as a date, so as a number it would get two slopes."""
    if packed_dates(column) is not None:
        raise ValueError(
            f"Column {column.name!r} holds numbers such as {column.max():.0f}, which"
            " look like dates. Convert it with pandas.to_datetime(...,"
            " format='%Y%m%d'), or read the file with aniso.read. If they are amounts,"
            " divide the column by 1,000."
        )


def require_categories(column: pd.Series, is_term: bool) -> list[Caution]:
    """Text in a formula means categories, which is rarely meant of numbers or names."""
    if not _is_text(column):
        return []
    counts, name = column.value_counts(), quoted(column.name)
    is_number = [bool(_NUMBER.fullmatch(str(text).strip())) for text in counts.index]
    if 2 * counts[is_number].sum() > counts.sum():
        text = column.dropna().astype(str).str.strip()
        at = int(pd.to_numeric(text, errors="coerce").isna().argmax())
        raise (TypeError if is_term else ValueError)(
            f"Column {column.name!r} looks numeric but holds text, such as"
            f" {text.iloc[at]!r} in {row_text(text.index[[at]], 'row')}. Make its"
            f" values plain numbers, or write C({name}) if they are categories."
        )
    if is_term and len(counts) == counts.sum() > 2:
        raise ValueError(
            f"Column {column.name!r} has another text in every row, so it names the"
            " units and cannot explain them. Leave it out, as in y ~ . - name."
        )
    if not is_term or not resemble_dates(column):
        return []
    fact = (
        f"Column {column.name!r} looks like dates, such as {counts.index[0]!r}, but"
        " could not be read as dates. Each text counts as a category."
    )
    remedy = f"Write them as 2020-01-31 for a trend, or C({name}) for categories."
    return [Caution(AnisoWarning, fact, remedy)]


def as_labels(column: pd.Series, code: str) -> Noted[pd.Series]:
    """A named column of categories, with one spelling for each; any other as it is."""
    is_classes = _is_text(column) or column.dtype == "category"
    if not is_classes or column.nunique() > _MOST_LABELS:
        return column, []
    name = f"column {column.name!r}"
    if empty := [own for own in column.dropna().unique() if not str(own).strip()]:
        column = column.mask(column.isin(empty))
    merged, cautions = merge_categories(column, name)
    written = {text for _, text in re.findall(r"""(['"])(.*?)\1""", code)}
    if written and written & set(column.dropna()) - set(merged.dropna()):
        # The formula tells the spellings apart, so they stay, and are only named.
        merged, cautions = column, merge_categories(column.astype("category"), name)[1]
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


def as_fitted(
    column: pd.Series, fitted: pd.Series, texts: pd.Series | None
) -> pd.Series:
    """A named column of new rows, with the type that it had in the fit.

    ``texts`` is how the fitted column was written, if it became dates.
    """
    name, known = f"Column {column.name!r}", as_plain(fitted.dropna())
    if known.dtype == "geometry":
        has_crs = column.dtype == "geometry" and column.array.crs and known.crs
        return pd.Series(column.array.to_crs(known.crs)) if has_crs else column
    if known.dtype == "category" or _is_text(known):
        return _same_classes(column, known)
    column = as_plain(column.astype(object) if column.dtype == "category" else column)
    if column.isna().all():
        return column
    if known.dtype.kind == "M" and _is_text(column):
        # The fitted texts show whether the day or the month comes first.
        dates = read_dates(pd.concat([column, texts], ignore_index=True), name)
        if dates is not None:
            column, old = dates.values[: len(column)], dates.values[len(column) :]
            if texts is not None and not as_plain(old.dropna()).equals(known):
                raise ValueError(f"{name} has its dates in another order than the fit.")
    kinds = [
        "number" if own.dtype.kind in "biuf" else own.dtype.kind
        for own in (column, known)
    ]
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"{name} held values such as {some(known[:1])} in the fit, but here it"
            f" holds {some(column.dropna()[:1])}. Convert it with pandas.to_numeric or"
            " pandas.to_datetime."
        )
    if known.dtype == bool and column.dropna().isin([0, 1]).all():
        return column.astype("boolean")
    return as_classes(column) if known.dtype.kind == "i" else column


def _same_classes(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """Each value as the fit spelt its class: "2" for 2.0, and "oak" for "Oak "."""
    is_categorical = fitted.dtype == "category"
    known = list(fitted.cat.categories if is_categorical else fitted.unique())
    codes, given = pd.factorize(column)
    given = as_classes(given.astype(object)).astype(object)
    usual = {key: own for own in known for key in (str(own), own)}
    if new := [own for own in given if own not in usual]:
        # The commonest spelling wins, so the fitted ones are listed twice.
        texts = pd.Series(list(map(str, new + 2 * known)), dtype=object)
        spelt = merge_categories(texts, "")[0]
        usual |= {own: usual.get(text, own) for own, text in zip(new, spelt)}
    column = pd.Series(np.array([*map(usual.get, given), None], object)[codes])
    if not is_categorical:
        return column
    levels = list(dict.fromkeys(usual.values()))
    return column.astype(pd.CategoricalDtype(levels, fitted.cat.ordered))
