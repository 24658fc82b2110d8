"""Universal kriging of points, each from its nearest places in the fitted ellipse."""

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso.regression.estimators.field.conditionals import (
    NUGGET,
    by_chunks,
    conditionals,
)
from pysal_aniso.regression.estimators.field.correlation import spline_table
from pysal_aniso.regression.estimators.field.estimator import FieldFit

from .fitted_field import FittedField


class Kriging:
    """Predictions from one fit. Points are ``cartesian``, and x has any constant."""

    def __init__(self, fit: FieldFit) -> None:
        self.fit, likelihood = fit, fit.likelihood
        self.field = FittedField(
            likelihood.conditioning,
            fit.point.theta,
            fit.smoothness,
            shares=likelihood.data[:, -1],
        )
        # A root of the covariance of the coefficients of the basis, over sig2.
        self._beta_root = np.linalg.inv(np.linalg.cholesky(fit.point.gram)).T

    def at(self, points: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard error of a new unit at each point."""
        likelihood, field = self.fit.likelihood, self.field
        model = field.metric, field.theta[NUGGET], spline_table(field.smoothness)
        mean, variance = np.empty((2, len(points)))
        field.nearest(points[:1])  # its tree is built before threads share it

        def predict(rows: slice) -> None:
            near = field.nearest(points[rows])
            offsets = field.offsets(points[rows], near)
            basis = x[rows] @ likelihood.from_basis
            own = np.column_stack([basis, np.zeros(len(near)), np.ones(len(near))])
            found = conditionals(own, likelihood.data, near, offsets, *model, 0)
            unexplained = (found.innovations * found.spread).T
            mean[rows], beta_errors = self._finish(basis, unexplained)
            variance[rows] = found.spread**2 + (beta_errors**2).sum(axis=1)

        by_chunks(predict, len(points))
        return mean, np.sqrt(self.fit.sig2 * variance)

    def with_weights(
        self, weights: csr_array, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The predictions that rows of ``weights`` give, and their errors due to beta.

        Those errors are the matrix returned times white noise of variance sig2.
        """
        likelihood = self.fit.likelihood
        basis = x @ likelihood.from_basis
        own = np.column_stack([basis, np.zeros(len(x))])
        return self._finish(basis, own - (weights @ likelihood.data)[:, :-1])

    def _finish(
        self, basis: np.ndarray, unexplained: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """``unexplained`` is each column of the data, less what neighbours predict.

        Its last column is that of the residual, which counts as 0 at a new place.
        """
        regressors, residual = unexplained[:, :-1], unexplained[:, -1]
        trend = basis @ self.fit.likelihood.least_squares
        mean = trend + regressors @ self.fit.point.shift - residual
        return mean, regressors @ self._beta_root
