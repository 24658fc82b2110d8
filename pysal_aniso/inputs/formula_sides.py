"""The terms of a formula as columns, for the fitted rows and then for new ones."""

import pickle
from collections.abc import Hashable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution

from .formula_code import as_plain, needed, numbers
from .formula_factors import FormulaFactor
from .formula_source import column_of, explained, names_in
from .formula_syntax import symbols_in
from .formula_text import is_text, new_dates, new_labels
from .formulaic_internals import model_spec, unmarked
from .labels import positions_in
from .ratios import Ratio


class Side:
    """Some terms of a formula. It learns categories and centring from the fitted rows.

    ``factors`` are by the expression that the terms have for each.
    """

    def __init__(
        self,
        terms: list[Any],
        factors: Mapping[str, FormulaFactor],
        scope: Mapping[str, Any],
    ) -> None:
        from formulaic.parser import types

        self.factors: dict[str, FormulaFactor] = {}  # by the name that is shown
        self.scope: dict[str, Any] = {}  # what the code reads of the caller's

        def looked_up(part: Any) -> Any:
            if part.expr not in factors:  # the 1 of the constant
                return part
            factor = factors[part.expr]
            self.factors[factor.name] = deepcopy(factor)  # each side learns for itself
            self.scope.update(needed(factor.code, scope))
            return types.Factor(factor.name, eval_method="lookup")

        # formulaic is left to encode the values, and to multiply them.
        self.terms = [types.Term(list(map(looked_up, own.factors))) for own in terms]
        self.spec = model_spec(self.terms)
        self.symbols = symbols_in(" ".join(own.code for own in self.factors.values()))

    def fit(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The columns for the fitted rows, which are complete."""
        values = {name: own.fit(rows, self.scope) for name, own in self.factors.items()}
        matrix = self._encoded(values, np.zeros(len(rows), bool))
        self.spec = matrix.model_spec
        return _for_rows(matrix, rows)

    def apply(self, rows: pd.DataFrame, strict: bool = True) -> pd.DataFrame:
        """The columns for other complete rows; NaN where the code gives no value.

        A row that the fit cannot describe is an error if ``strict``, and otherwise NaN.
        """
        values, unknown = {}, np.zeros(len(rows), bool)
        for name, factor in self.factors.items():
            values[name], unlearnt = factor.apply(rows, self.scope)
            if strict and unlearnt.any():
                factor.refuse_unknown(unlearnt.sum())
            unknown |= unlearnt
        for part, contrasts in self.spec.factor_contrasts.items():
            given = pd.Index(np.asarray(unmarked(values[part.expr])))
            new = ~given.isin(contrasts.levels) & given.notna()
            if strict and new.any():
                raise ValueError(
                    f"{part.expr} has categories that the fit has not seen,"
                    f" {some(given[new].unique())}, so they have no coefficient"
                )
            unknown |= new
        return _for_rows(self._encoded(values, unknown), rows)

    def _encoded(self, values: dict[str, Any], left_out: np.ndarray) -> Any:
        """formulaic's matrix, which also lacks the rows in which a value is NaN."""
        blank = pd.DataFrame(index=range(len(left_out)))
        dropped = set(np.flatnonzero(left_out).tolist())
        return self.spec.get_model_matrix(blank, context=values, drop_rows=dropped)

    def columns_of(self, terms: list[Any]) -> list[str]:
        """The names of the columns that some of ``self.terms`` gave."""
        return [
            name
            for term, _, names in self.spec.structure
            if term in terms
            for name in names
        ]

    def __getstate__(self) -> dict[str, Any]:
        """A fit can be pickled even if its formula calls a module or a lambda."""
        scope = {}
        for name, value in self.scope.items():
            with suppress(Exception):
                scope[name] = pickle.loads(pickle.dumps(value))
        return vars(self) | {"scope": scope}


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedFormula:
    """The right side of a formula, as it was learnt from a table."""

    text: str
    side: Side
    offsets: Side | None  # the offset(...) terms
    names: list[str]  # of the regressors, without the constant
    endogenous: int  # how many of the last regressors are
    variables: pd.DataFrame  # what it read, by symbol and under the rows' labels
    labels: dict[str, Hashable]  # of each variable: a column, or the caller's code
    outside: list[str]  # the variables that are no columns of the table
    date_texts: dict[str, pd.Series]  # the text of the variables that became dates
    past_y: list[str]  # the regressors that hold y of another period
    cautions: list[Caution]  # about the table
    ratio: Ratio | None = None  # if y is one column of the table over another

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies ``attrs`` at every step

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """The regressors of another table, with the fit's categories and centring.

        y need not be in it. A row with a missing value gives NaN.
        """
        return self._evaluate(self.side, table)[self.names]

    def offset(self, table: pd.DataFrame) -> pd.Series | None:
        """The sum of the offset(...) terms for another table, if there are any."""
        if self.offsets is None:
            return None
        return sum_of_offsets(self._evaluate(self.offsets, table))

    def has_offset_columns(self, table: pd.DataFrame) -> bool:
        """Whether a table has every column that the offset reads."""
        symbols = self.offsets.symbols if self.offsets else []
        return all(self.labels[symbol] in names_in(table) for symbol in symbols)

    def bears_on_offset(self, table: pd.DataFrame) -> bool:
        """Whether a table has any column that the offset reads."""
        symbols = self.offsets.symbols if self.offsets else []
        return any(self.labels[symbol] in names_in(table) for symbol in symbols)

    def _evaluate(self, side: Side, table: pd.DataFrame) -> pd.DataFrame:
        whole = [name for name, own in side.factors.items() if own.reads_neighbours]
        if whole and not table.index.equals(self.variables.index):
            raise ValueError(
                f"{whole[0]} reads each unit's neighbours, so it has values only for"
                " the fitted table. Compute it as a column, for the new rows too."
            )
        columns = {symbol: self._variable(symbol, table) for symbol in side.symbols}
        frame = pd.DataFrame(columns, range(len(table)))
        with explained(self.text, table):
            matrix = side.apply(frame.dropna())
        return matrix.reindex(frame.index).set_axis(table.index)

    def _variable(self, symbol: str, table: pd.DataFrame) -> pd.Series:
        """A variable for new rows, in the spelling and the coordinates of the fit."""
        label, fitted = self.labels[symbol], self.variables[symbol]
        is_geometry = fitted.dtype == "geometry"
        if is_geometry and label not in table.columns:
            label = "geometry"
        if label not in names_in(table):
            known = self.variables.index
            rows = positions_in(known, table.index) if known.is_unique else None
            if symbol not in self.outside or rows is None or (rows < 0).any():
                raise ValueError(
                    f"The table lacks {label!r}, which the formula reads. Give it the"
                    f" columns {some(self.labels.values(), 20)}."
                )
            return fitted.iloc[rows].reset_index(drop=True)
        column = column_of(table, label)
        if is_geometry and column.dtype == "geometry":
            source, target = column.array.crs, fitted.array.crs
            if source is not None and target is not None:
                return pd.Series(column.array.to_crs(target))
        if not is_text(column) and not isinstance(column.dtype, pd.CategoricalDtype):
            return column
        if fitted.dtype.kind == "M":
            text = column.astype(object).set_axis(table.index).rename(label)
            return new_dates(text, self.date_texts.get(symbol, fitted)).set_axis(
                column.index
            )
        return new_labels(column, fitted) if fitted.dtype.kind == "O" else column

    def shared(self) -> dict[str, list[str]]:
        """The regressors of each variable that no one coefficient describes."""
        spec, found, spread = self.side.spec, {}, set()
        for symbol in self.side.symbols:
            users = {n for n, own in self.side.factors.items() if symbol in own.symbols}
            terms, is_smooth = [], True
            for term, _, names in spec.structure:
                if own := [part for part in term.factors if part.expr in users]:
                    terms.append(names)
                    is_smooth &= not any(part in spec.factor_contrasts for part in own)
            found[symbol] = names = [name for own in terms for name in own]
            in_offset = self.offsets is not None and symbol in self.offsets.symbols
            if len(terms) > 1 or in_offset or (is_smooth and len(names) > 1):
                spread.update(names)
        # In a + a:b, the regressor that b has to itself is part of a too.
        return {
            symbol: own for symbol, own in found.items() if spread.intersection(own)
        }

    def slopes(self, symbol: str, units: pd.Index) -> pd.DataFrame | None:
        """Each regressor's derivative in a variable, and last that of the offset.

        There is a row for each unit. None if the variable has no derivative: for a
        category, a step, or code that mixes the units.
        """
        rows = self.variables.iloc[positions_in(self.variables.index, units)]
        rows = rows.reset_index(drop=True)
        x = numbers(as_plain(rows[symbol]))
        if x.dtype != float:
            return None
        step = 1e-5 * (np.minimum(x, x.std()) if x.min() > 0 else x.std())

        def columns_at(values: pd.Series) -> pd.DataFrame:
            moved = rows.assign(**{symbol: values})
            offset = (
                sum_of_offsets(self.offsets.apply(moved)) if self.offsets else 0 * x
            )
            return pd.concat(
                [self.side.apply(moved)[self.names], offset], axis=1, ignore_index=True
            )

        def difference(step: Any) -> pd.DataFrame:
            # A spline has no values beyond the data.
            high, low = ((x + h).clip(x.min(), x.max()) for h in (step, -step))
            return (columns_at(high) - columns_at(low)).div(high - low, axis=0)

        try:
            with np.errstate(all="ignore"):
                slopes = difference(step)
                uneven = np.random.default_rng(0).uniform(2, 4, len(x))
                gap = (difference(step * uneven) - slopes).abs().mean(skipna=False)
        except (
            Exception
        ):  # the code needs the variable's own type, or the fitted values
            return None
        return slopes if (gap <= 1e-4 * slopes.abs().mean()).all() else None


def _for_rows(matrix: Any, rows: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(matrix).astype(float)
    return frame.reindex(range(len(rows))).set_axis(rows.index)


def sum_of_offsets(offsets: pd.DataFrame) -> pd.Series:
    return offsets.sum(axis=1, skipna=False).rename(" + ".join(offsets.columns))
