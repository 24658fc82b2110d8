"""Average impacts of the regressors, with standard errors by the delta method.

The effect of a regressor is K (beta I + sum theta_l B_l), where B_l are its lags. As
K = I + F S, that is beta I plus one part for each term and each higher lag. A variable
that a formula puts in several regressors adds their effects, each times the diagonal
matrix of that regressor's slope in the variable.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from pysal_aniso.regression.design.regressors import LaggedColumn
from pysal_aniso.regression.inference.hypotheses import (
    HypothesisTest,
    chi_squared,
    wald,
)
from pysal_aniso.regression.processes.multipliers import InverseMultiplier
from pysal_aniso.sparse.system import System

from .coefficients import critical_value, two_sided
from .fit import Fit

KINDS = "direct", "indirect", "total"
PER_COLUMN = " (per column)"
_OFFSET = -1  # its column among a variable's slopes


@dataclass(frozen=True, eq=False)
class Effects:
    """For each regressor and part, the mean diagonal and the mean row sum.

    The last axis holds the value, then its derivative in each parameter.
    """

    regressors: list[str]
    parts: list[str]
    own: np.ndarray  # regressors x (1 + parameters): beta
    spread: np.ndarray  # regressors x 2 x parts x (1 + parameters)
    gain: np.ndarray  # 1 + parameters: the mean row sum of K
    covariance: np.ndarray
    df: float  # of the covariance

    def _with_errors(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        slopes = values[:, 1:]
        variances = np.einsum("ai,ij,aj->a", slopes, self.covariance, slopes)
        return {
            name: values[:, 0],
            f"{name}_std_err": np.sqrt(np.maximum(variances, 0)),
        }

    def _interval(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """Fieller's, of 95%, for a ratio whose denominator is 1 / gain, as 1 - rho is.

        An error in rho upwards moves such an impact farther than one downwards. Where
        the denominator could be zero, the interval has no end on that side.
        """
        slopes, skew = values[:, 1:], self.gain[1:] / self.gain[0] * (name != "direct")
        spread = critical_value(0.05, self.df) ** 2 * self.covariance
        square, lean = (slopes @ spread * slopes).sum(axis=1), slopes @ spread @ skew
        root = np.sqrt(np.maximum(lean**2 + square * (1 - skew @ spread @ skew), 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            down, up = (
                np.where(square == 0, 0, square / np.maximum(root + side * lean, 0))
                for side in (1, -1)
            )
        value = values[:, 0]
        return {f"{name}_ci_lower": value - down, f"{name}_ci_upper": value + up}

    def impacts(self) -> pd.DataFrame:
        direct, total = (self.own + self.spread[:, kind].sum(axis=1) for kind in (0, 1))
        columns: dict[str, np.ndarray] = {}
        intervals: dict[str, np.ndarray] = {}
        for name, values in zip(KINDS, (direct, total - direct, total)):
            columns |= self._with_errors(name, values)
            intervals |= self._interval(name, values)
        table = pd.DataFrame(columns, pd.Index(self.regressors, name="regressor"))
        table = table[[*table.columns[::2], *table.columns[1::2]]]
        # An impact that the model fixes at zero has no test.
        p_values = {
            f"{name}_p_value": two_sided(
                table[name] / table[f"{name}_std_err"], self.df
            )
            for name in KINDS
        }
        return table.assign(**p_values, **intervals)

    def spillovers(self) -> pd.DataFrame:
        values = (self.spread[:, 1] - self.spread[:, 0]).reshape(-1, self.own.shape[1])
        index = pd.MultiIndex.from_product(
            [self.regressors, self.parts], names=["regressor", "term"]
        )
        return pd.DataFrame(self._with_errors("indirect", values), index)


def effects(fit: Fit) -> Effects:
    fit.estimate.require_admissible("impacts")
    recipe, process = fit.design.recipe, fit.process
    if not recipe.columns:
        raise ValueError(
            "The model has no regressor but the constant, so it has no impacts."
        )
    terms, k, size = process.blocks[0], len(fit.beta), len(fit.names)
    m = len(terms)
    # Lags that are not combinations of this fit's terms need their own matrices.
    source = fit.design.sample.blocks[0]
    others = {}
    for lag in recipe.lags:
        if lag.power > 1 or (lag.term is not None and source is not terms):
            others[lag.label] = lag.matrix(source)
    matrices = list(others.values())

    def times(parameter: int | None, values: np.ndarray) -> np.ndarray:
        """The product rule. None is the slope of the offset, which is exactly 1."""
        if parameter is None:
            return values
        product = values * fit.estimate.values[parameter]
        product[..., 1 + parameter] += values[..., 0]
        return product

    def shares(lag: LaggedColumn) -> np.ndarray:
        """A lag as a combination of the parts."""
        if lag.label in others:
            return np.eye(m + len(others))[m + list(others).index(lag.label)]
        named = np.array(terms.names) == lag.term
        split = terms.division.whole if lag.term is None else named
        return np.concatenate([split, np.zeros(len(others))])

    rows, even = _rows(fit), _averages(fit, matrices, None)
    own = np.zeros((len(rows), 1 + size))
    spread = np.zeros((len(rows), 2, m + len(others), 1 + size))
    for row, (_, slopes) in enumerate(rows):
        for column, slope in slopes.items():
            level = np.mean(slope)
            varies = np.ptp(slope) > 1e-9 * abs(level)
            averages = (
                _averages(fit, matrices, np.asarray(slope)) if varies else level * even
            )
            at = (
                None
                if column == _OFFSET
                else recipe.constant + recipe.columns.index(column)
            )
            own[row] += times(at, level * np.eye(1 + size)[0])
            carried = np.stack([times(k + j, averages[:, j]) for j in range(m)], axis=1)
            spread[row, :, :m] += times(at, carried)
            for at, lag in enumerate(
                recipe.lags, recipe.constant + len(recipe.columns)
            ):
                if lag.column == column:
                    spread[row] += times(at, averages[:, m:]) * shares(lag)[:, None]
    names = [name for name, _ in rows]
    routes = terms.names + list(others)
    gain = np.eye(1 + size)[0] + sum(times(k + j, even[1, j]) for j in range(m))
    df = fit.design.covariance_df
    return Effects(names, routes, own, spread, gain, fit.covariance, df)


def _rows(fit: Fit) -> list[tuple[str, dict[int, np.ndarray | float]]]:
    """What has an impact: its name, and the slope in it of each column of x."""
    recipe, formula = fit.design.recipe, fit.sample.formula
    rows: list[tuple[str, dict[int, np.ndarray | float]]] = []
    combined, entangled = set(), set()
    for symbol, names in formula.shared().items() if formula else ():
        assert formula is not None
        columns = [c for c in map(formula.names.index, names) if c in recipe.columns]
        slopes = fit.design.slopes(symbol)
        # A column without slope is a step, whose jump a derivative would miss.
        if slopes is None or not slopes[:, columns].any(axis=0).all():
            entangled.update(columns)
        elif columns:
            moved = [*columns, _OFFSET] if slopes[:, _OFFSET].any() else columns
            rows.append((str(formula.labels[symbol]), {c: slopes[:, c] for c in moved}))
            combined.update(columns)
    for column in recipe.columns:
        if column not in combined:
            mark = PER_COLUMN if column in entangled else ""
            rows.append((recipe.names_of_x[column] + mark, {column: 1.0}))
    return sorted(rows, key=lambda row: min(row[1].keys() - {_OFFSET}))


def _averages(
    fit: Fit, others: list[csr_array], slope: np.ndarray | None
) -> np.ndarray:
    """The multiplier's ``averages``, each followed by its derivative in each parameter.

    With a slope for each unit, every matrix has its columns multiplied by it.
    """
    multiplier, r = fit.process.multiplier, fit.r[fit.process.spans[0]]
    m, k, size = len(r), len(fit.beta), 1.0
    wanted: slice | np.ndarray = slice(None)
    if slope is not None:
        # The weighted terms join the model's own, with coefficients of zero.
        system, size = multiplier.system, np.abs(slope).max()
        weighted = system.values * slope[system.pattern.columns, None] / size
        wider = System(system.pattern, np.hstack([system.values, weighted]))
        multiplier, r = type(multiplier)(wider), np.concatenate([r, np.zeros(m)])
        others = [matrix @ diags_array(slope / size) for matrix in others]
        wanted = np.r_[m : 2 * m, 3 * m : 4 * m + len(others)]
    averages = np.zeros((2, 2 * m + len(others), 1 + len(fit.names)))
    averages[..., 0] = multiplier.averages(r, others)[:, wanted]
    averages[..., 1 + k : 1 + k + m] = multiplier.average_slopes(r, others)[
        :, wanted, :m
    ]
    return size * averages


def common_factor_test(fit: Fit) -> HypothesisTest | None:
    """Wald test of theta = -r beta, under which a Durbin model is an error model.

    None unless every regressor is lagged once under each of the model's own terms.
    """
    recipe, process = fit.design.recipe, fit.process
    names = process.blocks[0].names
    expected = [
        (c, 1, t) for t in (names if len(names) > 1 else [None]) for c in recipe.columns
    ]
    given = [(lag.column, lag.power, lag.term) for lag in recipe.lags]
    if not given or given != expected or fit.process.roles != ("lag",):
        return None
    if not isinstance(process.multiplier, InverseMultiplier):
        return None
    params, count = fit.estimate.values, len(recipe.columns)
    gap, slopes = np.zeros(len(given)), np.zeros((len(given), len(params)))
    for row in range(len(given)):
        beta, r = recipe.constant + row % count, len(fit.beta) + row // count
        theta = recipe.constant + count + row
        gap[row] = params[theta] + params[r] * params[beta]
        slopes[row, [theta, r, beta]] = 1, params[beta], params[r]
    statistic = wald(gap, slopes @ fit.covariance @ slopes.T)
    null = "the Durbin model is an error model"
    return chi_squared(statistic, len(gap), null, "wald", fit.design.covariance_df)
