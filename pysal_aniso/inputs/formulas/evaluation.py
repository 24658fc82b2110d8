"""A formula and a DataFrame as the variables of a fit."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso.geometry.new_places import OTHER_PACKAGES
from pysal_aniso.inputs.labels import positions_in
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.panels import LongRows
from pysal_aniso.inputs.ratios import find_empty, find_ratio

from .columns import Columns
from .fitted import FittedFormula, explained, sum_of_offsets
from .instruments import (
    is_among,
    require_exogenous,
    require_instruments,
    with_endogenous_terms,
)
from .periods import OtherPeriods
from .source import Source, names_in
from .syntax import FormulaError, Syntax, Term, parse, read_response, shown, symbols_in

_KEY = "pysal_aniso.formula"


@dataclass(frozen=True, eq=False, kw_only=True)
class Variables:
    """One row for each row of the data; NaN where a value is missing."""

    y: pd.Series  # the successes, under cbind(yes, no)
    x: pd.DataFrame  # the exogenous regressors, without the constant
    constant: bool = True
    formula: FittedFormula | None = None  # None if y and x were given as they are
    offset: pd.Series | None = None  # the sum of the offset(...) terms
    trials: pd.Series | None = None  # yes + no, under cbind(yes, no)
    yend: pd.DataFrame | None = None
    q: pd.DataFrame | None = None
    # The rows of the periods, such as the first, that lags use up.
    lacks_lags: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))


def formula_arguments(
    formula: str, data: pd.DataFrame, options: dict[str, Any]
) -> tuple[Variables, dict[str, Any]]:
    """What ``from_formula`` passes to a constructor: y and x, and all its options."""
    refuse_case_weights(options)
    yend, q = (_listed_terms(options.get(role)) for role in ("yend", "q"))
    missing, family = options.get("missing", "raise"), options.get("family", "gaussian")
    codes = options.get("missing_codes", "auto")
    variables = evaluate_formula(
        formula, data, missing, family, yend=yend, q=q, missing_codes=codes
    )
    if options.get("constant", variables.constant) != variables.constant:
        raise ValueError(
            "The formula decides the constant: write '- 1' in it to have none."
        )
    options = {**options, "constant": variables.constant}
    for name, value in ("offset", variables.offset), ("trials", variables.trials):
        given = options.get(name)
        if isinstance(given, str) or (given is not None and value is not None):
            example = "y ~ x + offset(log(people))"
            if name == "trials":
                example = "cbind(yes, total - yes) ~ x"
            raise ValueError(
                f"Give the {name} once: in the formula, as in {example!r}, or as an"
                f" array in {name}=."
            )
        if value is not None:
            options[name] = value
    if yend:
        options["yend"] = variables.yend
    elif options.get("yend") is not None:
        assert variables.formula is not None
        require_exogenous(variables.formula, options["yend"])
    if q:
        options["q"] = variables.q
    return variables, options


def refuse_case_weights(options: dict[str, Any]) -> None:
    if "weights" in options:
        raise TypeError(
            "There are no case weights: weights= is not supported, and the spatial"
            " weights are w. For rates among unequal populations, model the counts:"
            " ML_CAR.from_formula('cases ~ x + offset(log(people))', data, w,"
            ' family="poisson"). For a share, pass family="binomial" and trials=. For'
            " other unequal variances, use GM_Lag or GMM_Error."
        )


def evaluate_formula(
    formula: str,
    data: pd.DataFrame,
    missing: str = "raise",
    family: str = "gaussian",
    *,
    panel: LongRows | None = None,
    yend: Sequence[str] = (),
    q: Sequence[str] = (),
    missing_codes: MissingCodes = "auto",
) -> Variables:
    """Evaluate ``y ~ x1 + x2``, with the caller's own names in scope.

    ``cbind(yes, no)`` on the left is refused unless ``family`` is "binomial". With a
    ``panel``, the results are labelled by its keys, and ``lag`` and ``diff`` work.
    ``yend`` and ``q`` list columns or terms.
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    plain = [label for label, kind in data.dtypes.items() if kind.name != "geometry"]
    syntax, moved = with_endogenous_terms(
        parse(formula, names_in(data), plain, yend, q)
    )
    if len(syntax.left) > 1 and family != "binomial":
        raise ValueError(
            "cbind(...) gives successes and failures, which need a binomial family. For"
            f" areas, call ML_CAR.from_formula({formula!r}, data, w,"
            ' family="binomial"). For points, call'
            f' ML_Matern.from_formula({formula!r}, data, family="binomial"). For'
            f" cokriging {OTHER_PACKAGES}."
        )
    reading = _Reading(syntax, data, panel, missing, missing_codes)
    source = reading.source
    left = [reading.response(code) for code in syntax.left]
    # Terms are encoded together, so that none repeats what the others span.
    side, columns = reading.columns(syntax.right + syntax.endogenous, syntax.constant)
    _require_margins(side, syntax.constant)
    endogenous = side.names_of(side.terms[len(syntax.right) :])
    x = columns.drop(columns=endogenous)
    offsets = offset = instruments = None
    if syntax.offsets:
        offsets, parts = reading.columns(syntax.offsets)
        offset = sum_of_offsets(parts)
    if q:
        excluded = [t for t in syntax.instruments if not is_among(t, syntax.right)]
        both, instruments = reading.columns(syntax.right + excluded, syntax.constant)
        instruments = instruments[both.names_of(both.terms[len(syntax.right) :])]
    if moved:
        require_instruments(endogenous, instruments)

    y, trials = left[0], (left[0] + left[1]).rename("trials") if left[1:] else None
    if family != "gaussian" and missing == "drop":
        empty, of_empty = find_empty(y, offset, trials, source.index)
        source.cautions += of_empty
        for part in y, x, offset, trials:
            if part is not None:
                part.iloc[empty] = np.nan
    of_y = reading.periods.behind(reading.codes[syntax.left[0]])
    lags = {lag for lag, own in reading.periods.origins.items() if of_y <= own}
    symbols = symbols_in(*side.symbols, *(offsets.symbols if offsets else []))
    x.attrs[_KEY] = learnt = FittedFormula(
        text=formula,
        response=read_response(formula, names_in(data)),
        right_text=syntax.right_text,
        side=side,
        offsets=offsets,
        names=[*x.columns, *endogenous],
        endogenous=len(endogenous),
        variables=reading.frame[symbols].set_axis(source.index),
        is_fitted=reading.is_fitted,
        labels={symbol: source.labels[symbol] for symbol in symbols},
        outside=source.outside,
        date_texts=source.date_texts,
        past_y=side.names_of([t for t in side.terms if lags & set(symbols_in(*t))]),
        cautions=moved + source.cautions,
        ratio=find_ratio(y.to_numpy(), data) if family == "gaussian" else None,
    )
    return Variables(
        y=y,
        x=x,
        constant=syntax.constant,
        formula=learnt,
        offset=offset,
        trials=trials,
        yend=columns[endogenous] if yend else None,
        q=instruments,
        lacks_lags=reading.lacks_lags,
    )


class _Reading:
    """A formula's variables in one table, and the columns that its terms give."""

    def __init__(
        self,
        syntax: Syntax,
        data: pd.DataFrame,
        panel: LongRows | None,
        missing: str,
        missing_codes: MissingCodes,
    ) -> None:
        self.explained = partial(explained, syntax.text, data)
        self.source = Source(data, data.index if panel is None else panel.keys, syntax)
        self.periods = OtherPeriods(self.source, panel)
        terms = syntax.right + syntax.offsets + syntax.endogenous + syntax.instruments
        self.codes = {code: code for code in chain(syntax.left, *terms)}
        self._rewrite(self.source)
        self.source.read(list(self.codes.values()), missing_codes, missing)
        self._rewrite(self.periods)
        self.lacks_lags = self.periods.unusable()
        self.frame = self.source.frame(symbols_in(*self.codes.values()))
        self.is_fitted = self._complete_rows(missing)

    def _rewrite(self, transformer: ast.NodeTransformer) -> None:
        with self.explained():
            for typed, code in self.codes.items():
                self.codes[typed] = ast.unparse(transformer.visit(ast.parse(code)))

    def _complete_rows(self, missing: str) -> np.ndarray:
        gaps = self.frame.isna().rename(columns=self.source.labels)
        gaps[self.lacks_lags] = False
        incomplete, columns = gaps.any(axis=1).to_numpy(), gaps.columns[gaps.any()]
        if incomplete.any() and missing != "drop":
            rows = self.source.index[incomplete]
            raise ValueError(
                f"data has missing values (NaN) in rows {some(rows)} of columns"
                f" {some(columns)}. Fill them, or pass missing='drop'."
            )
        if (incomplete | self.lacks_lags).all():
            raise ValueError(
                "data has no row with a value for every column of the formula. Look at "
                f"the gaps in {some(columns)}."
            )
        return ~(incomplete | self.lacks_lags)

    def response(self, typed: str) -> pd.Series:
        code, source = self.codes[typed], self.source
        columns = Columns([(f"_response({code})",)], source.scope, source.typed)
        with self.explained():
            y = columns.fit(self.frame[self.is_fitted]).iloc[:, 0]
        y = y.reindex(self.frame.index).set_axis(source.index)
        return y.rename(shown(code, source.typed))

    def columns(
        self, terms: list[Term], constant: bool = False
    ) -> tuple[Columns, pd.DataFrame]:
        """They are learnt from the fitted rows, and applied to the others."""
        terms = [tuple(self.codes[code] for code in term) for term in terms]
        side = Columns(terms, self.source.scope, self.source.typed, constant)
        with self.explained():
            parts = [side.fit(self.frame[self.is_fitted])]
        others = self.frame.loc[~self.is_fitted, side.symbols].dropna()
        columns = pd.concat(parts + _unobserved(side, others))
        return side, columns.reindex(self.frame.index).set_axis(self.source.index)


def _unobserved(side: Columns, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Regressors of the rows without y, for prediction."""
    try:
        return [side.apply(rows, unseen={})] if len(rows) else []
    except FormulaError:
        return []
    except Exception:  # one row, such as one beyond a spline, must not cost the others
        half = len(rows) // 2
        halves = (rows.iloc[:half], rows.iloc[half:]) if half else ()
        return [part for own in halves for part in _unobserved(side, own)]


def _require_margins(side: Columns, constant: bool) -> None:
    """A condition is a number here and a factor in R, which then has other columns."""
    terms = [*side.terms, *[()] * constant]
    for term in side.terms:
        for code in side.conditions & set(term):
            if not is_among(tuple(own for own in term if own != code), terms):
                name = shown(code, side.typed)
                raise ValueError(
                    f"{name} is True or False, and the formula lacks the term that it"
                    f" would modify. Write C({name}) for a coefficient in each class,"
                    f" as in R, or as.numeric({name}) to multiply by 1 or 0."
                )


def formula_of(x: object) -> FittedFormula | None:
    """The formula behind ``Variables.x``, or behind some of its rows."""
    if not isinstance(x, pd.DataFrame) or (formula := x.attrs.get(_KEY)) is None:
        return None
    if list(x.columns) != formula.names[: len(formula.names) - formula.endogenous]:
        return None
    known = formula.variables.index
    own = known.is_unique and (positions_in(known, x.index) >= 0).all()
    return formula if own else None


def _listed_terms(given: object) -> list[str]:
    """yend or q as a list of text; empty if it is data, or is not given."""
    terms = [given] if isinstance(given, str) else given
    if isinstance(terms, list | tuple) and all(isinstance(own, str) for own in terms):
        return list(terms)
    return []
