"""The two isotropic models, each as the sparse filter that whitens its data."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso.regression.estimators.field.conditionals import SMOOTHNESS
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.filters import filter_weights
from pysal_aniso.regression.estimators.ml.error import ErrorLikelihood
from pysal_aniso.regression.estimators.ml.optimiser import climb
from pysal_aniso.sparse.many_columns import solve_in_order, times

from .map_terms import LARGE_MAP, MapTerms, Places
from .pooled import PooledLinks


class Filter:
    """``matrix`` turns residuals from the regressors ``x`` into innovations."""

    def __init__(self, matrix: sparse.csr_array, x: np.ndarray) -> None:
        self.matrix = matrix
        self.basis, triangle = np.linalg.qr(matrix @ x)
        self._unfiltered_basis = x @ np.linalg.inv(triangle)

    def innovations(self, y: np.ndarray) -> np.ndarray:
        return self.split(y)[0]

    def split(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The innovations and the residuals of generalised least squares."""
        filtered = times(self.matrix, y)
        slopes = self.basis.T @ filtered
        filtered -= (fitted := self.basis @ slopes)
        np.matmul(self._unfiltered_basis, slopes, out=fitted)  # fresh memory is slow
        return filtered, np.subtract(y, fitted, out=fitted)

    def surprises(self, innovations: np.ndarray) -> np.ndarray:
        """The precision times the residuals: what neighbours fail to predict."""
        return self.matrix.T @ innovations

    def colour(self, innovations: np.ndarray) -> np.ndarray:
        """The data that have these innovations."""
        raise NotImplementedError


class LinkFilter(Filter):
    """An autoregression whose weights lie between plain and inverse-square ones.

    On oblong cells, that is between "alike per neighbour" and "alike per kilometre".
    A dependence that lies outside this range has a direction on either reading.
    The columns of a two-dimensional ``y`` are periods.
    """

    def __init__(self, terms: MapTerms, y: np.ndarray, x: np.ndarray) -> None:
        plain, decayed, process = terms.autoregressions
        likelihood = ErrorLikelihood if y.ndim == 1 else PooledLinks
        peak = climb(likelihood(process, y, x), np.zeros(process.m), tolerance=1e-3)
        r = peak.point.r
        self.is_mixed = len(r) == 2 and r[0] * r[1] >= 0
        if len(r) == 2 and not self.is_mixed:
            process.release()
            process = decayed if r[1] * r.sum() > 0 else plain
            peak = climb(likelihood(process, y, x), np.zeros(1), tolerance=1e-3)
        self._process, self._r, self.logll = process, peak.point.r, peak.height
        super().__init__(process.systems[0].operator(self._r), x)
        self._determinant = peak.point.determinant
        self.strength = float(1 - self.matrix.sum() / len(y))

    def restricted_logll(self, y: np.ndarray) -> float:
        """Of the periods that were fitted, to set beside that of a pooled field."""
        (units, k), periods = self.basis.shape, y.shape[1]
        n = (units - k) * periods
        sig2 = np.sum(self.innovations(y) ** 2) / n
        unfiltered = np.linalg.slogdet(
            self._unfiltered_basis.T @ self._unfiltered_basis
        )
        determinants = self._determinant + periods * unfiltered[1] / 2
        return float(determinants - n / 2 * (np.log(2 * np.pi * sig2) + 1))

    def colour(self, innovations: np.ndarray) -> np.ndarray:
        return self._process.unfilter(self._r, innovations)

    def release(self) -> None:
        self._process.release()


class FieldFilter(Filter):
    """A Matern field, by Vecchia's approximation.

    ``slopes`` are minus the derivatives of the filter by the log range, the nugget, the
    two numbers that shape the ellipse, and the log smoothness: a row each, on the links
    of ``matrix``. ``conditioning`` may give the places other neighbours than their own.
    """

    def __init__(
        self,
        places: Places,
        x: np.ndarray,
        theta: np.ndarray,
        smoothness: float,
        nugget_shares: np.ndarray | None = None,
        conditioning: Conditioning | None = None,
    ) -> None:
        conditioning = conditioning or places.conditioning
        near, offsets = conditioning.neighbours, conditioning.offsets
        shares = None if nugget_shares is None else nugget_shares[places.order]
        weights = filter_weights(
            near, offsets, theta, smoothness, SMOOTHNESS + 1, shares
        )
        # The typical distance between the pairs that tell of the ellipse.
        telling = np.hypot(*weights[3:5, 1:, :-1]) + 1e-300 * (near[1:] >= 0)
        lengths = np.sqrt(np.einsum("ijk,ijk->ij", offsets[1:], offsets[1:]))
        self.distance = float(np.median(np.average(lengths, 1, telling)))
        del telling, lengths
        (matrix,) = as_matrices(places, near, weights[:1])
        self.slopes = weights[1:].take(places.rank, axis=1).reshape(-1, matrix.nnz)
        del weights
        self._order = places.order
        if len(near) > LARGE_MAP:  # that order leaps about, and so misses the cache
            self._order = _as_needed(matrix.indptr, matrix.indices, places.sweep)
        super().__init__(matrix, x)

    def colour(self, innovations: np.ndarray) -> np.ndarray:
        return solve_in_order(self.matrix, self._order, innovations)


def as_matrices(
    places: Places, near: np.ndarray, weights: Iterable[np.ndarray]
) -> list[sparse.csr_array]:
    """Each set of weights on ``near``, with the places back in their own order.

    All rows are as long, since a place stands in for any neighbour that it lacks.
    """
    own = np.arange(len(near))[:, None]
    members = np.hstack([np.where(near < 0, own, near), own]).take(places.rank, axis=0)
    columns = places.order.astype(np.int32).take(members.ravel())
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
    entries = (part.take(places.rank, axis=0).ravel() for part in weights)
    return [sparse.csr_array((part, columns, starts)) for part in entries]


@kernel
def _as_needed(
    starts: np.ndarray, columns: np.ndarray, sweep: np.ndarray
) -> np.ndarray:
    """The rows as in ``sweep``, but each after those that it reads."""
    order, path = np.empty_like(sweep), np.empty_like(sweep)
    next_entry, is_seen, done = starts.copy(), np.zeros(len(sweep), np.bool_), 0
    for first in sweep:
        depth = 0 if is_seen[first] else 1
        path[0], is_seen[first] = first, True
        while depth:
            row = path[depth - 1]
            if next_entry[row] == starts[row + 1]:
                order[done] = row
                done, depth = done + 1, depth - 1
                continue
            read = columns[next_entry[row]]
            next_entry[row] += 1
            if not is_seen[read]:
                path[depth], is_seen[read] = read, True
                depth += 1
    return order
