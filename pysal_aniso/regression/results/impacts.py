"""Average impacts of the regressors, with standard errors by the delta method.

The effect of a regressor is K (beta I + sum theta_l B_l), where B_l are its lags. As
K = I + F S, that is beta I plus one part for each term and each higher lag.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysal_aniso.regression.inference.hypotheses import (
    HypothesisTest,
    chi_squared,
    wald,
)
from pysal_aniso.regression.processes.multipliers import InverseMultiplier

from .fit import Fit


@dataclass(frozen=True, eq=False)
class Effects:
    """For each regressor and part, the mean diagonal and the mean row sum.

    The last axis holds the value, then its derivative in each parameter.
    """

    regressors: list[str]
    parts: list[str]
    own: np.ndarray  # regressors x (1 + parameters): beta
    spread: np.ndarray  # regressors x 2 x parts x (1 + parameters)
    covariance: np.ndarray

    def _with_errors(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        slopes = values[:, 1:]
        variances = np.einsum("ai,ij,aj->a", slopes, self.covariance, slopes)
        return {
            name: values[:, 0],
            f"{name}_std_err": np.sqrt(np.maximum(variances, 0)),
        }

    def impacts(self) -> pd.DataFrame:
        direct, total = (self.own + self.spread[:, kind].sum(axis=1) for kind in (0, 1))
        columns: dict[str, np.ndarray] = {}
        for name, values in (
            ("direct", direct),
            ("indirect", total - direct),
            ("total", total),
        ):
            columns |= self._with_errors(name, values)
        table = pd.DataFrame(columns, pd.Index(self.regressors, name="regressor"))
        return table[[*table.columns[::2], *table.columns[1::2]]]

    def spillovers(self) -> pd.DataFrame:
        values = (self.spread[:, 1] - self.spread[:, 0]).reshape(-1, self.own.shape[1])
        index = pd.MultiIndex.from_product(
            [self.regressors, self.parts], names=["regressor", "term"]
        )
        return pd.DataFrame(self._with_errors("indirect", values), index)


def effects(fit: Fit) -> Effects:
    recipe, process = fit.design.recipe, fit.process
    if not recipe.columns:
        raise ValueError(
            "The model has no regressor but the constant, so it has no impacts."
        )
    terms, k, size = process.blocks[0], len(fit.beta), len(fit.names)
    m, r = len(terms), fit.r[process.spans[0]]
    # Lags that are not combinations of this fit's terms need their own matrices.
    source = fit.design.sample.blocks[0]
    others = {}
    for lag in recipe.lags:
        if lag.power > 1 or (lag.term is not None and source is not terms):
            others[lag.label] = lag.matrix(source)
    matrices = list(others.values())
    averages = np.zeros((2, 2 * m + len(others), 1 + size))
    averages[..., 0] = process.multiplier.averages(r, matrices)
    averages[..., 1 + k : 1 + k + m] = process.multiplier.average_slopes(r, matrices)

    def times(parameter: int, values: np.ndarray) -> np.ndarray:
        """The product rule."""
        product = values * fit.estimate.values[parameter]
        product[..., 1 + parameter] += values[..., 0]
        return product

    carried = np.stack([times(k + j, averages[:, j]) for j in range(m)], axis=1)
    own = np.zeros((len(recipe.columns), 1 + size))
    spread = np.zeros((len(own), 2, m + len(others), 1 + size))
    for row, column in enumerate(recipe.columns):
        at = recipe.constant + row
        own[row] = times(at, np.eye(1 + size)[0])
        spread[row, :, :m] = times(at, carried)
        for at, lag in enumerate(recipe.lags, recipe.constant + len(own)):
            if lag.column != column:
                continue
            if lag.label in others:
                shares = np.eye(m + len(others))[m + list(others).index(lag.label)]
            else:
                split = (
                    terms.division.whole
                    if lag.term is None
                    else np.array(terms.names) == lag.term
                )
                shares = np.concatenate([split, np.zeros(len(others))])
            spread[row] += times(at, averages[:, m:]) * shares[:, None]
    names = [recipe.names_of_x[column] for column in recipe.columns]
    return Effects(names, terms.names + list(others), own, spread, fit.covariance)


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
    return chi_squared(
        statistic, len(gap), "the Durbin model is an error model", "wald"
    )
