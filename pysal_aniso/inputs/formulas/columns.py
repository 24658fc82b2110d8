"""Terms as columns, by formulaic: for the fitted rows, and then for new ones.

Code is judged by running it on the rows in another order, and on some of them. If it
depends on their order, as ``x.cumsum()`` does, it is refused. If it depends on which
rows there are, as ``x.rank()`` does, it can be fitted, and is refused for other rows.
"""

import ast
import pickle
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso._warnings import Message
from pysal_aniso.inputs.labels import positions_in

from .functions import FUNCTIONS, Guarded, as_classes, as_plain, numbers
from .syntax import AS_CLASS, SYMBOL, FormulaError, Term, shown, symbols_in

Unseen = dict[str, list[Hashable]]  # by variable, the classes that the fit lacked

_AS_IT_IS = rf"{SYMBOL}|_response\({SYMBOL}\)|{AS_CLASS}\)"  # code that needs no check
_MOST_CLASSES = 2000  # each is a dense column
_ROUNDING = 1e-7  # of a column's spread; sums in another order differ by far less
_FEWEST = 5  # rows in a trial; on fewer, ordinary code fails or warns


class Columns:
    """Some terms. ``rows`` have a column for each symbol, and no missing values.

    ``scope`` has the caller's names, and ``typed`` says how each symbol was written.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        scope: Mapping[str, object],
        typed: Mapping[str, str],
        constant: bool = False,
    ) -> None:
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser import types

        self.terms, self.typed, guard = terms, typed, Guarded()
        codes = dict.fromkeys(chain(*terms))
        self.symbols, self._scope = symbols_in(*codes), _needed(codes, scope)
        factors = {
            code: types.Factor(guard.factor(code), eval_method="python")
            for code in codes
        }
        self._codes = {factor.expr: code for code, factor in factors.items()}
        one = types.Term([types.Factor("1", eval_method="literal")])
        products = [types.Term(factors[code] for code in term) for term in terms]
        self._spec = ModelSpec(SimpleFormula([one] * constant + products))
        self.parts = guard.parts
        # What the fit learns, beside the state that formulaic keeps.
        self.single_values: dict[int, object] = {}  # such as x.mean()
        self.levels: dict[int, pd.Index] = {}
        self.conditions: set[str] = set()  # the factors that are True or False
        # By column: the code of its term's factors, and each with its suffix.
        self.term_of: dict[str, set[str]] = {}
        self.factors_of: dict[str, list[tuple[str, str]]] = {}
        self._probes: list[_Probe] = []

    def fit(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The columns, without the constant; NaN where the code gives no value."""
        matrix = self.evaluate(rows)
        self._probes = [
            _Probe(Columns([(code,)], self._scope, self.typed), rows)
            for code in self._codes.values()
            if not re.fullmatch(_AS_IT_IS, code)
        ]
        return matrix

    def apply(self, rows: pd.DataFrame, unseen: Unseen | None = None) -> pd.DataFrame:
        """The same for other rows, each as if it came alone.

        A class that the fit has not seen is an error, unless ``unseen`` collects them.
        """
        for probe in self._probes:
            probe.require_values_for(rows)
        found: Unseen = {} if unseen is None else unseen
        matrix = self.evaluate(rows, found)
        if found and unseen is None:
            name, classes = found.popitem()
            raise ValueError(
                f"{name} has categories that the fit has not seen, {some(classes)}, so"
                " they have no coefficient"
            )
        return matrix

    def evaluate(
        self, rows: pd.DataFrame, unseen: Unseen | None = None, recheck: bool = False
    ) -> pd.DataFrame:
        """The unchecked columns. The first call learns from its rows."""
        if not len(rows):
            return pd.DataFrame(index=rows.index, columns=[*self.term_of], dtype=float)
        run = _Run(self, rows, {} if unseen is None else unseen, recheck)
        blank = pd.DataFrame(index=range(len(rows)))
        with np.errstate(all="ignore"):
            matrix = self._spec.get_model_matrix(blank, run.context(self._scope))
        if self._spec.structure is None:
            self._spec = matrix.model_spec
            self._name_columns()
        frame = pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")
        frame = frame.astype(float).reindex(blank.index).set_axis(rows.index)
        return frame.set_axis(list(self.term_of), axis=1)

    def _name_columns(self) -> None:
        """formulaic joins the code of each factor, and a suffix such as "[T.sand]"."""
        pattern = f"(?:^|:)({'|'.join(map(re.escape, self._codes))})"
        for term, _, names in self._spec.structure or ():
            for pieces in (re.split(pattern, n) for n in names if n != "Intercept"):
                codes = [self._codes[own] for own in pieces[1::2]]
                factors = list(zip(codes, pieces[2::2]))
                name = ":".join(shown(code, self.typed) + end for code, end in factors)
                if name in self.term_of:
                    raise ValueError(f"two of its terms are named {name!r}")
                self.factors_of[name] = factors
                self.term_of[name] = {self._codes[own.expr] for own in term.factors}

    def names_of(self, terms: Sequence[Term]) -> list[str]:
        """The columns that some of the terms gave."""
        return [
            n for term in terms for n, own in self.term_of.items() if own == {*term}
        ]

    def classes_of(self, code: str) -> list[str]:
        """The classes of a factor, in their order; none if it is a number."""
        states = self._spec.factor_contrasts.items()
        found = (state for own, state in states if self._codes[own.expr] == code)
        return [str(level) for state in found for level in state.levels]

    def __getstate__(self) -> dict[str, object]:
        """A fit can be pickled even if its formula calls a module or a lambda."""
        scope = {}
        for name, value in self._scope.items():
            with suppress(Exception):
                scope[name] = pickle.loads(pickle.dumps(value))
        return vars(self) | {"_scope": scope}


def _needed(codes: Iterable[str], scope: Mapping[str, object]) -> dict[str, object]:
    """What the code reads of the caller's scope. Only a function hides a function."""
    nodes = [node for code in codes for node in ast.walk(ast.parse(code))]
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    return {
        node.id: scope[node.id]
        for node in nodes
        if isinstance(node, ast.Name)
        and node.id in scope
        and (node not in functions or callable(scope[node.id]))
    }


class _Run:
    """The functions of ``Guarded`` that keep to what the fit learnt, for some rows."""

    def __init__(
        self, owner: Columns, rows: pd.DataFrame, unseen: Unseen, recheck: bool
    ) -> None:
        self.owner, self.rows, self.unseen, self.recheck = owner, rows, unseen, recheck

    def context(self, scope: Mapping[str, object]) -> dict[str, object]:
        from formulaic.transforms import TRANSFORMS

        names = {symbol: as_plain(self.rows[symbol]) for symbol in self.owner.symbols}
        context = {**TRANSFORMS, **FUNCTIONS, **scope, **names}
        return context | {
            "_factor": self.factor,
            "_classes": self.classes,
            "_learnt": self.learnt,
            "_inner": lambda key: eval(self.owner.parts[key], context),
        }

    def learnt(self, key: int, value: object) -> object:
        """A single value, such as a mean, is that of the fitted rows."""
        if not isinstance(value, int | float | str | np.generic | date | timedelta):
            return value
        known = self.owner.single_values.setdefault(key, value)
        # A mean may differ in its last digit, which must not tip x > x.mean().
        if self.recheck and isinstance(known, float) and isinstance(value, float):
            return known if np.isclose(known, value, 1e-9, 1e-12) else value
        return value if self.recheck else known

    def classes(self, key: int, values: ArrayLike) -> pd.Series:
        column, levels = as_classes(values), self.owner.levels
        name = shown(self.owner.parts[key], self.owner.typed)
        if key not in levels:
            used = column.astype("category").cat.remove_unused_categories()
            levels[key] = used.cat.categories
            if len(levels[key]) > _MOST_CLASSES:
                raise FormulaError(
                    f"{name} has {len(levels[key]):,} classes, and a formula takes at"
                    f" most {_MOST_CLASSES:,}. Merge them into larger groups."
                )
        codes = positions_in(levels[key], pd.Index(column))
        if new := column[codes < 0].dropna().unique().tolist():
            self.unseen[name] = list(dict.fromkeys(self.unseen.get(name, []) + new))
        return pd.Series(pd.Categorical.from_codes(codes, levels[key]))

    def factor(self, key: int, value: ArrayLike) -> object:
        """A factor's value as formulaic is to read it: floats, or classes."""
        from formulaic import FactorValues

        code, count = self.owner.parts[key], len(self.rows)
        if isinstance(value, FactorValues):
            return value
        if np.shape(value)[:1] != (count,):
            name = shown(code, self.owner.typed)
            raise ValueError(f"{name} must give one value for each of the {count} rows")
        if np.ndim(value) > 1:
            return dict(pd.DataFrame(value).reset_index(drop=True).astype(float))
        column = as_plain(pd.Series(value))
        if column.dtype == bool:
            self.owner.conditions.add(code)
        if key in self.owner.levels or (amounts := numbers(column)).dtype != float:
            return self.classes(key, column)
        return amounts


class _Probe:
    """One factor by itself, to learn what it does with the other rows."""

    def __init__(self, factor: Columns, rows: pd.DataFrame) -> None:
        self.factor, self.rows = factor, rows[factor.symbols]
        self.name = shown(factor.terms[0][0], factor.typed).removeprefix("_response")
        whole = factor.evaluate(self.rows).to_numpy()
        # Only the reversed order is sure to swap every pair of ties.
        for order in _shuffled(len(rows)), np.arange(len(rows))[::-1]:
            if not self._agrees(whole, order, recheck=True):
                fact = (
                    f"{self.name} depends on the order of the rows, so sorting the"
                    " table would change the fit."
                )
                remedy = (
                    "Compute it as a column of the table first. In a panel, lag(x) and"
                    " diff(x) give earlier periods."
                )
                raise FormulaError(Message(fact, remedy))

    def _agrees(
        self, whole: np.ndarray, rows: np.ndarray, recheck: bool
    ) -> bool | None:
        """Whether some rows get the values that they had. None if the code fails."""
        try:
            found = self.factor.evaluate(self.rows.iloc[rows], recheck=recheck)
        except Exception:  # the user's code can raise anything
            return None
        spread = np.ma.masked_invalid(whole).std(axis=0).filled(0)
        slack = _ROUNDING * spread
        return bool(np.isclose(found, whole[rows], 1e-12, slack, equal_nan=True).all())

    def require_values_for(self, rows: pd.DataFrame) -> None:
        if self._mixes_rows and not all(
            as_plain(rows[symbol]).equals(as_plain(own))
            for symbol, own in self.rows.items()
        ):
            raise FormulaError(
                f"{self.name} is computed from all the fitted rows together, so it has"
                " no value for other rows. Write it so that each row needs only its own"
                " values, as with scale(x) or pd.cut(x, [0, 10, 20]). Or compute it as"
                " a column, for the fitted and the new rows at once."
            )

    @cached_property
    def _mixes_rows(self) -> bool:
        whole = self.factor.evaluate(self.rows).to_numpy()
        return any(self._agrees(whole, own, False) is False for own in self._subsets())

    def _subsets(self) -> Iterator[np.ndarray]:
        """Positions of some fitted rows: random, repeated, extreme, and by class."""
        order, third = _shuffled(len(self.rows)), max(len(self.rows) // 3, _FEWEST)
        yield from (order[:third], np.append(order, order[:third]), order[-_FEWEST:])
        for _, column in self.rows.items():
            if column.dtype.kind in "iufM":
                ranked = column.array.argsort()
                yield from (ranked[:third], ranked[-third:])
            elif column.dtype != "geometry":
                codes = pd.factorize(column)[0]
                yield from map(np.flatnonzero, (codes == 0, codes > 0))


def _shuffled(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)
