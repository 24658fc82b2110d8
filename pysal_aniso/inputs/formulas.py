"""A formula and a DataFrame as y and x. Formulas are evaluated as Python code."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._display import some
from .._warnings import outside_frame


@dataclass(frozen=True, eq=False)
class Variables:
    """One row for each row of the data; NaN where a value is missing."""

    y: pd.Series
    x: pd.DataFrame  # without the constant
    constant: bool


def evaluate_formula(formula: str, data: Any, missing: str = "raise") -> Variables:
    """Evaluate ``y ~ x1 + x2``, with the caller's own names in scope."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x', not {formula!r}.")
    caller = outside_frame()[0]
    scope = {"np": np, **(caller.f_globals | dict(caller.f_locals) if caller else {})}
    try:
        parsed: Any = Formula(formula)
        if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
            raise ValueError(
                f"The formula must have the form 'y ~ x', not {formula!r}."
            )
        with np.errstate(all="ignore"):
            return _evaluate(parsed, data, scope, missing)
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        raise ValueError(
            f"Cannot evaluate the formula {formula!r}: {cause}. The columns are "
            f"{some(data.columns, 20)}; put a name with spaces or symbols in backticks."
        ) from error


def _evaluate(
    parsed: Any, data: pd.DataFrame, scope: Mapping[str, Any], missing: str
) -> Variables:
    left, right = _columns(parsed.lhs, data), _columns(parsed.rhs, data)
    used = data[list(dict.fromkeys(left + right))]
    if not used.columns.is_unique:
        twice = used.columns[used.columns.duplicated()].unique()
        raise ValueError(f"data has several columns named {some(twice)}. Rename them.")
    frame = pd.DataFrame(
        {name: _plain(column) for name, column in used.items()}, range(len(data))
    )
    gaps = frame.isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any() and missing != "drop":
        raise ValueError(
            f"data has missing values (NaN) in rows {some(data.index[incomplete])} of "
            f"columns {some(frame.columns[gaps.any()])}. Fill them, or pass missing='drop'."
        )
    if incomplete.all():
        raise ValueError(
            "data has no row with a value for every column of the formula."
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
    from formulaic.errors import DataMismatchWarning

    if rows.empty:
        return []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return [pd.DataFrame(spec.get_model_matrix(rows, context=scope))]
    except Exception:  # these rows are not fitted, so they must never stop the fit
        if len(rows) == 1:
            return []
        half = len(rows) // 2
        return _unobserved(spec, rows[:half], scope) + _unobserved(
            spec, rows[half:], scope
        )


def _columns(side: Any, data: pd.DataFrame) -> list[str]:
    """The columns that one side mentions. formulaic's own list misses some."""
    names = []
    for term in side:
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            else:
                names += _mentioned(factor.expr)
    return [name for name in dict.fromkeys(names) if name in data.columns]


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
