"""A formula and a DataFrame as the variables of a fit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._limits import MOST_CLASSES
from pysal_aniso._warnings import Message
from pysal_aniso.geometry.new_places import OTHER_PACKAGES
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.panels import LongRows
from pysal_aniso.inputs.ratios import find_empty, find_ratio

from .columns import Columns, Factor, as_numbers
from .fitted import KEY, FittedFormula, sum_of_offsets
from .functions import yes_or_no
from .instruments import is_among, move_endogenous_terms, require_exogenous
from .lags import Lags
from .source import Source, names_in
from .syntax import FormulaError, Syntax, Term, symbols_in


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
    most_classes: int = MOST_CLASSES,
) -> Variables:
    """Evaluate ``y ~ x1 + x2``, with the caller's own names in scope.

    ``cbind(yes, no)`` on the left is refused unless ``family`` is "binomial". With a
    ``panel``, the results are labelled by its keys, and ``lag`` and ``diff`` work.
    ``yend`` and ``q`` list columns or terms.
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    shapes = [label for label, kind in data.dtypes.items() if kind.name == "geometry"]
    shapes += [] if "geometry" in data.columns else ["geometry"]
    syntax = Syntax(formula, names_in(data), shapes, yend, q)
    moved = move_endogenous_terms(syntax)
    if len(syntax.left) > 1 and family != "binomial":
        raise ValueError(
            "cbind(...) gives successes and failures, which need a binomial family. For"
            f" areas, call ML_CAR.from_formula({formula!r}, data, w,"
            ' family="binomial"). For points, call'
            f' ML_Matern.from_formula({formula!r}, data, family="binomial"). For'
            f" cokriging {OTHER_PACKAGES}."
        )
    source = Source(data, data.index if panel is None else panel.keys, syntax)
    syntax.rewrite(source)
    source.read(missing_codes, missing)
    syntax.rewrite(lags := Lags(source, panel))
    frame, lacks_lags = source.frame(symbols_in(*syntax.codes)), lags.unusable()
    is_fitted = _complete_rows(frame, lacks_lags, source, missing)
    rows = frame[is_fitted]

    def on_all_rows(*parts: pd.DataFrame) -> pd.DataFrame:
        return pd.concat(parts).reindex(frame.index).set_axis(source.index)

    def columns_of(terms: list[Term]) -> tuple[Columns, pd.DataFrame]:
        side = Columns(terms, rows, source)
        parts = [side.fit(rows.index, most_classes)]
        with suppress(FormulaError):  # rows without y are kept for prediction
            parts.append(side.apply(frame.loc[~is_fitted, side.symbols].dropna(), {}))
        return side, on_all_rows(*parts)

    responses = [_response(Factor(code, rows, source)) for code in syntax.left]
    left = [on_all_rows(own.set_axis(rows.index)) for own in responses]
    # Terms are encoded together, so that none repeats what the others span.
    right = [()] * syntax.constant + syntax.right
    side, columns = columns_of(right + syntax.endogenous)
    _require_margins(side)
    endogenous = side.names_of(syntax.endogenous)
    x = columns.drop(columns=endogenous)
    offsets = offset = instruments = None
    if syntax.offsets:
        offsets, parts = columns_of(syntax.offsets)
        offset = sum_of_offsets(parts)
    if q:
        excluded = [term for term in syntax.instruments if not is_among(term, right)]
        both, instruments = columns_of(right + excluded)
        instruments = instruments[both.names_of(excluded)]
    # Terms that became endogenous unasked must not lean on spatial lags alone.
    if moved and (instruments is None or instruments.shape[1] < len(endogenous)):
        raise ValueError(
            f"The regressors {some(endogenous)} are all built from a variable in yend,"
            " so all are endogenous, and q names too few instruments for them. Give"
            " each its own, as in yend=['p', 'I(p^2)'], q=['z', 'I(z^2)']."
        )

    y, trials = left[0], (left[0] + left[1]).rename("trials") if left[1:] else None
    if family != "gaussian" and missing == "drop":
        empty, of_empty = find_empty(y, offset, trials, source.index)
        source.cautions += of_empty
        for part in y, x, offset, trials:
            if part is not None:
                part.iloc[empty] = np.nan
    of_y = lags.behind(syntax.left[0])
    past = {lag for lag, own in lags.origins.items() if of_y <= own}
    symbols = symbols_in(*side.symbols, *(offsets.symbols if offsets else []))
    x.attrs[KEY] = learnt = FittedFormula(
        text=formula,
        response=syntax.response,
        right_text=syntax.right_text,
        side=side,
        offsets=offsets,
        names=[*x.columns, *endogenous],
        endogenous=len(endogenous),
        variables=frame[symbols].set_axis(source.index),
        is_fitted=is_fitted,
        labels={symbol: syntax.labels[symbol] for symbol in symbols},
        outside=source.outside,
        date_texts=source.date_texts,
        past_y=side.names_of([t for t in side.terms if past & set(symbols_in(*t))]),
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
        lacks_lags=lacks_lags,
    )


def _complete_rows(
    frame: pd.DataFrame, lacks_lags: np.ndarray, source: Source, missing: str
) -> np.ndarray:
    gaps = frame.isna().rename(columns=source.syntax.labels)
    gaps[lacks_lags] = False
    incomplete, columns = gaps.any(axis=1).to_numpy(), gaps.columns[gaps.any()]
    if incomplete.any() and missing != "drop":
        raise ValueError(
            f"data has missing values (NaN) in rows {some(source.index[incomplete])} of"
            f" columns {some(columns)}. Fill them, or pass missing='drop'."
        )
    if (incomplete | lacks_lags).all():
        raise ValueError(
            "data has no row with a value for every column of the formula. Look at "
            f"the gaps in {some(columns)}."
        )
    return ~(incomplete | lacks_lags)


def _response(factor: Factor) -> pd.Series:
    fact = "The left side of the formula must be one numeric variable"
    values = factor.fitted.squeeze(axis=1) if factor.fitted.ndim > 1 else factor.fitted
    if values.ndim > 1:
        raise FormulaError(f"{fact}. Fit each response on its own.")
    if (amounts := as_numbers(yes_or_no(values))) is not None:
        return amounts.rename(factor.name)
    classes = values.dropna().unique()
    fact += f", but has the classes {some(classes)}."
    if len(classes) == 2:
        fact += f" Say which is the success, as in I(y == {some(classes[:1])}) ~ x."
        raise FormulaError(fact)
    remedy = "Convert text with pandas.to_numeric."
    raise FormulaError(Message(fact, remedy, "not numeric"))


def _require_margins(side: Columns) -> None:
    """Refuse a product that lacks its main term, where R would give other columns."""
    for at, term in enumerate(side.terms):
        for code in term:
            name, values = side.factors[code].name, side.factors[code].fitted
            margin = tuple(own for own in term if own != code)
            if is_among(margin, side.terms):
                continue
            if values.ndim == 1 and values.dtype == bool:  # to R, that is a class
                raise ValueError(
                    f"{name} is True or False, and the formula lacks the term that it"
                    f" would modify. Write C({name}) for a coefficient in each class,"
                    f" as in R, or as.numeric({name}) to multiply by 1 or 0."
                )
            # In a:b + a:g, R takes a:b for the a that is lacking, and drops a class.
            extras = [
                {*own} - {*margin} for own in side.terms[:at] if {*margin} < {*own}
            ]
            is_spanned = any(own <= side.levels.keys() for own in extras)
            if margin and code in side.levels and extras and not is_spanned:
                lacking = ":".join(side.factors[own].name for own in margin)
                raise ValueError(
                    f"The formula has {lacking}:{name} and another product, but not"
                    f" {lacking} itself, so R and Python would fit different models."
                    f" Add {lacking} as a term."
                )


def _listed_terms(given: object) -> list[str]:
    """yend or q as a list of text; empty if it is data, or is not given."""
    terms = [given] if isinstance(given, str) else given
    if isinstance(terms, list | tuple) and all(isinstance(own, str) for own in terms):
        return list(terms)
    return []
