"""Terms as columns, by formulaic: for the fitted rows, and then for new ones."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import chain

import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.inputs.labels import positions_in

from .factors import Factor, Values, as_numbers
from .functions import as_factor
from .syntax import FormulaError, Term, shown, symbols_in, unwrapped

Unseen = dict[str, list[Hashable]]  # by variable, the classes that the fit lacked

_MOST_CLASSES = 2000  # each is a dense column


class Columns:
    """Some terms, learnt from the rows. The other arguments are those of a Factor."""

    def __init__(
        self,
        terms: Sequence[Term],
        rows: pd.DataFrame,
        scope: Mapping[str, object],
        typed: Mapping[str, str],
        constant: bool = False,
    ) -> None:
        from formulaic import ModelSpec

        codes = dict.fromkeys(chain(*terms))
        self.terms, self.typed, self.symbols = terms, typed, symbols_in(*codes)
        self.factors = {code: Factor(code, rows, scope, typed) for code in codes}
        self.levels = {
            code: _levels(own)
            for code, own in self.factors.items()
            if as_numbers(own.fitted) is None
        }
        self._keys = {code: f"_factor{at}_" for at, code in enumerate(codes)}
        products = [":".join(map(self._keys.__getitem__, term)) for term in terms]
        self._spec = ModelSpec(" + ".join([str(int(constant)), *products]))
        # By column: the code of its term's factors, and each with its suffix.
        self.term_of: dict[str, set[str]] = {}
        self.factors_of: dict[str, list[tuple[str, str]]] = {}

    def fit(self, index: pd.Index) -> pd.DataFrame:
        """The columns, without the constant; NaN where the code gives no value."""
        fitted = {code: own.fitted for code, own in self.factors.items()}
        return self._matrix(fitted, index, {})

    def apply(self, rows: pd.DataFrame, unseen: Unseen | None = None) -> pd.DataFrame:
        """The same for other rows.

        A class that the fit has not seen is an error, unless ``unseen`` collects them.
        """
        if not len(rows):
            return pd.DataFrame(index=rows.index, columns=[*self.term_of], dtype=float)
        values = {code: own.apply(rows) for code, own in self.factors.items()}
        found: Unseen = {} if unseen is None else unseen
        matrix = self._matrix(values, rows.index, found)
        if found and unseen is None:
            name, classes = found.popitem()
            raise ValueError(
                f"{name} has categories that the fit has not seen, {some(classes)}, so"
                " they have no coefficient"
            )
        return matrix

    def _matrix(
        self, values: dict[str, Values], index: pd.Index, unseen: Unseen
    ) -> pd.DataFrame:
        blank = pd.DataFrame(index=range(len(index)))
        context = {
            self._keys[code]: self._encodable(code, own, unseen)
            for code, own in values.items()
        }
        matrix = self._spec.get_model_matrix(blank, context)
        if self._spec.structure is None:
            self._spec = matrix.model_spec
            self._name_columns()
        frame = pd.DataFrame(matrix).drop(columns="Intercept", errors="ignore")
        frame = frame.astype(float).reindex(blank.index).set_axis(index)
        return frame.set_axis(list(self.term_of), axis=1)

    def _encodable(self, code: str, values: Values, unseen: Unseen) -> object:
        from formulaic.transforms import C

        if code not in self.levels:
            return dict(values) if values.ndim == 2 else as_numbers(values)
        places = positions_in(self.levels[code], pd.Index(values))
        if new := values[places < 0].dropna().unique().tolist():
            name = shown(unwrapped(code), self.typed)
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
                    raise ValueError(f"two of its terms are named {name!r}")
                self.factors_of[name] = factors
                self.term_of[name] = {codes[own.expr] for own in term.factors}

    def names_of(self, terms: Sequence[Term]) -> list[str]:
        """The columns that some of the terms gave."""
        return [
            n for term in terms for n, own in self.term_of.items() if own == {*term}
        ]


def _levels(factor: Factor) -> pd.Index:
    levels = as_factor(factor.fitted).cat.remove_unused_categories().cat.categories
    if len(levels) > _MOST_CLASSES:
        raise FormulaError(
            f"{factor.name} has {len(levels):,} classes, and a formula takes at most"
            f" {_MOST_CLASSES:,}. Merge them into larger groups."
        )
    return levels
