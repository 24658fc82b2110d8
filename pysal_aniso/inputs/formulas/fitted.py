"""A formula as it was learnt from a table: for new rows, impacts and tables of fits."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution
from pysal_aniso.inputs.dates import read_dates
from pysal_aniso.inputs.labels import positions_in
from pysal_aniso.inputs.ratios import Ratio
from pysal_aniso.inputs.spellings import is_text, merge_categories

from .columns import Columns, Unseen
from .functions import as_classes, as_plain, numbers
from .source import column_of, names_in
from .syntax import CLASS_MAKERS, Response, shown, symbols_in, unwrapped

KEY = "pysal_aniso.formula"  # in the ``attrs`` of the regressors


class Part(NamedTuple):
    """One factor of a regressor, in a form that does not depend on its spelling."""

    variable: str  # such as "log(price)"
    level: str = ""  # a class, or one of several columns
    reference: str = ""  # the class that the level is compared with


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFormula:
    text: str
    response: Response
    right_text: str
    side: Columns
    offsets: Columns | None  # the offset(...) terms
    names: list[str]  # of the regressors, without the constant
    endogenous: int  # how many of the last regressors are
    variables: pd.DataFrame  # what they read, by symbol and under the rows' labels
    is_fitted: np.ndarray  # which of those rows it learnt from
    labels: dict[str, Hashable]  # of each variable: a column, or the caller's code
    outside: list[str]  # the variables that are no columns of the table
    date_texts: dict[str, pd.Series]  # the text of the variables that became dates
    past_y: list[str]  # the regressors that hold y of another period
    cautions: list[Caution]  # about the table
    ratio: Ratio | None = None  # if y is one column of the table over another

    def __deepcopy__(self, memo: object) -> Self:
        return self  # pandas copies ``attrs`` at every step

    def with_terms(self, terms: Iterable[str]) -> str:
        """The text of the formula with further terms."""
        return " + ".join([self.text, *terms])

    def apply(self, table: pd.DataFrame, unseen: Unseen | None = None) -> pd.DataFrame:
        """The regressors of another table, with the fit's classes and centring.

        A row with a missing value gives NaN. So does one of a class that the fit has
        not seen, if ``unseen`` is given to collect those; otherwise it is an error.
        """
        return self._evaluate(self.side, table, unseen)[self.names]

    def offset(self, table: pd.DataFrame, unseen: Unseen | None = None) -> pd.Series:
        """The sum of the offset(...) terms for another table."""
        assert self.offsets is not None
        return sum_of_offsets(self._evaluate(self.offsets, table, unseen))

    def has_offset_columns(self, table: pd.DataFrame) -> bool:
        """Whether a table has every column that the offset reads."""
        symbols = self.offsets.symbols if self.offsets else []
        return all(self.labels[symbol] in names_in(table) for symbol in symbols)

    def bears_on_offset(self, table: pd.DataFrame) -> bool:
        """Whether a table has any column that the offset reads."""
        symbols = self.offsets.symbols if self.offsets else []
        return any(self.labels[symbol] in names_in(table) for symbol in symbols)

    def _evaluate(
        self, side: Columns, table: pd.DataFrame, unseen: Unseen | None
    ) -> pd.DataFrame:
        columns = {symbol: self._variable(symbol, table) for symbol in side.symbols}
        frame = pd.DataFrame(columns, range(len(table)))
        matrix = side.apply(frame.dropna(), unseen)
        return matrix.reindex(frame.index).set_axis(table.index)

    def _variable(self, symbol: str, table: pd.DataFrame) -> pd.Series:
        label, fitted = self.labels[symbol], self.variables[symbol]
        if fitted.dtype == "geometry" and label not in table.columns:
            label = "geometry"
        if label in names_in(table):
            column = column_of(table, label).rename(label)
            return _as_fitted(column, fitted, self.date_texts.get(symbol))
        if symbol in self.outside and fitted.index.is_unique:
            rows = positions_in(fitted.index, table.index)
            if (rows >= 0).all():
                return fitted.iloc[rows].reset_index(drop=True)
        raise ValueError(
            f"The table lacks {label!r}, which the formula reads. Give it the columns"
            f" {some(self.labels.values(), 20)}."
        )

    @property
    def meanings(self) -> dict[str, tuple[Part, ...]]:
        """What each regressor is. Equal terms give equal tuples."""
        return {
            name: tuple(sorted(self._part(*own) for own in self.side.factors_of[name]))
            for name in self.names
        }

    def _part(self, code: str, suffix: str) -> Part:
        level, reference = suffix[1:-1], ""
        classes = list(map(str, self.side.levels.get(code, ())))
        if level.startswith("T.") and level not in classes:
            coded = {own for pairs in self.side.factors_of.values() for own in pairs}
            reference = next(c for c in classes if (code, f"[T.{c}]") not in coded)
            level = level.removeprefix("T.")
        code = unwrapped(code, ("I", *CLASS_MAKERS) if level in classes else ["I"])
        code = re.sub(r"(?<![\w.])(np|numpy)\.", "", code)
        labels = {symbol: str(label) for symbol, label in self.labels.items()}
        return Part(shown(code, labels), level, reference)

    def shared(self) -> dict[str, list[str]]:
        """The regressors of each variable that no one coefficient describes."""
        found, spread = {}, set()
        for symbol in self.side.symbols:
            terms = [term for term in self.side.terms if symbol in symbols_in(*term)]
            codes = [code for term in terms for code in term if symbol in code]
            found[symbol] = names = self.side.names_of(terms)
            is_smooth = self.side.levels.keys().isdisjoint(codes)
            in_offset = self.offsets is not None and symbol in self.offsets.symbols
            if len(terms) > 1 or in_offset or (is_smooth and len(names) > 1):
                spread.update(names)
        # In a + a:b, the regressor that b has to itself is part of a too.
        return {symbol: own for symbol, own in found.items() if spread & set(own)}

    def slopes(self, symbol: str, units: pd.Index) -> pd.DataFrame | None:
        """Each regressor's derivative in a variable, and last that of the offset.

        There is a row for each unit. None if the variable has no derivative: for a
        category, a step, or code that mixes the units.
        """
        rows = self.variables[self.is_fitted]
        wanted, rows = positions_in(rows.index, units), rows.reset_index(drop=True)
        x = numbers(as_plain(rows[symbol]))
        if x.dtype != float:
            return None
        step = 1e-5 * (np.minimum(x, x.std()) if x.min() > 0 else x.std())

        def columns_at(values: pd.Series) -> pd.DataFrame:
            moved = rows.assign(**{symbol: values})
            offset = self.offsets.apply(moved).sum(axis=1) if self.offsets else 0 * x
            parts = [self.side.apply(moved)[self.names], offset]
            return pd.concat(parts, axis=1, ignore_index=True)

        def difference(step: pd.Series) -> pd.DataFrame:
            # A spline has no values beyond the data.
            high, low = ((x + h).clip(x.min(), x.max()) for h in (step, -step))
            change = columns_at(high) - columns_at(low)
            return change.div(high - low, axis=0).iloc[wanted]

        uneven = np.random.default_rng(0).uniform(2, 4, len(x))
        try:
            slopes, again = difference(step), difference(step * uneven)
        except Exception:  # the code needs the variable's type, or its fitted values
            return None
        gap = (again - slopes).abs().mean(skipna=False)
        return slopes if (gap <= 1e-4 * slopes.abs().mean()).all() else None


def sum_of_offsets(offsets: pd.DataFrame) -> pd.Series:
    return offsets.sum(axis=1, skipna=False).rename(" + ".join(offsets.columns))


def formula_of(x: object) -> FittedFormula | None:
    """The formula behind ``Variables.x``, or behind some of its rows."""
    if not isinstance(x, pd.DataFrame) or (formula := x.attrs.get(KEY)) is None:
        return None
    if list(x.columns) != formula.names[: len(formula.names) - formula.endogenous]:
        return None
    known = formula.variables.index
    own = known.is_unique and (positions_in(known, x.index) >= 0).all()
    return formula if own else None


def _as_fitted(
    column: pd.Series, fitted: pd.Series, texts: pd.Series | None
) -> pd.Series:
    """New rows with the type of the fitted ones, which were ``texts`` if now dates."""
    name, known = f"Column {column.name!r}", as_plain(fitted.dropna())
    if known.dtype == "geometry":
        has_crs = column.dtype == "geometry" and column.array.crs and known.crs
        return pd.Series(column.array.to_crs(known.crs)) if has_crs else column
    if known.dtype == "category" or is_text(known):
        return _same_classes(column, known)
    column = as_plain(column.astype(object) if column.dtype == "category" else column)
    # The fitted texts show whether the day or the month comes first.
    is_dated = known.dtype.kind == "M" and is_text(column)
    if is_dated and (
        dates := read_dates(pd.concat([column, texts], ignore_index=True), name)
    ):
        column, old = dates.values[: len(column)], dates.values[len(column) :]
        if texts is not None and not as_plain(old.dropna()).equals(known):
            raise ValueError(f"{name} has its dates in another order than the fit.")
    kinds = {column.dtype.kind, known.dtype.kind}
    if len(kinds) > 1 and not kinds <= set("biuf") and column.notna().any():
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
