"""An error process by quadratic moments, after least squares in one stage or two."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.linalg import lgmres

from pysal_aniso._warnings import BoundaryWarning, Caution, ConvergenceWarning, Noted
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.inference.covariance import GivenCovariance, invert_definite
from pysal_aniso.regression.inference.hypotheses import wald
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.protocols import Estimate

from .estimator import MomentEstimator
from .least_squares import Regression, regress
from .options import Endogeneity, Steps
from .quadratic import Forms, Minimum, Moments, confuses_opposites

_UNCONVERGED = Caution(
    ConvergenceWarning,
    "The moment equations of the error process were not solved, so do not rely on the "
    "estimates or tests.",
    "Try a simpler model, or maximum likelihood.",
)


class Solution(NamedTuple):
    """Where the steps ended."""

    delta: np.ndarray
    minimum: Minimum
    u: np.ndarray
    forms: Forms
    iterations: int


class ErrorMoments(MomentEstimator):
    """Kelejian and Prucha's steps, with a moment for each term of the error process."""

    def __init__(
        self, design: Design, process: Process, endogeneity: Endogeneity, steps: Steps
    ) -> None:
        super().__init__(design, process, endogeneity)
        self.steps, self.name = steps, f"GMM ({steps.estimator.upper()})"
        kind = steps.A1 if steps.estimator == "hom" else steps.estimator
        terms = process.blocks[-1]
        self._moments, self._system = Moments(terms, kind), terms.system
        self.weakly_identified = len(terms) > 1 and confuses_opposites(terms)
        if self.lag is None:
            # Unlike Wald's, the score test does not need opposites to be identified.
            self.methods = ("score", "wald")

    def under(self, design: Design, process: Process) -> Self:
        return type(self)(design, process, self.endogeneity, self.steps)

    @cached_property
    def solution(self) -> Solution:
        return self._run(None)

    def _run(self, restriction: tuple[np.ndarray, np.ndarray] | None) -> Solution:
        y, z = self.design.sample.y_less_offset, self.z
        moments, steps = self._moments, self.steps
        regression = regress(y, z, self.basis)
        u = y - z @ regression.coefficients
        forms = moments.forms(u)
        minimum = moments.minimise(forms, moments.first_weights, restriction)
        if steps.step1c:
            weights = self._weights(minimum.r, u, regression, filtered=False)
            minimum = moments.minimise(forms, weights, restriction)
        for iterations in range(1, steps.max_iter + 1):
            r = minimum.r
            regression = regress(self._filter(r, y), self._filter(r, z), self.basis)
            u = y - z @ regression.coefficients
            forms = moments.forms(u)
            if steps.estimator != "kp98":
                weights = self._weights(r, u, regression)
                minimum = moments.minimise(forms, weights, restriction)
            if np.abs(minimum.r - r).max() <= steps.epsilon:
                return Solution(regression.coefficients, minimum, u, forms, iterations)
        return Solution(regression.coefficients, minimum, u, forms, steps.max_iter)

    def _filter(self, r: np.ndarray, v: np.ndarray) -> np.ndarray:
        return v - self._system.combine(r) @ v

    def _linear(
        self, r: np.ndarray, e: np.ndarray, regression: Regression, filtered: bool
    ) -> np.ndarray:
        """Columns a such that estimating delta adds a'e to the moments.

        The regression is on ``filtered`` data, or else has the errors inv(I - S) e.
        """
        if self.instruments is None:
            return np.zeros((len(e), self._system.m + 1))
        slopes = self._filter(r, self.z).T @ self._moments.gradients(e)
        columns = -regression.scores @ (regression.root.T @ slopes)
        if not filtered:
            operator = self._system.operator(r).T
            for column in columns.T:
                found, failed = lgmres(operator, column, rtol=1e-10, maxiter=100)
                column[:] = np.nan if failed else found
        return columns

    def _spread(self, e: np.ndarray, linear: np.ndarray) -> np.ndarray:
        return self._moments.covariance(e, linear, self.steps.estimator == "het")

    def _weights(
        self,
        r: np.ndarray,
        u: np.ndarray,
        regression: Regression,
        filtered: bool = True,
    ) -> np.ndarray:
        e = self._filter(r, u)
        weights = invert_definite(
            self._spread(e, self._linear(r, e, regression, filtered))
        )
        if np.isnan(weights).any():
            raise ValueError(
                "The moments of the error process have a singular covariance, as when "
                "all units of a group are each other's neighbours. Use other weights, "
                "or maximum likelihood."
            )
        return weights

    def solve(self) -> Estimate:
        delta, minimum, u, forms, _ = self.solution
        y, lam, count = self.design.sample.y_less_offset, minimum.r, self._system.m + 1
        e, weighted = self._filter(lam, u), self.steps.estimator != "kp98"
        regression = regress(y, self._filter(lam, self.z), self.basis)
        before = regression if weighted else regress(y, self.z, self.basis)
        linear = np.hstack([self._linear(lam, e, before, weighted), regression.scores])
        spread = self._spread(e, linear)
        weights = self._moments.first_weights
        if weighted:
            weights = invert_definite(spread[:count, :count])
        slopes = forms.at(lam)[1]
        # From the moments and the regression's scores to (delta, lambda).
        effect = np.zeros((len(delta) + len(lam), len(spread)))
        effect[: len(delta), count:] = regression.root
        effect[len(delta) :, :count] = (
            invert_definite(slopes.T @ weights @ slopes) @ slopes.T @ weights
        )
        if self.steps.estimator == "het" and self.process.m > len(self.process.blocks):
            # Where a few units have most of the variance, several terms fit too much of
            # it. So, as in HC2, each squared residual gets back what it lost.
            own = self._moments.leverage(u, e, effect[len(delta) :, :count])
            leverage = np.clip(own + regression.leverage, 0, 0.75)
            spread = self._spread(e / np.sqrt(1 - leverage), linear)
        covariance = GivenCovariance.of(
            self.steps.estimator, effect @ spread @ effect.T
        )
        beta, r = np.split(np.append(delta, lam), [self.design.x.shape[1]])
        sig2, reach = float(e @ e / len(e)), self.process.reach(r)
        return Estimate(beta, r, covariance, sig2, None, minimum.converged, reach)

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        """The terms' own moments under the restriction, less what its fit explains.

        That is Neyman's C(alpha). It uses no slope in the directions under test.
        """
        _, minimum, u, forms, _ = self._run((rows, values))
        r, y = minimum.r, self.design.sample.y_less_offset
        e = self._filter(r, u)
        regression = regress(y, self._filter(r, self.z), self.basis)
        spread = self._spread(e, self._linear(r, e, regression, True))[1:, 1:]
        moments, slopes = (part[1:] for part in forms.at(r))
        left = null_space((slopes @ null_space(rows)).T).T
        statistic = wald(left @ moments, left @ spread @ left.T)
        return statistic, [] if minimum.converged else [_UNCONVERGED]

    def cautions(self) -> list[Caution]:
        found, minimum = super().cautions(), self.solution.minimum
        if minimum.at_limit:
            fact = (
                f"The error coefficient stopped at its limit, {minimum.r[0]:.3g}, so "
                "it does not solve the moment equations."
            )
            found.append(Caution(BoundaryWarning, fact, "Try maximum likelihood."))
        return found if minimum.converged else [*found, _UNCONVERGED]
