"""A Matern field as a sparse precision matrix, by Vecchia's approximation.

It is the field itself that is conditioned on its neighbours, and not the working
response: a few noisy counts say too little about a place to screen off the others.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso.regression.estimators.field.conditionals import NUGGET
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.correlation import stretch_slopes
from pysal_aniso.regression.estimators.field.filters import filter_weights
from pysal_aniso.sparse.definite import SymmetricPattern

JITTER = 1e-6  # of sig2, added at each place so that a smooth field has a precision


def filter_rows(
    neighbours: np.ndarray,
    offsets: np.ndarray,
    structure: np.ndarray,
    smoothness: float,
    slopes: bool = False,
) -> np.ndarray:
    """The weights that make each place's innovation, with its own last.

    The first axis has the weights, and then their slopes by each of ``structure``:
    the log range, and perhaps a and b.
    """
    theta = np.insert(structure, NUGGET, JITTER)
    wanted = (len(theta) if len(structure) > 1 else 1) if slopes else 0
    weights = filter_weights(neighbours, offsets, theta, smoothness, wanted)
    if wanted > NUGGET:
        weights = np.delete(weights, 1 + NUGGET, axis=0)
    weights[1:] *= -1
    if len(weights) > 2:
        weights[2:] = np.tensordot(stretch_slopes(structure[1:]), weights[2:], 1)
    return weights


def as_matrix(members: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    """A row for each row of ``members``, with the weights in those columns."""
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=members.dtype)
    return sparse.csr_array(
        (weights.ravel(), members.ravel(), starts), (len(members), size)
    )


class Neighbourhoods:
    """Each place with its predecessors, and where their pairs lie in the precision."""

    def __init__(self, conditioning: Conditioning) -> None:
        self.conditioning, near = conditioning, conditioning.neighbours
        own = np.arange(len(near))[:, None]
        # An absent neighbour has a weight of zero, so the place may stand in for it.
        self.members = np.hstack([np.where(near < 0, own, near), own]).astype(np.int32)
        links = as_matrix(self.members, np.ones(self.members.shape, bool), len(near))
        self.pattern = SymmetricPattern(links.T @ links)
        # The pairs are listed for near places in turn, for the cache's sake.
        self.sweep = np.argsort(self.pattern.diagonal)
        members = self.members[self.sweep]
        self.pairs = np.hstack(
            [
                self.pattern.find(members[:, [at]], members[:, : at + 1])
                for at in range(members.shape[1])
            ]
        )


class MaternPrior(NamedTuple):
    """A ``Prior`` whose structure is the log range, and perhaps a and b."""

    neighbourhoods: Neighbourhoods
    smoothness: float

    @property
    def place(self) -> np.ndarray:
        return self.neighbourhoods.conditioning.place

    @property
    def pattern(self) -> SymmetricPattern:
        return self.neighbourhoods.pattern

    def at(self, structure: np.ndarray) -> "MaternPrecision":
        places = self.neighbourhoods.conditioning
        weights = filter_rows(
            places.neighbours, places.offsets, structure, self.smoothness, slopes=True
        )
        if not np.isfinite(weights).all():
            raise np.linalg.LinAlgError("A neighbourhood's covariance is singular.")
        return MaternPrecision(self.neighbourhoods, weights)


class MaternPrecision:
    """Q = U'U for a sparse lower triangle U. ``Precision`` documents the members."""

    def __init__(self, neighbourhoods: Neighbourhoods, weights: np.ndarray) -> None:
        self._members = neighbourhoods.members
        self._pairs = neighbourhoods.sweep, neighbourhoods.pairs
        self._weights, self._slopes = weights[0], weights[1:]
        self.root = self._matrix(self._weights)
        self._transposed = self.root.T
        self.logdet = 2 * float(np.log(self._weights[:, -1]).sum())
        self.entries = np.zeros(len(neighbourhoods.pattern))
        _add_products(*self._pairs, self._weights, self.entries)

    def _matrix(self, weights: np.ndarray) -> sparse.csr_array:
        return as_matrix(self._members, weights, len(weights))

    def times(self, u: np.ndarray) -> np.ndarray:
        return self._transposed @ (self.root @ u)

    def responses(self, u: np.ndarray) -> np.ndarray:
        slopes, innovations = list(map(self._matrix, self._slopes)), self.root @ u
        columns = np.column_stack([slope.T @ innovations for slope in slopes])
        _solve_transposed(self._members, self._weights, columns)
        return -self.draw(columns + np.column_stack([slope @ u for slope in slopes]))

    def trace_gaps(self, covariance: np.ndarray) -> np.ndarray:
        gaps = np.zeros_like(self._weights)
        _subtract_products(*self._pairs, self._weights, covariance, gaps)
        gaps[:, -1] += 1 / self._weights[:, -1]
        return 2 * np.tensordot(self._slopes, gaps, 2)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        fields = np.array(noise, order="C")
        _solve(self._members, self._weights, fields)
        return fields


@kernel
def _add_products(
    sweep: np.ndarray, pairs: np.ndarray, weights: np.ndarray, entries: np.ndarray
) -> None:
    """The entries of U'U."""
    for row, place in enumerate(sweep):
        pair = 0
        for i in range(weights.shape[1]):
            for j in range(i + 1):
                entries[pairs[row, pair]] += weights[place, i] * weights[place, j]
                pair += 1


@kernel
def _subtract_products(
    sweep: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    entries: np.ndarray,
    out: np.ndarray,
) -> None:
    """U Z on the pattern of U, for the symmetric Z with these entries."""
    for row, place in enumerate(sweep):
        pair = 0
        for i in range(weights.shape[1]):
            for j in range(i + 1):
                entry = entries[pairs[row, pair]]
                out[place, i] -= entry * weights[place, j]
                if j < i:
                    out[place, j] -= entry * weights[place, i]
                pair += 1


@kernel
def _solve(members: np.ndarray, weights: np.ndarray, x: np.ndarray) -> None:
    """inv(U) x, in place."""
    last = weights.shape[1] - 1
    for place in range(len(x)):
        for column in range(x.shape[1]):
            rest = x[place, column]
            for i in range(last):
                rest -= weights[place, i] * x[members[place, i], column]
            x[place, column] = rest / weights[place, last]


@kernel
def _solve_transposed(members: np.ndarray, weights: np.ndarray, x: np.ndarray) -> None:
    """inv(U') x, in place."""
    last = weights.shape[1] - 1
    for place in range(len(x) - 1, -1, -1):
        for column in range(x.shape[1]):
            x[place, column] /= weights[place, last]
            for i in range(last):
                x[members[place, i], column] -= weights[place, i] * x[place, column]
