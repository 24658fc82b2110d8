"""The model with a spatial lag and autoregressive errors."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import FilteredSquares, Squares
from pysal_aniso.regression.processes.lagged_errors import LagAndError

from .maximum_likelihood import SpatialModel


class SACLikelihood(Likelihood):
    process_type = LagAndError
    single_peaked = False

    def absorb(self, y: np.ndarray) -> None:
        self._squares = FilteredSquares(
            y, self.basis, *self.systems, offset=self.offset
        )

    def squares(self, r: np.ndarray) -> Squares:
        return self._squares(r)


class ML_SAC(SpatialModel):
    r"""A spatial lag with autoregressive errors.

    .. math:: y = S y + X\beta + u, \qquad u = S_2 u + \varepsilon

    S is built from ``w``, and :math:`S_2` from ``w_error``, by default the plain W. The
    likelihood can have several peaks; the fit is the highest found from nine starts.
    See :class:`SpatialModel` for the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w.transform("r"), plots)
    >>> list(aniso.ML_SAC(plots["yield"], plots["lon"], dw).spatial.index)
    ['W-E', 'S-N', 'lambda']
    """

    _likelihood_type = SACLikelihood
