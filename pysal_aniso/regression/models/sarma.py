"""The model with a spatial lag and moving-average errors."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import (
    Squares,
    concentrate,
    lagged_response,
    least_squares,
    restore,
)
from pysal_aniso.regression.processes.lagged_errors import LagAndMovingAverage

from .maximum_likelihood import SpatialModel


class SARMALikelihood(Likelihood):
    process: LagAndMovingAverage
    process_type = LagAndMovingAverage
    single_peaked = False

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(
            lagged_response(y, self.systems[0], self.offset)
        )
        self._columns = np.column_stack([left, self.basis.q])

    def squares(self, r: np.ndarray) -> Squares:
        spans, whiten = self.process.spans, self.process.whiten
        own, error = spans[1], self.systems[1]
        lag = np.concatenate([[1.0], r[spans[0]]])
        response, regressors = np.hsplit(whiten(r, self._columns), [len(lag)])
        b, errors = least_squares(regressors, response @ lag)
        slopes = np.hstack([response[:, 1:], -whiten(r, error.lags(errors).T)])
        # Along error term k, every column c of inv(I + S2) moves by -inv(I + S2) V_k c.
        back = whiten(r, errors, True)
        pulled = np.array([v.T @ back for v in error.terms])
        second, mixed = np.zeros((self.m, self.m)), np.zeros((len(b), self.m))
        second[own], mixed[:, own] = -pulled @ slopes, (pulled @ regressors).T
        squares = concentrate(errors, b, regressors, slopes, second + second.T, mixed)
        return restore(squares, self._explained, lag)


class ML_SARMA(SpatialModel):
    r"""A spatial lag with moving-average errors.

    .. math:: y = S y + X\beta + (I + S_2) \varepsilon

    S is built from ``w``, and :math:`S_2` from ``w_error``, by default the plain W. The
    likelihood can rise without limit as :math:`I + S_2` becomes singular, so the fit is
    the highest interior peak found from nine starts. See :class:`SpatialModel` for the
    arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w.transform("r"), plots)
    >>> aniso.ML_SARMA(plots["yield"], None, dw).converged
    True
    """

    _likelihood_type = SARMALikelihood
