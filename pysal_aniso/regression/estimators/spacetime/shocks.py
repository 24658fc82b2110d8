"""The spatial dependence of one period's shocks, which weights the regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.optimiser import climb
from pysal_aniso.regression.estimators.ml.squares import Squares
from pysal_aniso.regression.processes.autoregression import Error
from pysal_aniso.weights.terms import Terms

from .gaps import share


@dataclass(frozen=True, eq=False)
class Shocks:
    """u = lam W u + e, where a part of e may be common to all units.

    Arrays are units x periods, and zero outside the cells that are ``used``. Estimates
    and tests stay valid if the shocks are otherwise; they are only less precise.
    """

    weights: csr_array
    used: np.ndarray
    lam: float = 0.0
    common: float = 0.0  # the variance of the common part of e, over that of the rest

    @cached_property
    def _stretch(self) -> np.ndarray:
        sizes = abs(self.weights)
        return share(sizes.sum(axis=1)[:, None], sizes @ self.used.astype(float))

    def lag(self, u: np.ndarray) -> np.ndarray:
        """W u, with the weight of absent neighbours given to those present."""
        return self._stretch * (self.weights @ u)

    def completed(self, u: np.ndarray) -> np.ndarray:
        """With the neighbours' part of the shock in the cells that are not used."""
        return np.where(self.used, u, self.lam * self.lag(u))

    def _damped(self, e: np.ndarray) -> np.ndarray:
        count = self.used.sum(axis=0)
        taken = 1 - (1 + count * self.common) ** -0.5
        return e - self.used * (taken * share(e.sum(axis=0), count))

    def whiten(self, u: np.ndarray) -> np.ndarray:
        """C u, which is white noise if the shocks are as described."""
        return self._damped(u - self.lam * self.used * self.lag(u))

    def precision(self, u: np.ndarray) -> np.ndarray:
        """C'C u."""
        e = self._damped(self.whiten(u))
        return e - self.lam * self.used * (self.weights.T @ (self._stretch * e))

    def fitted(self, u: np.ndarray, plain: Terms) -> tuple["Shocks", np.ndarray]:
        """The shocks that fit these residuals, and each period's influence on lam."""
        lag, count = self.used * self.lag(u), self.used.sum(axis=0)
        pair = np.stack([u.ravel(), lag.ravel()])
        likelihood = _Pooled(Error([plain]), pair @ pair.T, np.empty((plain.n, 0)))
        point = climb(likelihood, np.zeros(1)).point
        e = u - point.r[0] * lag
        total, between = (e * e).sum(), share(e.sum(axis=0) ** 2, count).sum()
        rows, periods = count.sum(), np.count_nonzero(count)
        within = max(total - between, 1e-12 * total) / max(rows - periods, 1)
        common = max(between - periods * within, 0) / (rows * within)
        scores = (e * (plain.n * lag + point.determinant_gradient * e)).sum(axis=0)
        bend = -(point.hessian + likelihood.curvature(point.r)).item()
        shocks = replace(self, lam=float(point.r[0]), common=float(common))
        return shocks, share(scores, np.array(total * bend))


class _Pooled(Likelihood):
    """The error model of all periods. Its y is the cross-products of u and W u."""

    def squares(self, r: np.ndarray) -> Squares:
        mix, none = np.array([1, -r[0]]), np.empty((0, 0))
        products = self.y @ mix
        return Squares(mix @ products, -products[1:], self.y[1:, 1:], none, none, none)
