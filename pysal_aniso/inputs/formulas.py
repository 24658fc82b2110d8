"""A formula and a DataFrame as y and x. Formulas are evaluated as Python code.

- ``formula_syntax``: the text as terms, with a symbol for each column.
- ``formula_source``, ``formula_text``: the variables behind the symbols.
- ``formula_periods``: ``lag`` and ``diff`` in a panel.
- ``formula_instruments``: which terms are endogenous.
- ``formula_code``, ``formula_factors``: running a factor, and checking what it does.
- ``formula_sides``: terms as columns, for the fit and for new rows.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import Message, Noted

from .formula_code import hoist, names_categories
from .formula_factors import FormulaFactor
from .formula_instruments import (
    require_exogenous,
    require_instruments,
    with_endogenous_terms,
)
from .formula_periods import OtherPeriods
from .formula_sides import FittedFormula, Side, sum_of_offsets
from .formula_source import Source, names_in
from .formula_syntax import Syntax, parse, possible_columns
from .labels import positions_in
from .missing_codes import MissingCodes, without_codes
from .panels import LongRows
from .ratios import find_ratio
from .values import NUMERIC

__all__ = [
    "FittedFormula",
    "Variables",
    "evaluate_formula",
    "formula_arguments",
    "formula_names",
    "formula_of",
    "refuse_case_weights",
]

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
    formula: str, data: Any, options: dict[str, Any]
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
            ' family="poisson"). For other unequal variances, use GM_Lag or GMM_Error.'
        )


def evaluate_formula(
    formula: str,
    data: Any,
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
    typed = parse(formula, names_in(data), plain, yend=yend, q=q)
    if typed.has_trials and family != "binomial":
        raise ValueError(
            "cbind(...) gives successes and failures, which need a binomial family. For"
            f" areas, call ML_CAR.from_formula({formula!r}, data, w,"
            ' family="binomial"). For points, call'
            f' ML_Matern.from_formula({formula!r}, data, family="binomial").'
        )
    syntax = with_endogenous_terms(typed)
    index = data.index if panel is None else panel.keys

    def read(gaps: dict[str, np.ndarray]) -> tuple[Source, OtherPeriods, list[Any]]:
        source = Source(data, index, syntax, gaps)
        periods = OtherPeriods(source, panel)
        factors = _factors(syntax, source, periods)
        # Terms are encoded together, so that none repeats what the others span.
        excluded = [term for term in syntax.instruments if term not in syntax.right]
        terms = (
            syntax.left,
            syntax.right + syntax.endogenous,
            syntax.offsets or None,
            syntax.right + excluded if q else None,
        )
        return (
            source,
            periods,
            [
                None if own is None else Side(own, factors, source.scope)
                for own in terms
            ],
        )

    source, periods, parts = read({})
    gaps, of_codes = _codes(parts, source, formula, missing_codes, missing)
    if gaps:
        source, periods, parts = read(gaps)
    lacks_lags, cautions = periods.unusable()
    left, right, offsets, instruments = parts
    sides = [own for own in parts if own is not None]
    frame = source.frame(symbol for own in sides for symbol in own.symbols)
    fitted = _complete_rows(frame, source, missing, lacks_lags)

    with source.explained():
        y = left.fit(frame[fitted]).reindex(frame.index).set_axis(source.index)
    _require_response(y, left, syntax)
    columns = _for_all_rows(right, frame, fitted, source)
    endogenous = right.columns_of(right.terms[len(syntax.right) :])
    x = columns.drop(columns=["Intercept", *endogenous], errors="ignore")
    offset = excluded = None
    if offsets is not None:
        offset = sum_of_offsets(_for_all_rows(offsets, frame, fitted, source))
    if instruments is not None:
        excluded = _for_all_rows(instruments, frame, fitted, source)
        excluded = excluded[
            instruments.columns_of(instruments.terms[len(syntax.right) :])
        ]
    if syntax is not typed:
        require_instruments(endogenous, excluded)

    symbols = list(dict.fromkeys(right.symbols + (offsets.symbols if offsets else [])))
    x.attrs[_KEY] = learnt = FittedFormula(
        text=formula,
        side=right,
        offsets=offsets,
        names=[*x.columns, *endogenous],
        endogenous=len(endogenous),
        variables=frame[symbols].set_axis(source.index),
        labels={symbol: source.labels[symbol] for symbol in symbols},
        outside=source.outside,
        date_texts=source.date_texts,
        past_y=_holding_past_y(left, right, source),
        cautions=[*syntax.cautions, *source.cautions, *cautions, *of_codes],
        ratio=find_ratio(y.iloc[:, 0].to_numpy(float), data)
        if family == "gaussian"
        else None,
    )
    return Variables(
        y=y.iloc[:, 0],
        x=x,
        constant="Intercept" in columns,
        formula=learnt,
        offset=offset,
        trials=(y.iloc[:, 0] + y.iloc[:, -1]).rename("trials")
        if syntax.has_trials
        else None,
        yend=columns[endogenous] if yend else None,
        q=excluded,
        lacks_lags=lacks_lags,
    )


def formula_of(x: Any) -> FittedFormula | None:
    """The formula behind ``Variables.x``, or behind some of its rows."""
    formula = x.attrs.get(_KEY) if isinstance(x, pd.DataFrame) else None
    if formula is None:
        return None
    if list(x.columns) != formula.names[: len(formula.names) - formula.endogenous]:
        return None
    known = formula.variables.index
    own = known.is_unique and (positions_in(known, x.index) >= 0).all()
    return formula if own else None


def formula_names(formula: str) -> list[str]:
    """Every name in a formula that may be a column. See ``uses_all_columns`` too."""
    names = possible_columns(formula)
    parse(formula, names, [])
    return names


def _listed_terms(given: Any) -> list[str]:
    """yend or q as a list of text; empty if it is data, or is not given."""
    terms = [given] if isinstance(given, str) else given
    if isinstance(terms, list | tuple) and all(isinstance(own, str) for own in terms):
        return list(terms)
    return []


def _factors(
    syntax: Syntax, source: Source, periods: OtherPeriods
) -> dict[str, FormulaFactor]:
    """Each expression as a factor, once its variables have been read."""
    terms = syntax.left + syntax.right + syntax.offsets
    terms += syntax.endogenous + syntax.instruments
    parts = [part for term in terms for part in term.factors]
    typed = [part.expr for part in parts if part.eval_method.value != "literal"]
    with source.explained():
        codes = {own: hoist(own, source.take, source.scope) for own in typed}
    source.read_text(map(periods.without_lags, codes.values()))
    with source.explained():
        return {
            own: FormulaFactor(
                syntax.shown(own), periods.resolved(code), source.weights_order(code)
            )
            for own, code in codes.items()
        }


def _complete_rows(
    frame: pd.DataFrame, source: Source, missing: str, lacks_lags: np.ndarray
) -> np.ndarray:
    gaps = frame.isna().rename(columns=source.labels)
    gaps[lacks_lags] = False
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any() and missing != "drop":
        raise ValueError(
            f"data has missing values (NaN) in rows {some(source.index[incomplete])} of"
            f" columns {some(gaps.columns[gaps.any()])}. Fill them, or pass"
            " missing='drop'."
        )
    if (incomplete | lacks_lags).all():
        raise ValueError(
            "data has no row with a value for every column of the formula. Look at "
            f"the gaps in {some(gaps.columns[gaps.any()])}."
        )
    return ~(incomplete | lacks_lags)


def _require_response(y: pd.DataFrame, left: Side, syntax: Syntax) -> None:
    expected = 2 if syntax.has_trials else 1
    fact = (
        "The left side of the formula must be one numeric variable, but gives "
        f"{some(y.columns)}."
    )
    if left.spec.factor_contrasts:
        remedy = "Convert text with pandas.to_numeric."
        raise ValueError(Message(fact, remedy, "not numeric"))
    if len(syntax.left) != expected or y.shape[1] != len(set(left.terms)):
        raise ValueError(Message(fact, "Fit each response on its own."))


def _for_all_rows(
    side: Side, frame: pd.DataFrame, fitted: np.ndarray, source: Source
) -> pd.DataFrame:
    """Columns that are learnt from the fitted rows, and applied to the others."""
    with source.explained():
        parts = [side.fit(frame[fitted])]
    parts += _unobserved(side, frame.loc[~fitted, side.symbols].dropna())
    return pd.concat(parts).reindex(frame.index).set_axis(source.index)


def _unobserved(side: Side, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Regressors of the rows without y, for prediction; none for an unseen category."""
    if not len(rows):
        return []
    try:
        with np.errstate(all="ignore"):
            return [side.apply(rows, strict=False)]
    except Exception:  # these rows are not fitted, so they must never stop the fit
        half = len(rows) // 2
        halves = (rows.iloc[:half], rows.iloc[half:]) if half else ()
        return [part for own in halves for part in _unobserved(side, own)]


def _holding_past_y(left: Side, right: Side, source: Source) -> list[str]:
    """The regressors that are built from a lag of all of y's variables."""
    of_y = set(source.behind(left.symbols))
    lags = {
        symbol for symbol, origins in source.origins.items() if of_y <= set(origins)
    }
    names = {name for name, own in right.factors.items() if lags & set(own.symbols)}
    return right.columns_of(
        [term for term in right.terms if any(own.expr in names for own in term.factors)]
    )


def _codes(
    sides: list[Side | None],
    source: Source,
    formula: str,
    codes: MissingCodes,
    missing: str,
) -> Noted[dict[str, np.ndarray]]:
    """The rows with a code, in each variable as it was before any arithmetic."""
    # A code that the formula spells out, as in ifelse(x == -99, 0, x), is dealt with.
    spelt = re.findall(r"(?:[=!]=|replace\() *(-?\d+\.?\d*)", formula)
    allowed, gaps, cautions = list(map(float, spelt)), {}, []
    factors = [own for side in sides if side for own in side.factors.values()]
    numeric = [
        symbol
        for factor in factors
        if not names_categories(factor.code)
        for symbol in factor.symbols
    ]
    for symbol in source.behind(numeric):
        column, name = source.column(symbol), source.labels[symbol]
        if pd.api.types.infer_dtype(column) in NUMERIC:
            values = column.to_numpy(float, na_value=np.nan)
            cleaned, found = without_codes(
                name, values, source.index, codes, missing, allowed
            )
            cautions += found
            if cleaned is not values:
                gaps[symbol] = np.isnan(cleaned)
    return gaps, cautions
