"""The code in a formula, run so that no result depends on a column's dtype."""

import ast
import builtins
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from functools import cache, partial
from types import ModuleType
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from .formula_syntax import symbols_in
from .formulaic_internals import is_marked, keeps_state, unmarked
from .values import NUMERIC, as_days, as_times

_CATEGORIES = {"C", "factor", "relevel", "_r_as_factor", "_r_as_character"}
_PRODUCTS = {"pow", "mul", "multiply", "prod", "cumprod", "dot"}  # as methods
_LOOKUPS = {"map", "isin", "replace"}  # their arguments are no variables
SINGLE_VALUES = int, float, str, np.generic, date, timedelta


def hoist(
    code: str, take: Callable[[str], str | None], scope: Mapping[str, Any]
) -> str:
    """Let ``take`` swap the caller's objects, such as ``other.age``, for symbols."""

    def visit(node: Any) -> Any:
        if _is_object(node, scope) and (symbol := take(ast.unparse(node))):
            return ast.Name(symbol, ast.Load())
        if isinstance(node, ast.Subscript) and symbols_in(node.slice):
            if not symbols_in(node.value):
                return node  # a table that is looked up by a column
        elif isinstance(node, ast.Call) and _method(node) in _LOOKUPS:
            node.func = visit(node.func)
            return node
        return visit_children(node, visit)

    return ast.unparse(visit(ast.parse(code, mode="eval")))


def run(code: str, names: Mapping[str, Any], state: dict[Any, Any]) -> Any:
    """The value of a factor. ``state`` keeps what its first run learnt from the data.

    That is the state of transforms such as ``scale``, and single numbers such as
    ``x.mean()``.
    """
    tree = _guarded(ast.parse(code, mode="eval"), False, False)
    guards: dict[str, Any] = {"_wide": _wide, "_power": _power, "_product": _product}
    guards["_call"] = partial(_call, state)
    compiled = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    return eval(compiled, {**vocabulary(), **names, **guards})


def needed(code: str, scope: Mapping[str, Any]) -> dict[str, Any]:
    """What a factor reads of the caller's scope. Only a function hides a function."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return {
        node.id: scope[node.id]
        for node in nodes
        if isinstance(node, ast.Name)
        and node.id in scope
        and (node not in called or callable(scope[node.id]))
    }


def names_categories(code: str) -> bool:
    """Whether the code is a call such as ``C(region)``."""
    node = ast.parse(code, mode="eval").body
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in _CATEGORIES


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


def numbers(value: Any) -> Any:
    """Whole numbers and booleans as floats, and times as days."""
    return _wide(as_days(value) if isinstance(value, pd.Series) else value)


def _wide(value: Any, kinds: str = "biuf") -> Any:
    """Numbers as float64, in which products neither overflow nor lose digits."""
    plain = type(value) in (pd.Series, np.ndarray) or isinstance(value, np.generic)
    return value.astype(float) if plain and value.dtype.kind in kinds else value


def _power(base: Any, exponent: Any) -> Any:
    if all(np.asarray(side).dtype == bool for side in (base, exponent)):
        raise TypeError("^ is a power here. For an exclusive or, write a != b")
    return numbers(base) ** numbers(exponent)


def _product(one: Any, other: Any) -> Any:
    """In whole numbers, unless they are too large."""
    wide = _wide(one) * _wide(other)
    return wide if np.any(np.abs(wide) > 2**62) else one * other


def _call(
    state: dict[Any, Any],
    key: Any,
    exact: bool,
    function: Any,
    /,
    *args: Any,
    **kw: Any,
) -> Any:
    stateful = keeps_state(function)
    if stateful:
        kw["_state"] = state.setdefault((key, "transform"), {})
    if stateful or (isinstance(function, np.ufunc) and not exact):
        wide = [numbers(arg) for arg in args]
    else:
        wide = [arg if exact else _wide(arg, "iuf") for arg in args]
    try:
        value = function(*wide, **kw)
    except (TypeError, IndexError):  # it may need whole numbers, as an index does
        value = function(*args, **kw)
    if isinstance(value, pd.Series) and any(
        isinstance(arg, pd.DataFrame) and arg.index.equals(value.index) for arg in args
    ):
        return value.reset_index(drop=True)  # as the columns are labelled
    single = (
        key is not None and function is not len and isinstance(value, SINGLE_VALUES)
    )
    return state.setdefault(key, value) if single else value


def _guarded(node: Any, exact: bool, repeated: bool) -> Any:
    """Send arithmetic and calls through the guards.

    Whole numbers stay ``exact`` where they name a category or a position. A call that
    is ``repeated``, as in a lambda, has no one value to remember.
    """

    def call(name: str, *args: Any) -> ast.Call:
        return ast.Call(ast.Name(name, ast.Load()), list(args), [])

    operator = getattr(node, "op", None)
    if isinstance(node, ast.Compare):
        exact = False
    exact |= (
        isinstance(node, ast.Subscript)
        or isinstance(operator, ast.BitAnd | ast.BitOr | ast.LShift | ast.RShift)
        or getattr(getattr(node, "func", None), "id", "") in _CATEGORIES
    )
    repeated |= isinstance(node, ast.Lambda) or hasattr(node, "generators")
    visit_children(node, lambda child: _guarded(child, exact, repeated))
    if isinstance(operator, ast.Pow):
        return call("_power", node.left, node.right)
    if exact and isinstance(operator, ast.Mult):
        return call("_product", node.left, node.right)
    if isinstance(node, ast.Call):
        if _method(node) in _PRODUCTS:
            method: Any = node.func
            method.value = call("_wide", method.value)
        key: Any = None if repeated else (node.col_offset, node.end_col_offset)
        guard = call("_call", ast.Constant(key), ast.Constant(exact), node.func)
        return ast.Call(guard.func, guard.args + node.args, node.keywords)
    if not exact and isinstance(operator, ast.Add | ast.Sub | ast.Mult | ast.MatMult):
        node.left, node.right = call("_wide", node.left), call("_wide", node.right)
    elif not exact and isinstance(operator, ast.USub):
        node.operand = call("_wide", node.operand)
    return node


def visit_children(node: Any, visit: Callable[[Any], Any]) -> Any:
    for name, child in ast.iter_fields(node):
        if isinstance(child, ast.AST):
            setattr(node, name, visit(child))
        elif isinstance(child, list):
            child[:] = [visit(c) if isinstance(c, ast.AST) else c for c in child]
    return node


def _method(node: ast.Call) -> str:
    return getattr(node.func, "attr", "")


def _is_object(node: ast.AST, scope: Mapping[str, Any]) -> bool:
    """Whether this is something of the caller's, with no variable passed to a call.

    What a module makes on the spot, such as ``np.arange(50)``, is not.
    """
    names = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]
    calls = [part for part in ast.walk(node) if isinstance(part, ast.Call)]
    passed = [
        part
        for call in calls
        for argument in call.args + call.keywords
        for part in ast.walk(argument)
    ]
    if calls and any(isinstance(scope.get(name), ModuleType) for name in names):
        return False
    return (
        isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call)
        and not symbols_in(node)
        and not any(isinstance(part, ast.Name) for part in passed)
    )


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(numbers(x)) / (1 if base is None else np.log(base))


def _as_numeric(x: Any) -> pd.Series:
    return pd.to_numeric(numbers(pd.Series(x)).astype(object)).astype(float)


def _offset(x: Any) -> Any:
    values = numbers(pd.Series(x)) if np.ndim(x) == 1 and not is_marked(x) else None
    if values is None or values.dtype != float:
        raise TypeError("offset(...) must hold one number for each row")
    return values


def _relevel(x: Any, ref: Any) -> Any:
    from formulaic.transforms import C
    from formulaic.transforms.contrasts import TreatmentContrasts

    values = pd.Series(unmarked(x))
    ref = {str(level): level for level in values.unique()}.get(ref, ref)  # as in R
    return C(values, TreatmentContrasts(base=ref))


@cache
def vocabulary() -> dict[str, Any]:
    """formulaic's transforms, and the functions of R that formulas often hold."""
    from formulaic.transforms import TRANSFORMS, C

    alike = "sqrt sin cos tan log1p expm1 floor sign mean median pi"
    return {
        **vars(builtins),
        **TRANSFORMS,
        **{name: getattr(np, name) for name in alike.split()},
        "log": _log,
        "exp10": lambda x: 10.0 ** numbers(x),
        "ceiling": np.ceil,
        "pmin": np.minimum,
        "pmax": np.maximum,
        "sd": partial(np.std, ddof=1),
        "ifelse": np.where,
        "c": lambda *values: list(values),
        "factor": lambda x, levels=None: C(x, levels=levels),
        "relevel": _relevel,
        "offset": _offset,
        "_r_as_factor": C,
        "_r_as_character": C,
        "_r_as_numeric": _as_numeric,
        "_r_as_integer": lambda x: np.trunc(_as_numeric(x)),
        **dict.fromkeys(("TRUE", "T"), True),
        **dict.fromkeys(("FALSE", "F"), False),
    }
