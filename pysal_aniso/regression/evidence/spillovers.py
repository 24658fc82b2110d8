"""How the regressors' effect may spread over an uneven map, and have no direction.

There an effect that fades with distance spreads unlike one that treats all neighbours
alike. If the mean has only the second, the first is left in the residuals, where it
looks like an axis.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .map_terms import MapTerms

_STEPS = 4
_NEAREST = 30
_WEAK_EFFECT = 200  # its sum of squares, in variances of the noise


def spillovers(terms: MapTerms, y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    """The direct effect, if it matters, after a few steps of each isotropic kind.

    ``y`` is a map or a panel. ``x`` is centred, and has a last axis for the regressors.
    """
    if not terms.spacing_shape.any():
        return []
    w, decayed, y = terms.w, terms.decayed, y - y.mean()
    columns = np.concatenate([x, np.stack([w @ y, decayed @ y], axis=-1)], axis=-1)
    slopes = np.linalg.lstsq(columns.reshape(y.size, -1), y.ravel(), rcond=1e-10)[0]
    direct, noise = x @ slopes[:-2], np.var(y - columns @ slopes)
    if np.sum(direct**2) < (_WEAK_EFFECT + x.shape[-1]) * noise:
        return []
    last, found = [direct], []
    for _ in range(_STEPS):
        last = [w @ last[0], *(decayed @ own for own in last)]
        found += last
    kernel = _kernel(terms)
    for _ in range(_STEPS):
        found.append(direct := kernel @ direct)
    return found


def _kernel(terms: MapTerms) -> csr_array:
    """Means around each place, with weights that fade alike in all directions."""
    points = terms.locations.cartesian()
    count = min(_NEAREST, len(points) - 1)
    lengths, near = KDTree(points).query(points, range(2, count + 2))
    # They reach zero at the last, so that it does not matter how ties are broken.
    weights = (1 - lengths / lengths[:, -1:]) ** 2 + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    starts = count * np.arange(len(points) + 1)
    return csr_array((weights.ravel(), near.ravel(), starts), (len(points),) * 2)
