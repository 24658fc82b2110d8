"""A formula and a DataFrame as y and x. Formulas are evaluated as Python code."""

import pickle
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pysal_aniso._display import row_text, some
from pysal_aniso._warnings import Message, outside_frame

from .formula_code import hoist, needed, numbers, run
from .formula_syntax import Syntax, complaint, parse, possible_columns, symbols_in
from .labels import is_positional, positions_in
from .values import NUMERIC, as_times

_KEY = "pysal_aniso.formula"


class Side:
    """One side of a formula. It learns categories and centring from its first rows."""

    def __init__(
        self, text: str, syntax: Syntax, terms: Any, source: "_Source"
    ) -> None:
        from formulaic import ModelSpec, SimpleFormula
        from formulaic.parser.types import Factor, Term

        self.text = text
        self.scope: dict[str, Any] = {}  # what the code reads of the caller's
        self.codes: dict[str, str] = {}  # of each factor, by the name that is shown

        def looked_up(factor: Any) -> Any:
            if factor.eval_method.value == "literal":
                return factor
            name = syntax.shown(factor.expr)
            with _explained(text, source.data):
                self.codes[name] = code = hoist(factor.expr, source.take)
            self.scope.update(needed(code, source.scope))
            return Factor(name, eval_method="lookup")

        # formulaic is left to encode the values, and to multiply them.
        own = [Term(list(map(looked_up, term.factors))) for term in terms]
        self.spec: Any = ModelSpec(SimpleFormula(own, _ordering="none"))
        self.symbols = symbols_in(" ".join(self.codes.values()))
        self._states: dict[str, dict[Any, Any]] = {name: {} for name in self.codes}

    def matrix(self, rows: pd.DataFrame, strict: bool = True) -> pd.DataFrame:
        """The columns for complete rows; NaN where the code gives no value.

        A category that is new is an error if ``strict``, and otherwise gives NaN.
        """
        columns = {name: _plain(rows[name]) for name in self.symbols}
        names, values = {**self.scope, **columns}, {}
        for name, code in self.codes.items():
            values[name] = _factor(
                run(code, names, self._states[name]), name, len(rows)
            )
        unseen: set[int] = set()
        if self.spec.structure is not None:
            for factor, contrasts in self.spec.factor_contrasts.items():
                given = pd.Index(np.asarray(values[factor.expr]))
                new = ~given.isin(contrasts.levels) & given.notna()
                if strict and new.any():
                    raise ValueError(
                        f"{factor.expr} has categories that the fit has not seen,"
                        f" {some(given[new].unique())}, so they have no coefficient"
                    )
                unseen.update(np.flatnonzero(new).tolist())
        blank = pd.DataFrame(index=range(len(rows)))
        matrix = self.spec.get_model_matrix(blank, context=values, drop_rows=unseen)
        if self.spec.structure is None:
            self.spec = matrix.model_spec
        frame = pd.DataFrame(matrix).astype(float)
        return frame.reindex(blank.index).set_axis(rows.index)

    def __getstate__(self) -> dict[str, Any]:
        """A fit can be pickled even if its formula calls a module or a lambda."""
        scope = {}
        for name, value in self.scope.items():
            with suppress(Exception):
                scope[name] = pickle.loads(pickle.dumps(value))
        return vars(self) | {"scope": scope}


@dataclass(frozen=True, eq=False)
class FittedFormula:
    """The right side of a formula, as it was learnt from a table."""

    side: Side
    offsets: Side | None  # the offset(...) terms
    names: list[str]  # of the regressors, without the constant
    variables: pd.DataFrame  # what it read, by symbol and under the table's labels
    labels: dict[str, Hashable]  # of each variable: a column, or the caller's code
    outside: list[str]  # the variables that came from the caller's scope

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
        return _added(self._evaluate(self.offsets, table))

    def has_offset_columns(self, table: pd.DataFrame) -> bool:
        """Whether a table has every column that the offset reads."""
        symbols = self.offsets.symbols if self.offsets else []
        return all(self.labels[symbol] in table.columns for symbol in symbols)

    def _evaluate(self, side: Side, table: pd.DataFrame) -> pd.DataFrame:
        columns = {}
        for symbol in side.symbols:
            label = self.labels[symbol]
            if label in table.columns:
                columns[symbol] = _column(table, label)
                continue
            known = self.variables.index
            rows = positions_in(known, table.index) if known.is_unique else None
            if symbol not in self.outside or rows is None or (rows < 0).any():
                raise ValueError(
                    f"The table lacks {label!r}, which the formula reads. Give it the"
                    f" columns {some(self.labels.values(), 20)}."
                )
            columns[symbol] = self.variables[symbol].iloc[rows].reset_index(drop=True)
        frame = pd.DataFrame(columns, range(len(table)))
        with _explained(side.text, table):
            matrix = side.matrix(frame.dropna())
        return matrix.reindex(frame.index).set_axis(table.index)

    def shared(self) -> dict[str, list[str]]:
        """The regressors of each variable that no one coefficient describes."""
        spec, found, spread = self.side.spec, {}, set()
        for symbol in self.labels:
            terms, smooth = [], True
            for term, _, names in spec.structure:
                codes = {f: self.side.codes.get(f.expr, "") for f in term.factors}
                if own := [f for f, code in codes.items() if symbol in code]:
                    terms.append(names)
                    smooth &= not any(f in spec.factor_contrasts for f in own)
            found[symbol] = names = [name for own in terms for name in own]
            if len(terms) > 1 or (smooth and len(names) > 1):
                spread.update(names)
        # In a + a:b, the regressor that b has to itself is part of a too.
        return {
            symbol: own for symbol, own in found.items() if spread.intersection(own)
        }

    def slopes(self, symbol: str, units: pd.Index) -> pd.DataFrame | None:
        """Each regressor's derivative in a variable, unit by unit.

        None if it has none: for a category, a step, or code that mixes the units.
        """
        rows = self.variables.iloc[positions_in(self.variables.index, units)]
        rows = rows.reset_index(drop=True)
        x = numbers(_plain(rows[symbol]))
        if x.dtype != float:
            return None
        step = 1e-5 * (np.minimum(x, x.std()) if x.min() > 0 else x.std())

        def difference(step: Any) -> pd.DataFrame:
            # A spline has no values beyond the data.
            ends = [(x + h).clip(x.min(), x.max()) for h in (step, -step)]
            ahead, behind = (self.side.matrix(rows.assign(**{symbol: e})) for e in ends)
            return (ahead - behind)[self.names].div(ends[0] - ends[1], axis=0)

        try:
            with np.errstate(all="ignore"):
                slopes = difference(step)
                uneven = np.random.default_rng(0).uniform(2, 4, len(x))
                gap = (difference(step * uneven) - slopes).abs().mean(skipna=False)
        except Exception:  # the code needs the variable's own type
            return None
        return slopes if (gap <= 1e-4 * slopes.abs().mean()).all() else None


@dataclass(frozen=True, eq=False)
class Variables:
    """One row for each row of the data; NaN where a value is missing."""

    y: pd.Series  # the successes, under cbind(yes, no)
    x: pd.DataFrame  # without the constant
    constant: bool
    formula: FittedFormula
    offset: pd.Series | None = None  # the sum of the offset(...) terms
    trials: pd.Series | None = None  # yes + no, under cbind(yes, no)


def formula_arguments(
    formula: str, data: Any, options: dict[str, Any]
) -> tuple[Variables, dict[str, Any]]:
    """What ``from_formula`` passes to a constructor: y and x, and all its options."""
    refuse_case_weights(options)
    missing, family = options.get("missing", "raise"), options.get("family", "gaussian")
    variables = evaluate_formula(formula, data, missing, family)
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
    formula: str, data: Any, missing: str = "raise", family: str = "gaussian"
) -> Variables:
    """Evaluate ``y ~ x1 + x2``, with the caller's own names in scope.

    ``cbind(yes, no)`` on the left is refused unless ``family`` is "binomial".
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a DataFrame, not {type(data).__name__}.")
    plain = [label for label, kind in data.dtypes.items() if kind.name != "geometry"]
    syntax = parse(formula, list(data.columns), plain)
    if syntax.has_trials and family != "binomial":
        raise ValueError(
            "cbind(...) gives successes and failures, which need a binomial family. For"
            f" areas, call ML_CAR.from_formula({formula!r}, data, w,"
            ' family="binomial"). For points, call'
            f' ML_Matern.from_formula({formula!r}, data, family="binomial").'
        )
    source = _Source(data, syntax)
    left, right = (
        Side(formula, syntax, s, source) for s in (syntax.left, syntax.right)
    )
    offsets = Side(formula, syntax, syntax.offsets, source) if syntax.offsets else None
    read = list(dict.fromkeys(right.symbols + (offsets.symbols if offsets else [])))
    frame = source.frame(left.symbols + read)
    for code in [*left.codes.values(), *right.codes.values()]:
        if code in frame:
            _check_text(frame[code].rename(source.labels[code]), data.index)
    gaps = frame.isna().rename(columns=source.labels)
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any() and missing != "drop":
        raise ValueError(
            f"data has missing values (NaN) in rows {some(data.index[incomplete])} of"
            f" columns {some(gaps.columns[gaps.any()])}. Fill them, or pass"
            " missing='drop'."
        )
    if incomplete.all():
        raise ValueError(
            "data has no row with a value for every column of the formula. Look at "
            f"the gaps in {some(gaps.columns[gaps.any()])}."
        )
    columns = (frame[symbol].rename(source.labels[symbol]) for symbol in frame)
    with _explained(formula, data, columns):
        y, x = left.matrix(frame[~incomplete]), right.matrix(frame[~incomplete])
        parts = offsets.matrix(frame[~incomplete]) if offsets else None
    if (
        y.shape[1] != len(left.codes)
        or len(syntax.left) != 1 + syntax.has_trials
        or left.spec.factor_contrasts
    ):
        fact = (
            "The left side of the formula must be one numeric variable, but gives "
            f"{some(y.columns)}."
        )
        remedy = "Convert text with pandas.to_numeric."
        raise ValueError(Message(fact, remedy, "not numeric"))
    known = frame[right.symbols][incomplete].dropna()
    x = pd.concat([x, *_unobserved(right, known)])
    y, x = (part.reindex(frame.index).set_axis(data.index) for part in (y, x))
    offset = trials = None
    if offsets is not None:
        known = frame[offsets.symbols][incomplete].dropna()
        parts = pd.concat([parts, *_unobserved(offsets, known)])
        offset = _added(parts.reindex(frame.index).set_axis(data.index))
    if syntax.has_trials:
        trials = (y.iloc[:, 0] + y.iloc[:, -1]).rename("trials")
    constant, x = "Intercept" in x, x.drop(columns="Intercept", errors="ignore")
    x.attrs[_KEY] = fitted = FittedFormula(
        right,
        offsets,
        list(x.columns),
        frame[read].set_axis(data.index),
        {symbol: source.labels[symbol] for symbol in read},
        list(source.outside),
    )
    return Variables(y.iloc[:, 0], x, constant, fitted, offset, trials)


def _added(offsets: pd.DataFrame) -> pd.Series:
    return offsets.sum(axis=1, skipna=False).rename(" + ".join(offsets.columns))


def formula_of(x: Any) -> FittedFormula | None:
    """The formula behind ``Variables.x``, or behind some of its rows."""
    formula = x.attrs.get(_KEY) if isinstance(x, pd.DataFrame) else None
    if formula is None or list(x.columns) != formula.names:
        return None
    known = formula.variables.index
    own = known.is_unique and (positions_in(known, x.index) >= 0).all()
    return formula if own else None


def formula_names(formula: str) -> list[str]:
    """Every name in a formula that may be a column. See ``uses_all_columns`` too."""
    names = possible_columns(formula)
    parse(formula, names, [])
    return names


class _Source:
    """Where variables come from: the table, or else the caller's scope."""

    def __init__(self, data: pd.DataFrame, syntax: Syntax) -> None:
        caller = outside_frame()[0]
        self.scope = caller.f_globals | dict(caller.f_locals) if caller else {}
        self.data, self.labels = data, dict(syntax.columns)
        self.outside: dict[str, pd.Series] = {}

    def frame(self, symbols: list[str]) -> pd.DataFrame:
        columns = {
            symbol: self.outside[symbol]
            if symbol in self.outside
            else _column(self.data, self.labels[symbol])
            for symbol in symbols
        }
        return pd.DataFrame(columns, range(len(self.data)))

    def take(self, code: str) -> str | None:
        """Make a variable of an object that has a value for each row."""
        for symbol in self.outside:
            if self.labels[symbol] == code:
                return symbol
        try:
            value = eval(code, dict(self.scope))
        except Exception:  # it is reported when the factor is run
            return None
        if (column := self._lined_up(value, code)) is None:
            return None
        symbol = f"_column{len(self.labels)}_"
        self.labels[symbol], self.outside[symbol] = code, column.reset_index(drop=True)
        return symbol

    def _lined_up(self, value: Any, name: str) -> pd.Series | None:
        index = self.data.index
        arrays = np.ndarray, list, pd.Index, pd.api.extensions.ExtensionArray
        if isinstance(value, pd.DataFrame) and not value.index.equals(index):
            if value.index.is_unique and (positions_in(value.index, index) >= 0).all():
                raise ValueError(
                    f"{name} has other rows than data, or another order. Name its"
                    " columns one by one, or join them to data"
                )
        elif isinstance(value, arrays) and np.shape(value) == (len(index),):
            return pd.Series(value)
        elif isinstance(value, np.ndarray) and value.shape == (len(index), 1):
            return pd.Series(value.ravel())
        if not isinstance(value, pd.Series):
            return None
        if value.index.equals(index):
            return value
        if value.index.is_unique:
            rows = positions_in(value.index, index)
            by_position = is_positional(value.index) and len(value) == len(index)
            if by_position and (rows < 0).any():
                return value
            if (rows >= 0).any():
                return value.reset_index(drop=True).reindex(rows)
        if len(value) == len(index):
            raise ValueError(
                f"The labels of {name} do not match those of data. Give both the same"
                " index, or use a bare array in the order of data"
            )
        return None


@contextmanager
def _explained(
    formula: str, data: pd.DataFrame, used: Iterable[pd.Series] = ()
) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:  # the user's code can raise anything
        if re.search(r"\bstr\b", str(error)):  # arithmetic on text
            for column in used:
                if fault := _stray_text(column, data.index):
                    raise ValueError(f"{fault}.") from error
        advice, topic = f"The columns are {some(data.columns, 20)}.", "columns"
        if "truth value" in str(error) or "and_'" in str(error) or "or_'" in str(error):
            advice = "Put each comparison in parentheses, as in (a > 0) & (b > 0)."
            topic = ""
        raise ValueError(Message(complaint(formula, error), advice, topic)) from error


def _column(table: pd.DataFrame, label: Hashable) -> pd.Series:
    if list(table.columns).count(label) > 1:
        raise ValueError(f"data has several columns named {label!r}. Rename them.")
    return table[label].reset_index(drop=True)


def _unobserved(side: Side, rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Regressors of the rows without y, for prediction; none for an unseen category."""
    if not len(rows):
        return []
    try:
        with np.errstate(all="ignore"):
            return [side.matrix(rows, strict=False)]
    except Exception:  # these rows are not fitted, so they must never stop the fit
        half = len(rows) // 2
        halves = (rows.iloc[:half], rows.iloc[half:]) if half else ()
        return [part for own in halves for part in _unobserved(side, own)]


def _text_of(column: pd.Series) -> pd.Series | None:
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return None
    return column.dropna().astype(str).str.strip()


def _stray_text(column: pd.Series, labels: pd.Index) -> str:
    """What to say of a column of numbers that some text has made text; else nothing."""
    if (text := _text_of(column)) is None:
        return ""
    if not text.str.fullmatch(r"[^\w]*\d[\d.,' ]*(e[+-]?\d+)?[^\w]*").mean() > 0.5:
        return ""
    row = pd.to_numeric(text, errors="coerce").isna().idxmax()
    return (
        f"Column {column.name!r} looks numeric but holds text, such as {text[row]!r} in"
        f" {row_text(labels[[row]], 'row')}. Make its values plain numbers"
    )


def _check_text(column: pd.Series, labels: pd.Index) -> None:
    """Text in a formula means categories, which is rarely meant of numbers or names."""
    if (text := _text_of(column)) is None:
        return
    if fault := _stray_text(column, labels):
        raise TypeError(f"{fault}, or write C({column.name}) if they are categories.")
    if text.str.match(r"\d{4}-\d\d-\d\d").mean() > 0.5 and text.nunique() > 50:
        raise TypeError(
            f"Column {column.name!r} holds dates as text, which would give each day a"
            " coefficient. Convert it with pandas.to_datetime for a trend, or write"
            f" C({column.name})."
        )
    if text.is_unique and len(text) > 2:
        raise ValueError(
            f"Column {column.name!r} has another text in every row, so it names the"
            " units and cannot explain them. Leave it out, as in y ~ . - name."
        )


def _plain(column: pd.Series) -> pd.Series:
    """A column in the widest of NumPy's dtypes of its kind."""
    column = column.reset_index(drop=True).rename(None)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean" and not column.hasnans:
        return pd.Series(column.to_numpy(bool))
    if kind == "integer" and not column.hasnans and column.abs().max() < 2**63:
        return pd.Series(column.to_numpy(np.int64))
    if kind in NUMERIC:
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    return column.astype(object) if kind == "string" else as_times(column)


def _factor(value: Any, name: str, rows: int) -> Any:
    """What a factor gave, as formulaic is to read it: floats, or categories."""
    inner = getattr(value, "__wrapped__", value)
    if isinstance(inner, dict):  # the columns of a spline
        return value
    if np.shape(inner)[:1] != (rows,):
        raise ValueError(f"{name} must give one value for each of the {rows} rows")
    if isinstance(getattr(inner, "dtype", None), pd.CategoricalDtype):
        used = pd.Series(inner).reset_index(drop=True).cat.remove_unused_categories()
        # type(value) keeps the contrasts that C(...) was given.
        return (
            used if inner is value else type(value)(used, value.__formulaic_metadata__)
        )
    if inner is not value:
        return value
    if np.ndim(value) > 1:
        return dict(pd.DataFrame(value).reset_index(drop=True).astype(float))
    return numbers(_plain(pd.Series(value)))
