"""From a logged or rooted response back to its own scale."""

import ast
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gamma, hyp1f1, ndtri

from pysal_aniso.inputs.formulas import Syntax, symbols_in

_BASES = {"log": np.e, "log1p": np.e, "log2": 2.0, "log10": 10.0}
_ROOTS = {"sqrt": 2.0, "cbrt": 3.0}


@dataclass(frozen=True)
class ResponseScale:
    """The original response is ``shift + factor * g(slope * y + intercept)``.

    g is exp if ``power`` is None. Otherwise it is that power of the size of its
    argument, which keeps its sign only if the power is an odd number.
    """

    power: float | None
    slope: float = 1.0
    intercept: float = 0.0
    factor: float = 1.0
    shift: float = 0.0

    def undo(self, y: np.ndarray) -> np.ndarray:
        return self.shift + self.factor * self._curve(self.slope * y + self.intercept)

    def mean(self, mean: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
        """Of the original response, where y is normal."""
        return self.shift + self.factor * self._moment(mean, spread, 1)

    def table(self, mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Columns of its mean, its standard deviation and its 95% interval."""
        first = self._moment(mean, spread, 1)
        if self.power is None:
            deviation = first * np.sqrt(np.expm1((self.slope * spread) ** 2))
        else:
            deviation = np.sqrt(np.maximum(self._moment(mean, spread, 2) - first**2, 0))
        std_err = abs(self.factor) * deviation
        ends = mean + ndtri(0.975) * np.outer([-1, 1], spread)
        limits = np.sort(self.undo(ends), axis=0)
        if self.power is not None and not self._keeps_sign:
            spans_zero = np.prod(self.slope * ends + self.intercept, axis=0) < 0
            limits[int(self.factor < 0), spans_zero] = self.shift
        return np.column_stack([self.shift + self.factor * first, std_err, *limits])

    @property
    def _keeps_sign(self) -> bool:
        return self.power is not None and self.power % 2 == 1

    def _curve(self, t: np.ndarray) -> np.ndarray:
        if self.power is None:
            return np.exp(t)
        return t**self.power if self._keeps_sign else np.abs(t) ** self.power

    def _moment(
        self, mean: np.ndarray, spread: np.ndarray | float, order: int
    ) -> np.ndarray:
        """The mean of g, or of its square."""
        centre = self.slope * mean + self.intercept
        variance = (self.slope * spread) ** 2
        if self.power is None:
            return np.exp(order * centre + order**2 * variance / 2)
        power = order * self.power
        if power % 2 == 0 or self._keeps_sign:
            before, moment = np.ones_like(centre), centre
            for done in range(1, int(power)):  # the recursion of normal moments
                before, moment = moment, centre * moment + done * variance * before
            return moment
        at_zero = (
            (2 * variance) ** (power / 2) * gamma((power + 1) / 2) / np.sqrt(np.pi)
        )
        return at_zero * hyp1f1(-power / 2, 0.5, -(centre**2) / (2 * variance))


def read_scale(formula: str, data: pd.DataFrame, y: pd.Series) -> ResponseScale | None:
    """What the left side of a formula did to give y; None unless it is a log or a root.

    If it reads one column, the way back is checked against that column and ends at it.
    Otherwise it ends at the argument of the logarithm or the root, less any constants.
    """
    response = Syntax(formula, data.columns).response
    code = ast.parse(response.code, mode="eval").body
    code, slope, intercept = _without_constants(code)
    if (curve := _curve_of(code)) is None:
        return None
    argument, scale = curve
    scale = replace(scale, slope=scale.slope * slope, intercept=scale.slope * intercept)
    symbols = symbols_in(argument)
    if len(symbols) == 1:
        column = pd.to_numeric(data[response.columns[symbols[0]]], errors="coerce")
        return _ending_at(scale, column.to_numpy(float, na_value=np.nan), y.to_numpy())
    rest, factor, shift = _without_constants(argument)
    if _curve_of(rest) is not None:
        return None
    return replace(scale, factor=factor, shift=factor * scale.shift + shift)


def _ending_at(
    scale: ResponseScale, column: np.ndarray, y: np.ndarray
) -> ResponseScale | None:
    """With the straight line that leads on to the column, if one does."""
    known = np.isfinite(column) & np.isfinite(y)
    scale, column = replace(scale, shift=0.0), column[known]
    with np.errstate(all="ignore"):
        undone = scale.undo(y[known])
        centred = undone - undone.mean()
        factor = centred @ (column - column.mean()) / (centred @ centred)
        shift = column.mean() - factor * undone.mean()
        misses = np.abs(shift + factor * undone - column)
    if not misses.max() <= 1e-8 * np.ptp(column):
        return None
    if abs(shift) < 1e-12 * np.abs(column).max():
        shift = 0.0
    return replace(scale, factor=float(factor), shift=float(shift))


def _number(code: ast.expr) -> float | None:
    """The value of arithmetic on numbers alone."""
    allowed = ast.BinOp, ast.UnaryOp, ast.Constant, ast.operator, ast.unaryop
    if not all(isinstance(part, allowed) for part in ast.walk(code)):
        return None
    value = eval(ast.unparse(code), {})
    return float(value) if isinstance(value, int | float) else None


def _function(code: ast.expr) -> tuple[str, list[ast.expr]]:
    """The name and the arguments of a call; no name for other code."""
    if not isinstance(code, ast.Call):
        return "", []
    arguments = code.args + [keyword.value for keyword in code.keywords]
    return ast.unparse(code.func).rpartition(".")[2], arguments


def _without_constants(code: ast.expr) -> tuple[ast.expr, float, float]:
    """Inner code, which equals ``slope * code + intercept``."""
    name, arguments = _function(code)
    inner, times, plus = None, 1.0, 0.0  # code = times * inner + plus
    if name == "I" and len(arguments) == 1:
        inner = arguments[0]
    elif isinstance(code, ast.UnaryOp) and isinstance(code.op, ast.USub):
        inner, times = code.operand, -1.0
    elif isinstance(code, ast.BinOp):
        left, right = _number(code.left), _number(code.right)
        other, number = (code.left, right) if left is None else (code.right, left)
        if number is not None and isinstance(code.op, ast.Add):
            inner, plus = other, number
        elif number and isinstance(code.op, ast.Mult):
            inner, times = other, number
        elif right is not None and isinstance(code.op, ast.Sub):
            inner, plus = other, -right
        elif left is not None and isinstance(code.op, ast.Sub):
            inner, times, plus = other, -1.0, left
        elif right and isinstance(code.op, ast.Div):
            inner, times = other, 1 / right
    if inner is None:
        return code, 1.0, 0.0
    inner, slope, intercept = _without_constants(inner)
    return inner, slope / times, intercept - slope * plus / times


def _curve_of(code: ast.expr) -> tuple[ast.expr, ResponseScale] | None:
    """The argument of a logarithm or a root, and the way back to it."""
    name, arguments = _function(code)
    if isinstance(code, ast.BinOp) and isinstance(code.op, ast.Pow):
        name, arguments = "power", [code.left, code.right]
    second = _number(arguments[1]) if len(arguments) == 2 else None
    if name in _BASES and (len(arguments) == 1 or (name == "log" and second)):
        slope = float(np.log(second or _BASES[name]))
        shift = -1.0 if name == "log1p" else 0.0
        return arguments[0], ResponseScale(None, slope, shift=shift)
    if name in _ROOTS and len(arguments) == 1:
        return arguments[0], ResponseScale(_ROOTS[name])
    if name in ("power", "pow") and second is not None and 0 < second < 1:
        return arguments[0], ResponseScale(round(1 / second, 12))
    return None
