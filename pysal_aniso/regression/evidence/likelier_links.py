"""On which links the verdict should look for an isotropic autoregression.

On an uneven map, how far a process reaches each way depends on the links that it
spreads on. One that treats all adjoining units alike is then a direction to nearest
neighbours, and the user's choice of weights would decide the answer.
"""

from dataclasses import replace

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.regression.design.families import Counts, on_link
from pysal_aniso.regression.inference.link_moments import standardised
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.terms import Terms, placed

from .filters import LinkFilter
from .map_terms import MapTerms
from .resistant import basis_of
from .within import demeaned, explained, varying

_CLEAR_GAIN = 2.0  # of log-likelihood


def likelier_links(plain: Terms, y: np.ndarray | Counts, x: np.ndarray) -> MapTerms:
    """The given links, or the automatic ones if those fit clearly better.

    The arguments are those of ``weigh``.
    """
    own = MapTerms(plain)
    locations = replace(own.locations, index=None)
    try:
        links = automatic_weights(locations)[0]
        if abs(links.matrix - own.w).max() < 1e-9:
            return own
        automatic = MapTerms(placed(links, locations, "raise"))
    except ValueError:  # the places are nearly on a line, and have no such links
        return own
    y = on_link(y)
    with one_blas_thread():
        gain = _logll(automatic, y, x) - _logll(own, y, x)
    return automatic if gain > _CLEAR_GAIN else own


def _logll(terms: MapTerms, y: np.ndarray, x: np.ndarray) -> float:
    """Of the best isotropic autoregression, with the regressors' lags and a trend."""
    trend = terms.axes.trend[:, :2]
    if y.ndim == 1:
        x = standardised(x)
        return LinkFilter(terms, y, basis_of(x, terms.w @ x, trend)).logll
    seen = ~np.isnan(y)
    y, lags = demeaned(y, seen), [varying(x, seen)]
    for _ in range(2):
        lags.append((terms.w @ lags[-1].reshape(len(x), -1)).reshape(lags[0].shape))
    x = varying(np.dstack(lags), seen)
    return LinkFilter(terms, y - explained(y, x, seen), basis_of(trend)).logll
