"""The spatial lag model."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import Squares, lagged_response
from pysal_aniso.regression.processes.autoregression import Lag
from pysal_aniso.sparse.small_matrices import compress

from .maximum_likelihood import SpatialModel


class LagLikelihood(Likelihood):
    process_type = Lag

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(
            lagged_response(y, self.systems[0], self.offset)
        )
        rows = compress(left)
        self._level, self._slopes = rows[:, 0], rows[:, 1:]
        self._hessian, self._normal = (
            self._slopes.T @ self._slopes,
            np.eye(self.x.shape[1]),
        )

    def squares(self, r: np.ndarray) -> Squares:
        errors, slope = self._level + self._slopes @ r, self._explained[:, 1:]
        coefficients = self._explained[:, 0] + slope @ r
        return Squares(
            errors @ errors,
            errors @ self._slopes,
            self._hessian,
            coefficients,
            slope,
            self._normal,
        )

    def filtered_basis(self, r: np.ndarray) -> np.ndarray:
        return self.basis.q


class ML_Lag(SpatialModel):
    r"""The spatial lag model, with dependence that may vary with direction.

    .. math:: y = S y + X\beta + \varepsilon, \qquad S = \sum_j r_j W_j

    With plain weights this is ``spreg.ML_Lag``, and with ``slx_lags=1`` the Durbin
    model. See :class:`SpatialModel` for the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> dw = aniso.FourierWeights(w, counties, harmonics=2)
    >>> formula = "pc_turnout ~ pc_college + pc_homeownership + pc_income"
    >>> model = aniso.ML_Lag.from_formula(formula, counties, dw)
    >>> list(model.spatial.index), model.isotropy_test().df
    (['mean', 'cos1', 'sin1', 'cos2', 'sin2'], 4)
    """

    _likelihood_type = LagLikelihood
