"""Fits side by side, as the table that a paper prints."""

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from html import escape
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from pysal_aniso import _latex
from pysal_aniso._display import Block, Displayed, paragraph_block
from pysal_aniso._saving import write_whole
from pysal_aniso.inputs.options import check_flag
from pysal_aniso.regression.inference.hypotheses import TITLES, HypothesisTest
from pysal_aniso.regression.results.impacts import KINDS

from .comparison_rows import Row, Term, incomparable, references, term_rows
from .fit_columns import QUANTITIES, Angle, FitColumn, column_of
from .spreg_columns import is_spregs, spreg_columns

TextRows = list[list[str]]
_STARS = {"***": 0.01, "**": 0.05, "*": 0.1}
_IMPACTS = {kind: [kind, f"{kind}_std_err", f"{kind}_p_value"] for kind in KINDS}


def compare(
    fits: Iterable[object] | Mapping[Hashable, object],
    rename: Mapping[str, str] | None = None,
    impacts: bool = True,
    *,
    stars: bool = True,
) -> "Comparison":
    """Set fits side by side, as the table that a paper prints.

    It has the coefficients with their standard errors, the spatial terms, the impacts,
    the axis, each model's default test of isotropy, n and AIC. Equal terms share a row
    however they were written, but contrasts with different reference classes do not.

    Likelihoods and AICs that cannot be compared are left out, with a note. AIC counts
    the variance and every spatial coefficient, also for spreg's fits, whose own ``aic``
    leaves some out.

    Parameters
    ----------
    fits : list or dict
        Fitted models, of this package or of spreg. The keys of a dict head the columns,
        which are otherwise numbered. A system of equations has a column for each.
    rename : dict, optional
        Titles, by the name of a row, of a variable or of the response. That of a
        variable serves its classes, interactions and lags too.
    impacts : bool
        Add the direct, indirect and total impacts of this package's fits that have a
        lag of y or of x.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.

    Returns
    -------
    Comparison
        It shows as the table. ``to_latex()`` and ``to_html()`` give it for a paper, and
        ``table`` has its numbers in full.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> fit = aniso.ML_CAR(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> both = aniso.compare({"usual": fit.isotropic, "by axis": fit})
    >>> both.table.loc[("axis", "degrees")].tolist()
    [nan, 90.0]
    """
    check_flag("stars", stars)
    check_flag("impacts", impacts)
    if not isinstance(rename, Mapping | pd.Series | None):
        raise TypeError(
            "rename must be a dict, such as {'dist': 'Distance'}, not"
            f" {type(rename).__name__}. Pass the fits together, as a list or a dict."
        )
    titles = {} if rename is None else {str(k): str(v) for k, v in rename.items()}

    def columns_of(fit: object) -> list[FitColumn]:
        return spreg_columns(fit) if is_spregs(fit) else [column_of(fit, impacts)]

    labels: list[Hashable] = []
    columns: list[FitColumn] = []
    if isinstance(fits, Mapping | pd.Series):
        for label, fit in fits.items():
            columns += (own := columns_of(fit))
            numbered = [f"{label} ({at + 1})" for at in range(len(own))]
            labels += numbered if len(own) > 1 else [label]
    else:
        is_one = isinstance(fits, str | pd.DataFrame) or not isinstance(fits, Iterable)
        for fit in [fits] if is_one else fits:
            columns += columns_of(fit)
        labels = [f"({at + 1})" for at in range(len(columns))]
    if not columns:
        raise ValueError("There are no fits to compare. Pass a list or a dict of them.")
    return Comparison(labels, columns, titles, stars)


class Comparison(Displayed):
    """The result of :func:`compare`.

    Attributes
    ----------
    table : DataFrame
        A column for each fit, with NaN for what it lacks. The rows are by term and
        quantity: ``estimate``, ``std_err`` and ``p_value`` of each coefficient, and its
        impacts under the names of :meth:`SpatialModel.impacts`; then ``axis`` and
        ``source`` in ``degrees``, the tests of ``isotropy`` and ``symmetry``; and
        ``n``, ``logll`` and ``aic`` under ``fit``.
    """

    def __init__(
        self,
        labels: list[Hashable],
        columns: list[FitColumn],
        titles: dict[str, str],
        stars: bool,
    ) -> None:
        self._labels, self._columns = labels, columns
        self._titles, self._stars = titles, stars
        self._left_out = incomparable([column.observed for column in columns])
        for at in self._left_out:
            columns[at].logll = columns[at].aic = np.nan
        self._regressors = term_rows(
            [c.regressors for c in columns], [c.terms for c in columns], titles
        )
        spatial = term_rows([c.spatial for c in columns], [{}] * len(columns), titles)
        self._spatial = _by_symbol(spatial)
        self.table = self._numbers()

    def _numbers(self) -> pd.DataFrame:
        own: dict[tuple[str, str], list[float]] = {}
        for term, quantities in (
            ("axis", ["degrees", "std_err"]),
            ("source", ["degrees", "std_err"]),
            ("isotropy", ["statistic", "df", "p_value"]),
            ("symmetry", ["statistic", "df", "p_value"]),
        ):
            parts = [getattr(column, term) for column in self._columns]
            if any(part is not None for part in parts):
                for name in quantities:
                    own[term, name] = [getattr(part, name, np.nan) for part in parts]
        for name in "n", "logll", "aic":
            own["fit", name] = [getattr(column, name) for column in self._columns]

        # A regressor may have any name, and must not take the place of another row.
        taken = {term for term, _ in own} | {r.title for r in self._spatial.values()}
        rows: dict[tuple[str, str], list[float]] = {}
        count = len(self._columns)
        for terms in self._regressors, self._spatial:
            for row in terms.values():
                clashes = terms is self._regressors and row.title in taken
                title = row.title + " (regressor)" * clashes
                kinds = [k for k in KINDS if np.isfinite(row.of(k, count)).any()]
                for name in chain(QUANTITIES, *(_IMPACTS[k] for k in kinds)):
                    rows[title, name] = row.of(name, count)
        rows |= own
        # Levels in the order of the rows make the index sorted, as look-ups want it.
        term_codes, term_names = pd.factorize(pd.Index([term for term, _ in rows]))
        order = "estimate degrees std_err statistic df p_value n logll aic".split()
        order += chain(*_IMPACTS.values())
        index = pd.MultiIndex(
            [term_names, order],
            [term_codes, [order.index(name) for _, name in rows]],
            names=["term", "quantity"],
        )
        labels = pd.Index(self._labels, tupleize_cols=False)
        return pd.DataFrame(list(rows.values()), index, labels, dtype=float)

    def _head(self) -> TextRows:
        return [
            ["", *map(str, self._labels)],
            ["", *(column.model for column in self._columns)],
        ]

    def _sections(self) -> list[TextRows]:
        direction = [
            *self._row("Axis, degrees", lambda c: _angle(c.axis)),
            *self._row("", lambda c: _angle_error(c.axis)),
            *self._row("Source, degrees", lambda c: _angle(c.source)),
            *self._row("", lambda c: _angle_error(c.source)),
            *self._row("Test of isotropy", lambda c: _statistic(c.isotropy)),
            *self._row("Isotropy, p", lambda c: _p_value(c.isotropy)),
            *self._row("Symmetry, p", lambda c: _p_value(c.symmetry)),
        ]
        fit = [
            *self._row("Response", lambda c: self._titled(c.response)),
            *self._row("Fixed effects", lambda c: c.effects),
            *self._row("Standard errors", lambda c: c.errors),
            *self._row("n", lambda c: _fixed(c.n, ",.0f")),
            *self._row("Log-likelihood", lambda c: _fixed(c.logll, ".1f")),
            *self._row("AIC", lambda c: _fixed(c.aic, ".1f")),
        ]
        sections = [
            self._estimate_rows(terms, QUANTITIES)
            for terms in (self._regressors, self._spatial)
        ]
        for kind, names in _IMPACTS.items():
            if rows := self._estimate_rows(self._regressors, names):
                heading = self._titled(f"{kind.capitalize()} impacts")
                sections.append([[heading, *[""] * len(self._columns)], *rows])
        return [rows for rows in (*sections, direction, fit) if rows]

    def _titled(self, name: str) -> str:
        return self._titles.get(name, name)

    def _row(self, name: str, text: Callable[[FitColumn], str]) -> TextRows:
        """One row, or none if no fit has an entry in it."""
        cells = [text(column) for column in self._columns]
        return [[self._titled(name), *cells]] if any(cells) else []

    def _estimate_rows(self, terms: dict[Term, Row], names: list[str]) -> TextRows:
        rows = []
        for row in terms.values():
            values, errors = [], []
            numbers = (row.of(name, len(self._columns)) for name in names)
            for value, error, p_value in zip(*numbers):
                form = _number_format(value, error)
                marks = _stars(p_value) if self._stars else ""
                values.append(_fixed(value, form) + marks)
                errors.append(f"({error:{form}})" if np.isfinite(error) else "")
            if any(values):
                rows.append([row.title, *values])
            if any(errors):
                rows.append(["", *errors])
        return rows

    def _notes(self) -> list[str]:
        columns, notes = self._columns, ["Standard errors are in parentheses."]
        if self._stars:
            levels = (f"{marks} p < {p:g}" for marks, p in reversed(_STARS.items()))
            notes.append(", ".join(levels) + ".")
        for variable, reference in references(list(self._regressors)).items():
            notes.append(
                f"The reference class of {self._titled(variable)} is {reference}."
            )
        if any("total" in column.regressors for column in columns):
            notes.append(
                "Impacts are means over the units, with errors by the delta method."
            )
        if any(column.axis for column in columns):
            notes.append(
                "Dependence is strongest along the axis, which means little unless"
                " isotropy is rejected."
            )
        if any(column.source for column in columns):
            notes.append(
                "Influence comes from the source, if symmetry is rejected too."
            )
        if any(column.axis or column.source for column in columns):
            notes.append("Angles run anticlockwise from east.")
        if any(np.isfinite(column.aic) for column in columns):
            notes.append("AIC counts the variance and every spatial coefficient.")
        labels_by_note: dict[str, list[str]] = {}
        for at, (label, column) in enumerate(zip(self._labels, columns)):
            for note in column.notes + self._incomparable_note(at):
                labels_by_note.setdefault(note, []).append(str(label))
        for note, labels in labels_by_note.items():
            notes.append(f"{', '.join(labels)}: {note}")
        return notes

    def _incomparable_note(self, at: int) -> list[str]:
        if at not in self._left_out:
            return []
        other, why = self._left_out[at]
        if at < other and self._left_out.get(other, [None])[0] == at:
            return []  # the later of the two tells of both
        whose = "both are" if other in self._left_out else "it is"
        return [
            f"the likelihood cannot be compared with that of {self._labels[other]},"
            f" which has {why}, so {whose} left out, as is AIC."
        ]

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        r"""The table as LaTeX, to ``\input`` in a document that loads ``booktabs``.

        If the document loads ``graphicx`` too, a large table shrinks to fit the page.

        Parameters
        ----------
        path : str or Path, optional
            A file to write it to as well.
        caption : str, optional
            Plain text, which is escaped as the names are.
        label : str, optional
            For ``\ref``. It needs a caption.
        """
        if label is not None and not (
            caption and re.fullmatch(r"[\w:./-]+", label, re.A)
        ):
            raise ValueError(
                "label needs a caption, which numbers the table, and takes only"
                " letters, digits and : . / _ -, as in label='tab:fits'."
            )
        table = _latex.tabular(self._head(), self._sections(), align="c")
        lines = _latex.floating(table, self._notes(), caption, label)
        return _written("\n".join(lines) + "\n", path)

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, caption: str | None = None
    ) -> str:
        """The table as HTML, which keeps its rules when pasted into a word processor.

        Parameters
        ----------
        path : str or Path, optional
            A file to write it to as well. Open that in a browser, and copy the table.
        caption : str, optional
        """
        html = _html(self._head(), self._sections(), self._notes(), caption)
        # Character references read the same in whatever encoding a program assumes.
        return _written(html.encode("ascii", "xmlcharrefreplace").decode(), path)

    def _blocks(self, notebook: bool) -> list[Block]:
        if notebook:
            return [Block(html=self.to_html())]
        table = Block(_text(self._head(), self._sections()))
        return [table, paragraph_block(" ".join(self._notes()))]


def _by_symbol(rows: dict[Term, Row]) -> dict[Term, Row]:
    """With all of rho's terms together, and likewise lambda's."""
    symbols = {term: row.spellings[0].partition(":")[0] for term, row in rows.items()}
    order = list(symbols.values())
    return {t: rows[t] for t in sorted(rows, key=lambda t: order.index(symbols[t]))}


def _number_format(value: float, error: float) -> str:
    """Three decimals, or as many as show two digits of the standard error."""
    size = error if 0 < error < np.inf else abs(value)
    if not 0 < size < np.inf:
        return ".3f"
    decimals = 1 - int(np.floor(np.log10(size)))
    if decimals > 7 or abs(value) >= 1e9:
        return ".2e"
    return f".{max(decimals, 3 if abs(value) < 1000 else 0)}f"


def _fixed(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _stars(p_value: float) -> str:
    return next((marks for marks, level in _STARS.items() if p_value < level), "")


def _angle(angle: Angle | None) -> str:
    return "" if angle is None else f"{angle.degrees:.0f}, {angle.name}"


def _angle_error(angle: Angle | None) -> str:
    if angle is None or not np.isfinite(angle.std_err):
        return ""
    return f"({angle.std_err:.1f})"


def _statistic(test: HypothesisTest | None) -> str:
    if test is None or np.isnan(test.p_value):
        return ""
    return f"{TITLES[test.method]}({test.df}) = {test.statistic:.2f}"


def _p_value(test: HypothesisTest | None) -> str:
    if test is None:
        return ""
    if np.isnan(test.p_value):
        return "could not be tested"
    return "< 0.001" if test.p_value < 0.001 else _fixed(test.p_value, ".3f")


def _text(head: TextRows, sections: list[TextRows]) -> str:
    rows = [row for section in (head, *sections) for row in section]
    first, *widths = (max(map(len, column)) for column in zip(*rows))
    rule = "-" * (first + sum(widths) + 2 * len(widths))
    lines = []
    for section in head, *sections:
        for name, *cells in section:
            line = [name.ljust(first), *map(str.center, cells, widths)]
            lines.append("  ".join(line).rstrip())
        lines.append(rule)
    return "\n".join(lines)


def _html(
    head: TextRows, sections: list[TextRows], notes: list[str], caption: str | None
) -> str:
    """Styles are on each cell, since word processors drop style sheets and classes."""
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    lines = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        '<table cellspacing="0" cellpadding="2" style="border-collapse: collapse">',
    ]
    if caption is not None:
        lines.append(f"<caption>{escape(caption)}</caption>")
    for section in head, *sections:
        tag = "th" if section is head else "td"
        for at, row in enumerate(section):
            style = "padding: 1pt 4pt; font-size: 9pt; white-space: nowrap"
            if section is head and at == 0:
                style += "; border-top: 1pt solid"
            if at == len(section) - 1:
                style += "; border-bottom: 1pt solid"
            cells = [
                f'<{tag} style="text-align: {"center" if column else "left"}; {style}">'
                f"{escape(text)}</{tag}>"
                for column, text in enumerate(row)
            ]
            lines.append(f"<tr>{''.join(cells)}</tr>")
    note = f'<p style="font-size: 9pt">{escape(" ".join(notes))}</p>'
    return "\n".join([*lines, "</table>", note, "</div>", ""])


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_whole({Path(path): text})
    return text
