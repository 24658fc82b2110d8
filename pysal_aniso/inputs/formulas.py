"""A formula and a DataFrame as y and x. Formulas are evaluated as Python code."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import some
from pysal_aniso._warnings import outside_frame


@dataclass(frozen=True, eq=False)
class Variables:
    """One row for each row of the data; NaN where a value is missing."""

    y: pd.Series
    x: pd.DataFrame  # without the constant
    constant: bool


def evaluate_formula(formula: str, data: Any, missing: str = "raise") -> Variables:
    """Evaluate ``y ~ x1 + x2``, with the caller's own names in scope."""
    from formulaic.errors import FormulaicError

    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    parsed, caller = _parse(formula), outside_frame()[0]
    scope = {"np": np, **(caller.f_globals | dict(caller.f_locals) if caller else {})}
    try:
        with np.errstate(all="ignore"):
            return _evaluate(parsed, data, scope, missing)
    except FormulaicError as error:
        raise ValueError(
            f"{_complaint(formula, error)} The columns are {some(data.columns, 20)}."
        ) from error


def formula_names(formula: str) -> list[str]:
    """Every name in a formula that may be a column."""
    parsed = _parse(formula)
    return list(dict.fromkeys(_names(parsed.lhs) + _names(parsed.rhs)))


def _parse(formula: str) -> Any:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not {formula!r}.")
    try:
        parsed: Any = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"{_complaint(formula, error)} Put names with spaces or symbols in"
            " backticks."
        ) from error
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise ValueError(f"The formula must have the form 'y ~ x', not {formula!r}.")
    return parsed


def _complaint(formula: str, error: Exception) -> str:
    cause = str(error).partition("\n")[0].rstrip(".")
    return f"Cannot evaluate the formula {formula!r}: {cause}."


def _evaluate(
    parsed: Any, data: pd.DataFrame, scope: Mapping[str, Any], missing: str
) -> Variables:
    left, right = (
        [n for n in _names(side) if n in data] for side in (parsed.lhs, parsed.rhs)
    )
    used = data[list(dict.fromkeys(left + right))]
    if not used.columns.is_unique:
        twice = used.columns[used.columns.duplicated()].unique()
        raise ValueError(f"data has several columns named {some(twice)}. Rename them.")
    frame = pd.DataFrame(
        {name: _plain(column) for name, column in used.items()}, range(len(data))
    )
    for name in _names(parsed.lhs, True) + _names(parsed.rhs, True):
        if name in frame:
            _refuse_numbers_as_text(frame[name], data.index)
    gaps = frame.isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any() and missing != "drop":
        raise ValueError(
            f"data has missing values (NaN) in rows {some(data.index[incomplete])} of"
            f" columns {some(frame.columns[gaps.any()])}. Fill them, or pass"
            " missing='drop'."
        )
    if incomplete.all():
        raise ValueError(
            "data has no row with a value for every column of the formula. Look at "
            f"the gaps in {some(frame.columns[gaps.any()])}."
        )
    # Categories and centring are learnt from the complete rows alone.
    complete = frame[~incomplete].copy()
    for name in complete.select_dtypes("category"):
        complete[name] = complete[name].cat.remove_unused_categories()
    y = parsed.lhs.get_model_matrix(complete, context=scope)
    x = parsed.rhs.get_model_matrix(complete, context=scope)
    if y.shape[1] != 1 or y.model_spec.factor_contrasts:
        raise ValueError(
            "The left side of the formula must be one numeric variable, but gives "
            f"{some(y.columns)}. Convert text with pandas.to_numeric."
        )
    known = frame[incomplete & ~gaps[right].any(axis=1).to_numpy()]
    parts = [pd.DataFrame(x), *_unobserved(x.model_spec, known, scope)]
    x = pd.concat(parts).reindex(frame.index).set_axis(data.index).astype(float)
    response = y.iloc[:, 0].reindex(frame.index).set_axis(data.index)
    return Variables(
        response, x.drop(columns="Intercept", errors="ignore"), "Intercept" in x
    )


def _unobserved(
    spec: Any, rows: pd.DataFrame, scope: Mapping[str, Any]
) -> list[pd.DataFrame]:
    """Regressors of the rows without y, for prediction; none for an unseen category."""
    if rows.empty:
        return []
    try:
        rows = rows[_known_categories(spec, rows, scope)]
        return [pd.DataFrame(spec.get_model_matrix(rows, context=scope))]
    except Exception:  # these rows are not fitted, so they must never stop the fit
        if len(rows) <= 1:
            return []
        half = len(rows) // 2
        return _unobserved(spec, rows[:half], scope) + _unobserved(
            spec, rows[half:], scope
        )


def _known_categories(
    spec: Any, rows: pd.DataFrame, scope: Mapping[str, Any]
) -> np.ndarray:
    """Which rows hold only categories that the fit has seen."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    known, names = np.ones(len(rows), bool), {**TRANSFORMS, **scope, **rows}
    for factor, contrasts in spec.factor_contrasts.items():
        values = names.get(factor.expr)
        if values is None:
            state = dict(spec.transform_state)
            values = stateful_eval(factor.expr, names, {}, state, spec)
        known &= pd.Index(np.asarray(values)).isin(contrasts.levels)
    return known


def _names(side: Any, bare_only: bool = False) -> list[str]:
    """The names that one side mentions. formulaic's own list misses some."""
    names = []
    for term in side:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            elif not bare_only:
                names += _mentioned(factor.expr)
    return list(dict.fromkeys(names))


def _refuse_numbers_as_text(column: pd.Series, labels: pd.Index) -> None:
    """Text in a formula means categories, which is rarely meant of numbers."""
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return
    text = column.dropna().astype(str).str.strip()
    if text.str.fullmatch(r"[^\w]*\d[\d.,' ]*(e[+-]?\d+)?[^\w]*").mean() > 0.5:
        row = pd.to_numeric(text, errors="coerce").isna().idxmax()
        raise TypeError(
            f"Column {column.name!r} looks numeric but holds text, such as"
            f" {text[row]!r} in row {some(labels[[row]])}. Make its values plain"
            f" numbers, or write C({column.name}) if they are categories."
        )


def _mentioned(code: str) -> list[str]:
    quoted = re.findall(r"`([^`]*)`", code) + [
        m[1] for m in re.findall(r"Q\((['\"])(.*?)\1\)", code)
    ]
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", " ", code)
    # Not attributes, functions or keyword arguments.
    return quoted + re.findall(r"(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=(?!=)))", bare)


def _plain(column: pd.Series) -> pd.Series:
    """A column in a dtype that formulaic reads as it is meant."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "boolean") and not column.isna().any():
        return column.astype(bool if kind == "boolean" else "int64")
    if kind in ("integer", "boolean", "floating", "mixed-integer-float", "decimal"):
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    return column.astype(object) if kind == "string" else column
