"""The matrix exponential spatial specification."""

import numpy as np

from pysal_aniso.regression.estimators.ml.likelihood import Likelihood
from pysal_aniso.regression.estimators.ml.squares import Squares, concentrate
from pysal_aniso.regression.processes.exponential import Exponential
from pysal_aniso.sparse.exponential import exponential_slopes

from .maximum_likelihood import SpatialModel

_LARGEST = 60  # norm of S; beyond it exp(S) has no digits left to fit


class MESSLikelihood(Likelihood):
    process_type = Exponential

    def squares(self, r: np.ndarray) -> Squares:
        system = self.systems[0]
        if system.bound(r) > _LARGEST:
            raise np.linalg.LinAlgError("exp(S) is too large.")
        value, slopes, bends = exponential_slopes(
            system.combine(r), system.terms, self.y, second=True
        )
        b, errors = self.basis.split(value - self.offset)
        second = np.zeros((self.m, self.m))
        second[np.triu_indices(self.m)] = bends @ errors
        return concentrate(
            errors, b, self.basis.q, slopes.T, second + np.triu(second, 1).T
        )


class ML_MESS(SpatialModel):
    r"""The matrix exponential spatial specification.

    .. math:: e^{S} y = X\beta + \varepsilon, \qquad S = \sum_j r_j W_j

    A negative coefficient means positive dependence: for row-standardised weights,
    ``rho`` is about :math:`\log(1 - \rho)` of the lag model. Every coefficient is
    admissible. See :class:`SpatialModel` for the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w.transform("r"), plots)
    >>> aniso.ML_MESS(plots["yield"], None, dw).rho < 0
    True
    """

    _likelihood_type = MESSLikelihood
