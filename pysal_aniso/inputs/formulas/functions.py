"""What a formula's code can call: R's functions, and guards for its operators."""

import ast
import operator
from collections.abc import Hashable, Iterable
from functools import reduce
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso.inputs.values import NUMERIC, as_days, as_times

from .syntax import CLASS_MAKERS, called, symbols_in

Value = TypeVar("Value")

_YES = {"yes", "y", "true", "t", "present", "positive", "success", "1", "1.0"}
_NO = {"no", "n", "false", "f", "absent", "negative", "failure", "0", "0.0"}
_ON_NUMBERS = {"bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize"}
_PRODUCTS = {"pow", "mul", "multiply", "prod", "cumprod", "dot"}  # as methods
_OPERANDS: dict[type, str] = {
    **dict.fromkeys((ast.BitAnd, ast.BitOr, ast.Invert), "_condition"),
    **dict.fromkeys((ast.Mod, ast.FloorDiv, ast.LShift, ast.RShift), "_exact"),
}
_COMPARISONS = dict(zip("Eq NotEq Lt LtE Gt GtE".split(), "eq ne lt le gt ge".split()))


class Guarded(ast.NodeTransformer):
    """Sends operands and arguments through the guards of ``FUNCTIONS``."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return _call("_power", node.left, node.right)
        guard = _OPERANDS.get(type(node.op), "_wide")
        return ast.BinOp(_call(guard, node.left), node.op, _call(guard, node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        guard = _OPERANDS.get(type(node.op), "_wide")
        return ast.UnaryOp(node.op, _call(guard, self.visit(node.operand)))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        name = _COMPARISONS.get(type(node.ops[0]).__name__)
        if name is None or len(node.ops) > 1:
            return node
        return _call("_compare", ast.Constant(name), node.left, *node.comparators)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = getattr(node.func, "attr", called(node))
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and symbols_in(node.func):
            if name in _PRODUCTS:
                node.func.value = _call("_wide", node.func.value)
        elif name not in CLASS_MAKERS and not name.startswith("bitwise"):
            is_ufunc = isinstance(vars(np).get(name), np.ufunc)
            for at, own in enumerate(node.args):
                # In scale(x, TRUE), only x is an amount.
                is_amount = is_ufunc or (name in _ON_NUMBERS and at == 0)
                node.args[at] = _call("_numbers" if is_amount else "_argument", own)
        # Each call ends at a place of its own, which serves as its key.
        return _call("_learnt", ast.Constant(node.end_col_offset), node)

    def visit_Lambda(self, node: ast.expr) -> ast.expr:
        """formulaic's names cannot be seen from a scope inside the code."""
        return _call("_inner", ast.Constant(ast.unparse(node)))

    visit_ListComp = visit_DictComp = visit_GeneratorExp = visit_Lambda


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def as_plain(column: pd.Series) -> pd.Series:
    """A column with numbered rows, in the widest of NumPy's dtypes of its kind."""
    if column.dtype == "geometry":
        return gpd.GeoSeries(column.array)
    column = column.reset_index(drop=True).rename(None)
    kind = pd.api.types.infer_dtype(column)
    if kind == "boolean" and not column.hasnans:
        return pd.Series(column.to_numpy(bool))
    if kind == "integer" and not column.hasnans and column.abs().max() < 2**63:
        return pd.Series(column.to_numpy(np.int64))
    if kind in NUMERIC:
        return pd.Series(column.to_numpy(float, na_value=np.nan))
    return column.astype(object) if kind == "string" else as_times(column)


def as_classes(values: ArrayLike) -> pd.Series:
    """Values that name classes. Whole numbers do so alike in every dtype."""
    column = as_plain(pd.Series(values))
    if column.dtype == float and (column.dropna() % 1 == 0).all():
        return column.astype("Int64")
    return column


def as_factor(x: ArrayLike, levels: Iterable[Hashable] | None = None) -> pd.Series:
    """Classes, in the order of ``levels``, which may name them as text."""
    classes = as_classes(x).astype("category")
    if levels is None:
        return classes
    known = {key: own for own in classes.cat.categories for key in (str(own), own)}
    order = dict.fromkeys(known[own] for own in levels if own in known)
    if len(lacking := classes[~classes.isin(order)].dropna().unique()):
        raise ValueError(f"levels lacks the classes {some(lacking)}")
    return classes.cat.set_categories(list(order))


def numbers(value: Value) -> Value:
    """Whole numbers and booleans as floats, and times as days."""
    return _wide(as_days(value) if isinstance(value, pd.Series) else value)


def yes_or_no(column: pd.Series) -> pd.Series:
    """A column of words such as "yes" and "no" as 1 and 0; any other as it is."""
    if pd.api.types.infer_dtype(column) not in ("string", "categorical"):
        return column
    words = {own: str(own).strip().lower() for own in column.dropna().unique()}
    if not set(words.values()) <= _YES | _NO:
        return column
    scores = {own: float(word in _YES) for own, word in words.items()}
    return column.astype(object).map(scores).astype(float)


def _wide(value: Value, kinds: str = "biu") -> Value:
    """Numbers as float64, in which products do not overflow."""
    own: Any = np.bool_(value) if isinstance(value, bool) else value
    is_typed = isinstance(own, pd.Series | np.ndarray | np.generic)
    return own.astype(float) if is_typed and own.dtype.kind in kinds else value


def _power(base: ArrayLike, exponent: ArrayLike) -> ArrayLike:
    if all(np.asarray(side).dtype == bool for side in (base, exponent)):
        raise TypeError("^ is a power here. For an exclusive or, write a != b")
    return operator.pow(numbers(base), numbers(exponent))


def _condition(value: ArrayLike) -> ArrayLike:
    """On other numbers, Python's &, | and ~ work bit by bit, and R's do not."""
    if not np.isin(value, [0, 1]).all():
        raise TypeError("&, | and ~ take conditions in parentheses: (a > 0) & (b > 0)")
    return np.not_equal(value, 0)


def _compare(name: str, *sides: ArrayLike) -> ArrayLike:
    """Python would say False where R converts a number to text, or gives NA."""
    kinds = {pd.api.types.infer_dtype(np.ravel(side)) for side in sides}
    if "string" in kinds and kinds & NUMERIC:
        raise TypeError("it compares text with a number. Quote text, and no numbers")
    if any(np.any(pd.isna(side)) for side in sides):
        raise ValueError(
            "it compares something that has no value in some rows, such as the"
            " logarithm of a negative number. Compute the condition as a column"
        )
    return getattr(operator, name)(*sides)


def _relevel(x: ArrayLike, ref: str | int) -> pd.Series:
    """To R a number is the place of a class, so it passes only if it is both."""
    names = list(map(str, as_factor(x).cat.categories))
    if str(ref) not in names or type(ref) is int and names.index(str(ref)) + 1 != ref:
        raise ValueError(f"ref must name a class, in quotes: {some(names)}")
    return as_factor(x, [str(ref), *names])


def _ifelse(test: ArrayLike, yes: ArrayLike, no: ArrayLike) -> np.ndarray:
    if np.ndim(test) < max(np.ndim(yes), np.ndim(no)):  # R would give the first row's
        raise ValueError("ifelse needs a condition for each row")
    return np.where(test, yes, no)


def _as_numeric(x: ArrayLike) -> pd.Series:
    return pd.to_numeric(numbers(pd.Series(x)).astype(object)).astype(float)


def _offset(x: ArrayLike) -> pd.Series:
    if np.ndim(x) != 1 or (values := numbers(pd.Series(x))).dtype != float:
        raise TypeError("offset(...) must hold one number for each row")
    return values


# Beside formulaic's own, such as I, poly and scale. Each takes R's arguments or fewer.
FUNCTIONS: dict[str, object] = {
    **{name: getattr(np, name) for name in "sqrt sin cos tan log1p expm1".split()},
    **{name: getattr(np, name) for name in "floor sign pi".split()},
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "exp10": lambda x: 10.0 ** numbers(x),
    "ceiling": np.ceil,
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "sum": lambda x: sum(x),
    "mean": lambda x: np.mean(x),
    "median": lambda x: np.median(x),
    "sd": lambda x: np.std(x, ddof=1),
    "ifelse": _ifelse,
    "c": lambda *values: list(values),
    **dict.fromkeys(("factor", "as_factor"), as_factor),
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "offset": _offset,
    **dict.fromkeys(("TRUE", "T"), True),
    **dict.fromkeys(("FALSE", "F"), False),
    "_wide": _wide,
    "_exact": lambda x: _wide(x, "b"),  # long ids keep their digits
    "_argument": lambda x: _wide(x, "iu"),
    "_numbers": numbers,
    "_power": _power,
    "_condition": _condition,
    "_compare": _compare,
}
