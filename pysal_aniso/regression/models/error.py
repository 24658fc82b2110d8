"""The spatial error model."""

from pysal_aniso.regression.estimators.ml.error import ErrorLikelihood

from .maximum_likelihood import SpatialModel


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
