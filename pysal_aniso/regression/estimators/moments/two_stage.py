"""The lag model by two-stage least squares."""

from typing import Self

import numpy as np

from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.inference.covariance import GivenCovariance
from pysal_aniso.regression.inference.hypotheses import HypothesisTest, chi_squared
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.protocols import Estimate

from .estimator import MomentEstimator
from .least_squares import Regression, regress
from .options import Endogeneity, Variance


class TwoStage(MomentEstimator):
    """Each term's lag of y is an endogenous regressor."""

    name = "TWO STAGE LEAST SQUARES"

    def __init__(
        self,
        design: Design,
        process: Process,
        endogeneity: Endogeneity,
        variance: Variance,
    ) -> None:
        super().__init__(design, process, endogeneity)
        self.variance = variance
        self.robust = variance.robust or "unadjusted"

    def under(self, design: Design, process: Process) -> Self:
        return type(self)(design, process, self.endogeneity, self.variance)

    def solve(self) -> Estimate:
        y, (n, k) = self.design.sample.y_less_offset, self.z.shape
        delta, _, root = regression = regress(y, self.z, self.basis)
        u = y - self.z @ delta
        freedom = n - k * self.variance.sig2n_k
        sig2 = float(u @ u / freedom)
        if self.robust == "unadjusted":
            middle = sig2 * np.eye(k)
        else:
            middle = self._spread(regression, u)
            middle *= n / freedom if self.robust == "white" else 1
        beta, r = np.split(delta, [k - self.process.m])
        covariance = GivenCovariance.of(self.robust, root @ middle @ root.T)
        return Estimate(beta, r, covariance, sig2, reach=self.process.reach(r))

    def _spread(self, regression: Regression, u: np.ndarray) -> np.ndarray:
        """The covariance of ``scores.T @ u``."""
        if self.robust == "hc3":
            # A unit with a dummy of its own has a leverage of 1 and no residual.
            u = u / np.maximum(1 - regression.leverage, 1e-6)
        parts, kernel = regression.scores * u[:, None], self.variance.kernel
        if kernel is None:
            return parts.T @ parts
        kept = self.design.kept
        return parts.T @ (kernel[kept][:, kept] @ parts)

    def residual_test(self) -> HypothesisTest:
        """Anselin and Kelejian's test on the residuals, under the undivided weights."""
        plain = self.process.blocks[0].plain.system
        y, w = self.design.sample.y_less_offset, plain.terms[0]
        regression = regress(y, self.z, self.basis)
        u = y - self.z @ regression.coefficients
        sig2, pull = u @ u / len(u), (w.T @ u) @ self.z @ regression.root
        trace = (plain.null_products + plain.null_cross_products).item()
        statistic = (u @ (w @ u) / sig2) ** 2 / (trace + 4 * pull @ pull / sig2)
        return chi_squared(statistic, 1, "the errors are independent", "score")
