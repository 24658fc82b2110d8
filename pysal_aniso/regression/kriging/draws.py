"""The field at any set of points, and the joint errors of kriging them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial.distance import pdist, squareform

from pysal_aniso.regression.estimators.field.conditionals import NUGGET
from pysal_aniso.regression.estimators.field.conditioning import predecessors, stretched
from pysal_aniso.regression.estimators.field.correlation import tabulated
from pysal_aniso.regression.estimators.field.filters import neighbour_weights
from pysal_aniso.regression.estimators.field.ordering import farthest_first

from .fitted_field import FittedField

MOST_DENSE = 1500  # points
_NEIGHBOURS = 30
_JITTER = 1e-8  # of sig2: a nugget without which a smooth field has no factor


class DenseField:
    """The field without its nugget, on a few points."""

    def __init__(self, field: FittedField, points: np.ndarray) -> None:
        ranges = (points - points[0]) @ field.metric
        self._matrix = squareform(
            tabulated(pdist(ranges, "sqeuclidean"), field.smoothness)
        )
        np.fill_diagonal(self._matrix, 1 + _JITTER)

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self._matrix)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Columns of white noise, as fields."""
        return self._root @ noise

    def variance(self, weights: np.ndarray) -> float:
        """Of a weighted sum of the points."""
        return float(weights @ self._matrix @ weights)


class SparseField:
    """As ``DenseField``, by Vecchia's approximation: for many points, or the globe."""

    def __init__(self, field: FittedField, points: np.ndarray) -> None:
        in_circle = stretched(points, field.shape)
        in_circle = in_circle - in_circle.mean(axis=0)
        self._order = farthest_first(in_circle)
        theta = field.theta.copy()
        theta[NUGGET] = _JITTER
        points, shares = points[self._order], np.ones(len(points))
        weights, spread = neighbour_weights(
            theta,
            field.smoothness,
            targets=points,
            target_shares=shares,
            sources=points,
            source_shares=shares,
            neighbours=predecessors(in_circle[self._order], _NEIGHBOURS),
            radius=field.places.radius,
        )
        own = diags_array(1 / spread)
        self._inverse_root = csr_array(own - own @ weights)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        fields = np.empty_like(noise)
        fields[self._order] = spsolve_triangular(self._inverse_root, noise)
        return fields

    def variance(self, weights: np.ndarray) -> float:
        upper = csr_array(self._inverse_root.T)
        white = spsolve_triangular(upper, weights[self._order], lower=False)
        return float(white @ white)


def field_at(field: FittedField, points: np.ndarray) -> DenseField | SparseField:
    """On ``cartesian`` points."""
    is_dense = len(points) <= MOST_DENSE and not field.places.spherical
    return DenseField(field, points) if is_dense else SparseField(field, points)


def white_noise(rng: np.random.Generator, rows: int, draws: int) -> np.ndarray:
    return rng.standard_normal((draws, rows)).T


class KrigingErrors:
    """The joint errors of kriging the field, without its nugget, at some points.

    An error is the field at a point less a weighted sum of the data. That holds for any
    weights, so nothing here assumes that those of the nearest places are the best.
    """

    def __init__(self, field: FittedField, points: np.ndarray) -> None:
        self.weights = field.weights(points)
        used = np.unique(self.weights.indices)
        self._weights = self.weights[:, used]
        self._noise = field.theta[NUGGET] * field.shares[used]
        self._field = field_at(field, np.vstack([points, field.places.points[used]]))

    def variance(self, shares: np.ndarray) -> float:
        """Of a weighted sum of the errors."""
        weights = self._weights.T @ shares
        field = self._field.variance(np.concatenate([shares, -weights]))
        return max(field, 0) + float(self._noise @ weights**2)

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """One column a draw."""
        points, places = self._weights.shape
        field = self._field.colour(white_noise(rng, points + places, draws))
        noise = np.sqrt(self._noise)[:, None] * white_noise(rng, places, draws)
        return field[:points] - self._weights @ (field[points:] + noise)
