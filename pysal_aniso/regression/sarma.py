"""The model with a spatial lag and moving-average errors."""

import numpy as np

from ..sparse.probes import probes
from .lagged_errors import LagWithErrors
from .likelihood import Determinant
from .model import SpatialModel
from .multipliers import InverseMultiplier
from .squares import Squares, concentrate, lagged_response, least_squares, restore


class SARMALikelihood(LagWithErrors):
    """C = inv(I + S2) (I - S)."""

    def define_determinants(self) -> list[Determinant]:
        (lag, error), spans = self.systems, self.spans
        return [
            Determinant(lag, spans[0]),
            Determinant(error, spans[1], power=-1, sign=-1),
        ]

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(lagged_response(y, self.systems[0]))
        self._columns = np.column_stack([left, self.basis.q])

    def whiten(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).apply(
            -r[self.spans[1]], v, transposed
        )

    def colour(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).undo(-r[self.spans[1]], v, transposed)

    def error_slopes(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        back = self.whiten(r, z, True)
        return np.array(
            [self.whiten(r, v @ z) + v.T @ back for v in self.systems[1].terms]
        )

    def squares(self, r: np.ndarray) -> Squares:
        own, error = self.spans[1], self.systems[1]
        lag = np.concatenate([[1.0], r[self.spans[0]]])
        response, regressors = np.hsplit(self.whiten(r, self._columns), [len(lag)])
        b, errors = least_squares(regressors, response @ lag)
        slopes = np.hstack([response[:, 1:], -self.whiten(r, error.lags(errors).T)])
        # Along error term k, every column c of inv(I + S2) moves by -inv(I + S2) V_k c.
        back = self.whiten(r, errors, True)
        pulled = np.array([v.T @ back for v in error.terms])
        second, mixed = np.zeros((self.m, self.m)), np.zeros((len(b), self.m))
        second[own], mixed[:, own] = -pulled @ slopes, (pulled @ regressors).T
        squares = concentrate(errors, b, regressors, slopes, second + second.T, mixed)
        return restore(squares, self._explained, lag)

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.traces_by_probing(r, probes(self.systems[0].pattern.colours))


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
    _title = "SPATIAL LAG WITH MOVING-AVERAGE ERRORS (SARMA)"
    _roles = ("lag", "error")
    _extras = ("unit_free", "w_error")
