"""A known model to draw data from."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso.inputs.options import check_choice, check_number
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.weights.divisions import Division
from pysal_aniso.weights.terms import Terms

# A function of degrees, or a coefficient for each term, by name or in order.
DependenceLike: TypeAlias = (
    Callable[[np.ndarray], ArrayLike] | Mapping[str, float] | pd.Series | ArrayLike
)

Noise = Callable[[np.random.Generator, int], np.ndarray]


def _normal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.standard_normal(n)


def _heavy(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.standard_t(3, n) / np.sqrt(3)


class Dependence:
    """A dependence function on the links, as its mean and the departure from it."""

    def __init__(self, terms: Terms, dependence: DependenceLike) -> None:
        plain = terms.neighbours.matrix.data
        if callable(dependence):
            if terms.angles is None:
                raise ValueError(
                    "A function of angle needs directional weights, which know the"
                    " bearings."
                )
            self.mean = float(values_of(dependence, np.arange(0.05, 360, 0.1)).mean())
            stacked = np.isnan(terms.angles)
            # Rounding keeps a link on a grid's axis from falling either side of a step.
            degrees = np.degrees(np.where(stacked, 0, terms.angles)).round(9) % 360
            f = np.where(stacked, self.mean, values_of(dependence, degrees))
            values = f * plain
        else:
            r = _coefficients(terms, dependence)
            self.mean = float(terms.division.average @ r)
            values = terms.system.values @ r
        departure = values - self.mean * plain
        departure[np.abs(departure) < 1e-13 * np.abs(values)] = 0
        columns = np.column_stack([plain, departure])
        self.terms = terms.with_values(Division(["mean", "departure"]), columns)


def values_of(
    function: Callable[[np.ndarray], ArrayLike], degrees: np.ndarray
) -> np.ndarray:
    try:
        values = np.broadcast_to(
            np.asarray(function(degrees), dtype=float), degrees.shape
        )
    except (TypeError, ValueError):  # written for one angle at a time
        values = np.array([function(angle) for angle in degrees], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(
            "dependence must give a finite value at every angle from 0 to 360."
        )
    return values


def _coefficients(
    terms: Terms, given: Mapping[str, float] | pd.Series | ArrayLike
) -> np.ndarray:
    if isinstance(given, Mapping | pd.Series):
        if unknown := [name for name in given.keys() if name not in terms.names]:  # noqa: SIM118
            raise ValueError(
                f"dependence names {some(unknown)}, but the terms are {terms.names}."
            )
        given = [given.get(name, 0.0) for name in terms.names]
    r = np.array(given, dtype=float)
    r = r * terms.division.whole if r.ndim == 0 else r
    if r.shape != (len(terms),) or not np.isfinite(r).all():
        raise ValueError(
            "dependence must be a function of angle, or one finite coefficient for"
            f" each of {terms.names}."
        )
    return r


class Truth:
    """Draws y, in the order of the weights, from a model with known parameters."""

    def __init__(
        self,
        dependence: Dependence,
        strength: float,
        x: pd.DataFrame,
        *,
        model: str,
        beta: ArrayLike,
        sig2: float,
        lam: float,
        errors: str | Noise,
    ) -> None:
        kind, terms = model_named(model).likelihood.process_type, dependence.terms
        blocks, r = [terms], [dependence.mean, strength]
        if len(kind.roles) == 2:
            blocks, r = [terms, terms.plain], [*r, check_number("lam", lam)]
        elif lam:
            raise ValueError("lam is the error coefficient of 'sac' and 'sarma' alone.")
        self.r = np.array(r)
        self._process = kind(blocks)
        if not self._process.admissible(self.r):
            raise ValueError(
                "This dependence is outside the admissible region, so the process would"
                " explode. Weaken it, or row-standardise the weights."
            )
        if isinstance(beta, pd.Series) and set(beta.index) == set(x.columns):
            beta = beta[x.columns]
        slopes = np.array(beta, dtype=float).ravel()
        if len(slopes) not in (1, x.shape[1]) or not np.isfinite(slopes).all():
            raise ValueError(
                f"beta must be one number, or one for each of the {x.shape[1]}"
                " regressors, the constant first."
            )
        trend = x.to_numpy() @ (slopes * np.ones(x.shape[1]))
        self._mean = self._process.mean(self.r, trend)
        self._sigma = np.sqrt(check_number("sig2", sig2, 0))
        named = {"normal": _normal, "t": _heavy}
        self._noise = (
            errors if callable(errors) else named[check_choice("errors", errors, named)]
        )
        self.link_values = terms.system.values @ self.r[:2]

    def __call__(self, rng: np.random.Generator) -> np.ndarray:
        noise = np.asarray(self._noise(rng, len(self._mean)), dtype=float)
        if noise.shape != self._mean.shape or not np.isfinite(noise).all():
            raise ValueError("errors(rng, n) must return n finite numbers.")
        return self._mean + self._process.unfilter(self.r, self._sigma * noise)
