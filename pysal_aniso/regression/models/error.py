"""The spatial error model."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import FilteredSquares, Squares
from pysal_aniso.regression.processes.autoregression import Error

from .maximum_likelihood import SpatialModel


class ErrorLikelihood(Likelihood):
    process_type = Error

    def absorb(self, y: np.ndarray) -> None:
        self._squares = FilteredSquares(
            y, self.basis, None, self.systems[0], offset=self.offset
        )

    def squares(self, r: np.ndarray) -> Squares:
        return self._squares(r)


class ML_Error(SpatialModel):
    r"""The spatial error model, with dependence that may vary with direction.

    .. math:: y = X\beta + u, \qquad u = S u + \varepsilon, \qquad S = \sum_j r_j W_j

    With plain weights this is ``spreg.ML_Error``. A covariance barely tells a direction
    from its opposite, so prefer axes or even harmonics. See :class:`SpatialModel` for
    the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> model = aniso.ML_Error(plots["yield"], None, aniso.AxisWeights(w, plots))
    >>> model.spatial.round(3).to_dict()
    {'W-E': 0.099, 'S-N': 0.221}
    """

    _likelihood_type = ErrorLikelihood
