"""From a response on a map, or in a panel, to the evidence on its direction."""

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._progress import stage
from pysal_aniso.regression.design.families import Counts, on_link
from pysal_aniso.weights.terms import Terms

from .evidence import Evidence
from .latent_null import LatentNull
from .map_terms import MapTerms, Places
from .null_model import GaussianNull, NullModel
from .panel_null import PanelNull


def weigh(
    plain: Terms | MapTerms,
    y: np.ndarray | Counts,
    x: np.ndarray,
    for_links: bool = False,
) -> Evidence:
    """The verdict's tests. ``plain`` has locations, and one unit at each place.

    ``y`` and ``x`` are in the order of the weights, and ``x`` needs no constant. In a
    panel, ``y`` is units by periods with NaN for a gap, as are all three arrays of
    counts, and ``x`` is units by periods by regressors. The effects of the units and
    of the periods are removed here. Samples on one map can share its ``MapTerms``.
    ``for_links`` gives most of the level to the contrast between neighbours.
    """
    with one_blas_thread():
        stage("fitting the isotropic models")
        null = _null_model(
            plain if isinstance(plain, MapTerms) else MapTerms(plain), y, x
        )
        stage("comparing directions")
        return Evidence(null, for_links)


def _null_model(terms: MapTerms, y: np.ndarray | Counts, x: np.ndarray) -> NullModel:
    if x.ndim == 3:
        if x.shape[1] > 1:
            return PanelNull(terms, y, x)
        x = x[:, 0]
        if isinstance(y, Counts):
            y = type(y)(y.y[:, 0], y.offset[:, 0], y.trials[:, 0])
        else:
            y = y[:, 0]
    rough = on_link(y)
    places = Places(terms.locations, rough + terms.walk @ rough)
    if isinstance(y, Counts):
        return LatentNull(terms, places, y, x)
    return GaussianNull(terms, places, y, x)
