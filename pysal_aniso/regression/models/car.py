"""The conditional autoregressive model."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import Squares
from pysal_aniso.regression.processes.conditional import Conditional
from pysal_aniso.sparse.small_matrices import solve_small

from .family import TakesFamily
from .latent_car import LatentCARMixin
from .maximum_likelihood import SpatialModel


class CARLikelihood(Likelihood):
    process: Conditional
    process_type = Conditional

    def absorb(self, y: np.ndarray) -> None:
        self._explained, left = self.basis.split(y - self.offset)
        columns = np.column_stack([left, self.basis.q])
        weighted = columns.T * self.process.d
        self._level = weighted @ columns
        self._slopes = -weighted @ self.systems[0].lags(columns)

    def squares(self, r: np.ndarray) -> Squares:
        moments = self._level + self._slopes.T @ r
        normal = moments[1:, 1:]
        b = solve_small(normal, moments[1:, 0])
        combination = np.concatenate([[1.0], -b])
        moved = self._slopes @ combination
        slope = solve_small(normal, moved[:, 1:].T)
        total = combination @ moments @ combination
        return Squares(
            total,
            moved @ combination / 2,
            -moved[:, 1:] @ slope,
            b + self._explained,
            slope,
            normal,
        )


class ML_CAR(TakesFamily, SpatialModel):
    r"""The conditional autoregressive model, with dependence by axis.

    .. math:: y \sim N(X\beta, \sigma^2 Q^{-1}), \qquad Q = D (I - \sum_j r_j W_j)

    Q must be symmetric. D is I for symmetric weights, and holds the original row sums
    for weights row-standardised from symmetric ones. Use :class:`AxisWeights` or even
    harmonics. The coefficient is ``lam``, and ``e_filtered`` is y less its conditional
    mean. See :class:`SpatialModel` for the arguments, attributes and methods.

    With ``family="poisson"`` or ``"binomial"``, the equation is that of the log rate or
    the log odds of counts, to which each unit adds an error of its own, of variance
    ``nugget``. The fit is by Laplace's approximation, with the observed information.
    Coefficients, impacts, shocks and correlations are on that latent scale.
    ``predy`` has the counts that are expected given X alone, and ``e_filtered`` the
    standardised working residuals. :meth:`rates` smooths the rates, and
    ``plot(kind="rates")`` maps them.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.ML_CAR(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> model.spatial.round(3).to_dict()
    {'W-E': 0.114, 'S-N': 0.364}
    """

    _likelihood_type = CARLikelihood

    @staticmethod
    def _latent_type() -> type:
        return LatentCAR


class LatentCAR(LatentCARMixin, ML_CAR):
    """What :class:`ML_CAR` gives for a ``family``."""


LatentCAR.__name__ = "ML_CAR"  # in messages and tables
