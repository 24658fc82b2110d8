"""One unit at each place, as the verdict's test needs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.inference.link_terms import place_numbers
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.terms import Terms, placed

FEWEST_PLACES = 20


def by_place(
    plain: Terms, keep: np.ndarray, y: np.ndarray | Counts, x: np.ndarray
) -> tuple[Terms, np.ndarray | Counts, np.ndarray]:
    """The kept units, with those at one place averaged, or added up if counts."""
    units = np.flatnonzero(keep)
    if len(units) < plain.n:
        plain, x = plain.subset(keep), x[units]
        y = y.take(units) if isinstance(y, Counts) else y[units]
    assert plain.locations is not None
    _, first, place = np.unique(
        place_numbers(plain.locations), return_index=True, return_inverse=True
    )
    if len(first) == plain.n:
        return plain, y, x
    sums = sparse.csr_array((np.ones(plain.n), (place, np.arange(plain.n))))

    def means(values: np.ndarray) -> np.ndarray:
        flat = sums @ values.reshape(len(place), -1) / sums.sum(axis=1)[:, None]
        return flat.reshape(len(first), *values.shape[1:])

    if isinstance(y, Counts):
        offset = (
            np.log(sums @ np.exp(y.offset))
            if y.family == "poisson"
            else means(y.offset)
        )
        trials = np.ones(len(first)) if y.family == "poisson" else sums @ y.trials
        y = type(y)(sums @ y.y, offset, trials)
    else:
        y = means(y)
    locations = replace(plain.locations.take(first), index=None)
    return placed(automatic_weights(locations)[0], locations, "raise"), y, means(x)
