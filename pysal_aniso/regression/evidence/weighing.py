"""From a response on a map to the evidence on its direction."""

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.weights.terms import Terms

from .evidence import Evidence
from .latent_null import LatentNull
from .map_terms import MapTerms, Places
from .null_model import GaussianNull


def weigh(plain: Terms, y: np.ndarray | Counts, x: np.ndarray) -> Evidence:
    """The verdict's tests. ``plain`` has locations, and one unit at each place.

    ``y`` and ``x`` are in the order of the weights, and ``x`` needs no constant.
    """
    with one_blas_thread():
        terms = MapTerms(plain)
        rough = y.rough_predictor() - y.offset if isinstance(y, Counts) else y
        places = Places(terms.locations, rough + terms.walk @ rough)
        if isinstance(y, Counts):
            return Evidence(LatentNull(terms, places, y, x))
        return Evidence(GaussianNull(terms, places, y, x))
