"""Terms as columns, by formulaic: for the fitted rows, and then for new ones.

Code is judged by running it. If it depends on the order of the rows, as ``x.cumsum()``
does, it is refused. New rows are run together with the fitted ones, and are refused if
that changes any value, as it does under ``x.rank()``.
"""

import ast
import inspect
import pickle
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import chain
from math import prod
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._limits import TooLargeError, require_memory
from pysal_aniso._warnings import Message
from pysal_aniso.inputs.labels import positions_in

from .functions import FUNCTIONS, Guarded, as_factor, as_plain, numbers
from .source import Source
from .syntax import AS_CLASS, SYMBOL, FormulaError, Term, shown, symbols_in, unwrapped

Values: TypeAlias = pd.Series | pd.DataFrame  # floats or classes; or columns of floats
Unseen = dict[str, list[Hashable]]  # by variable, the classes that the fit lacked

_ROUNDING = 1e-7  # of a column's spread; sums in another order differ by far less
_REMEDIES = {  # by what Python's error says
    "truth value": "Write (a > 0) & (b > 0) for and, and pmax(a, b) for max.",
    "Point geom": "For polygons, write geometry.centroid.x and geometry.centroid.y.",
}


class Factor:
    """One factor of a term. ``rows`` have a column for each symbol, and no gaps."""

    def __init__(self, code: str, rows: pd.DataFrame, source: Source) -> None:
        self.name, self._rows = shown(code, source.typed), rows[symbols_in(code)]
        self._scope = source.scope_of(code)
        self._code = ast.unparse(Guarded().visit(ast.parse(code)))
        self._advice = f"The columns are {some(source.data.columns, 20)}."
        self._state: dict = {}  # formulaic's, for scale, poly and the like
        self._single_values: dict[int, object] = {}  # such as x.mean()
        self.contrasts: object = None  # as in C(soil, contr.sum)
        self.fitted = self._run(self._rows)
        self._is_column = bool(re.fullmatch(rf"{SYMBOL}|{AS_CLASS}\)", code))
        shuffled = np.random.default_rng(0).permutation(len(rows))
        # Only the reversed order is sure to swap every pair of ties.
        for order in () if self._is_column else (shuffled, np.arange(len(rows))[::-1]):
            again = self._run(self._rows.iloc[order], relearn=True)
            if not _agree(again, self.fitted.iloc[order]):
                raise FormulaError(
                    f"{self.name} depends on the order of the rows, so sorting the"
                    " table would change the fit. Compute it as a column of the table"
                    " first. In a panel, lag(x) and diff(x) give earlier periods."
                )

    def apply(self, rows: pd.DataFrame) -> Values:
        """The values of other rows, each as if it came alone."""
        old, rows = self._rows, rows[self._rows.columns]
        if self._is_column:
            return self._run(rows)
        if all(as_plain(rows[symbol]).equals(as_plain(old[symbol])) for symbol in old):
            return self.fitted
        old = old.astype(dict(rows.select_dtypes("category").dtypes))
        both, fewer = (self._run(pd.concat([old, own])) for own in (rows, rows[::2]))
        before, new = both[: len(old)], both[len(old) :]
        if not (_agree(before, self.fitted) and _agree(fewer[len(old) :], new[::2])):
            raise FormulaError(
                f"{self.name} is computed from all the fitted rows together, so it has"
                " no value for other rows. Write it so that each row needs only its own"
                " values, as with scale(x) or pd.cut(x, [0, 10, 20]). Or compute it as"
                " a column, for the fitted and the new rows at once."
            )
        return new.reset_index(drop=True)

    def _run(self, rows: pd.DataFrame, relearn: bool = False) -> Values:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.cast import as_columns
        from formulaic.utils.stateful_transforms import stateful_eval

        def learnt(key: int, value: object) -> object:
            if not isinstance(value, int | float | str | np.generic | date | timedelta):
                return value
            known = self._single_values.setdefault(key, value)
            # A mean may differ in its last digit, which must not tip x > x.mean().
            if relearn and isinstance(known, float) and isinstance(value, float):
                return known if np.isclose(known, value, 1e-9, 1e-12) else value
            return value if relearn else known

        def coded(
            x: pd.Series, contrasts: object = None, *, levels: list | None = None
        ) -> pd.Series:
            if inspect.isfunction(contrasts):  # R's short names are functions here
                raise TypeError("give the contrasts' full name, such as contr.sum")
            self.contrasts = contrasts
            return as_factor(x, levels)

        names = {**TRANSFORMS, **FUNCTIONS, "C": coded}
        names.pop("hashed", None)  # its classes would be taken for amounts
        names |= self._scope
        names |= {str(symbol): as_plain(column) for symbol, column in rows.items()}
        names |= {"_learnt": learnt, "_inner": lambda code: eval(code, names)}
        try:
            with np.errstate(all="ignore"):
                value = stateful_eval(self._code, names, None, self._state, None)
            if isinstance(value, dict) or np.ndim(value) == 2:
                value = pd.DataFrame(dict(as_columns(value))).astype(float)
            if np.shape(value)[:1] != (len(rows),):
                raise ValueError("it must give one value for each row")
        except Exception as error:  # the user's code can raise anything
            cause = re.sub(SYMBOL, "...", str(error).partition("\n")[0].rstrip("."))
            fact = f"Cannot evaluate {self.name} in the formula: {cause}."
            known = [
                Message(fact, own) for key, own in _REMEDIES.items() if key in cause
            ]
            message = known[0] if known else Message(fact, self._advice, "columns")
            raise FormulaError(message) from error
        if np.ndim(value) == 2:
            return value.reset_index(drop=True)
        return as_plain(pd.Series(value))

    def __getstate__(self) -> dict[str, object]:
        """A fit can be pickled even if its formula calls a module or a lambda."""
        scope = {}
        for name, value in self._scope.items():
            with suppress(Exception):
                scope[name] = pickle.loads(pickle.dumps(value))
        return vars(self) | {"_scope": scope}


class Columns:
    """Some terms, learnt from the rows. The constant is the term without factors."""

    def __init__(
        self, terms: Sequence[Term], rows: pd.DataFrame, source: Source
    ) -> None:
        from formulaic import ModelSpec

        codes = dict.fromkeys(chain(*terms))
        self.terms, self.typed, self.symbols = terms, source.typed, symbols_in(*codes)
        self.factors = {code: Factor(code, rows, source) for code in codes}
        self.levels = {
            code: as_factor(own.fitted).cat.remove_unused_categories().cat.categories
            for code, own in self.factors.items()
            if as_numbers(own.fitted) is None
        }
        self._keys = {code: f"_factor{at}_" for at, code in enumerate(codes)}
        products = [":".join(map(self._keys.__getitem__, t)) or "1" for t in terms]
        self._spec = ModelSpec(" + ".join(["0", *products]))
        # By column: the code of its term's factors, and each with its suffix.
        self.term_of: dict[str, set[str]] = {}
        self.factors_of: dict[str, list[tuple[str, str]]] = {}

    def fit(self, index: pd.Index, most_classes: int) -> pd.DataFrame:
        """The columns, without the constant; NaN where the code gives no value."""
        width, remedy = 0, "Merge classes into larger groups."
        for term in self.terms:
            count = prod(len(self.levels[code]) for code in term if code in self.levels)
            if count > most_classes:
                name = ":".join(self.factors[code].name for code in term)
                raise TooLargeError(
                    f"{name} has {count:,} classes, and the limit here is"
                    f" {most_classes:,}. {remedy}"
                )
            width += count
        work = f"The formula has about {width:,} columns for {len(index):,} rows"
        require_memory(24.0 * width * len(index), work, remedy)  # three copies
        fitted = {code: own.fitted for code, own in self.factors.items()}
        return self._matrix(fitted, index, None)

    def apply(self, rows: pd.DataFrame, unseen: Unseen | None = None) -> pd.DataFrame:
        """The same for other rows. A new class is an error, or goes into ``unseen``."""
        if not len(rows):
            return pd.DataFrame(index=rows.index, columns=[*self.term_of], dtype=float)
        values = {code: own.apply(rows) for code, own in self.factors.items()}
        return self._matrix(values, rows.index, unseen)

    def names_of(self, terms: Sequence[Term]) -> list[str]:
        """The columns that some of the terms gave."""
        return [n for t in terms for n, own in self.term_of.items() if own == set(t)]

    def _matrix(
        self, values: dict[str, Values], index: pd.Index, unseen: Unseen | None
    ) -> pd.DataFrame:
        blank = pd.DataFrame(index=range(len(index)))
        context = {self._keys[c]: self._encodable(c, values[c], unseen) for c in values}
        matrix = self._spec.get_model_matrix(blank, context)
        if self._spec.structure is None:
            self._spec = matrix.model_spec
            self._name_columns()
        frame = pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")
        frame = frame.astype(float).reindex(blank.index).set_axis(index)
        return frame.set_axis(list(self.term_of), axis=1)

    def _encodable(self, code: str, values: Values, unseen: Unseen | None) -> object:
        from formulaic.transforms import C

        if code not in self.levels:
            return dict(values) if values.ndim == 2 else as_numbers(values)
        places = positions_in(self.levels[code], pd.Index(values))
        if new := values[places < 0].dropna().unique().tolist():
            name = shown(unwrapped(code), self.typed)
            if unseen is None:
                raise ValueError(
                    f"{name} has categories that the fit has not seen, {some(new)}, so"
                    " they have no coefficient."
                )
            unseen[name] = list(dict.fromkeys(unseen.get(name, []) + new))
        classes = pd.Series(pd.Categorical.from_codes(places, self.levels[code]))
        contrasts = self.factors[code].contrasts
        return classes if contrasts is None else C(classes, contrasts)

    def _name_columns(self) -> None:
        """formulaic joins the key of each factor, and a suffix such as "[T.sand]"."""
        codes = {key: code for code, key in self._keys.items()}
        for term, _, names in self._spec.structure or ():
            for joined in (name for name in names if name != "Intercept"):
                pieces = re.split(r"(?:^|:)(_factor\d+_)", joined)
                factors = list(zip(map(codes.__getitem__, pieces[1::2]), pieces[2::2]))
                name = ":".join(self.factors[code].name + end for code, end in factors)
                if name in self.term_of:
                    raise ValueError(f"Two terms of the formula are named {name!r}.")
                self.factors_of[name] = factors
                self.term_of[name] = {codes[own.expr] for own in term.factors}


def as_numbers(values: Values) -> Values | None:
    """Floats, with times as days; None if the values are classes."""
    if values.ndim == 2:
        return values
    return amounts if (amounts := numbers(values)).dtype == float else None


def _agree(one: Values, other: Values) -> bool:
    if one.shape != other.shape:
        return False
    found, expected = as_numbers(one), as_numbers(other)
    if found is None or expected is None:
        return as_plain(one).astype(object).equals(as_plain(other).astype(object))
    slack = _ROUNDING * np.ma.masked_invalid(expected).std(axis=0)
    return np.allclose(found, expected, 1e-12, np.ma.filled(slack, 0), equal_nan=True)
