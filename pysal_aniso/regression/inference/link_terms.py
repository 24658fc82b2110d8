"""The terms of the robust test: a null that knows link length, and what is left."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, eigh, null_space

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.small_matrices import compress
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.terms import Terms

_LEAST_LEFT = 0.1  # of a term's square, for it to count as more than length
_PLACES_A_TERM = 40


class LinkTerms:
    """All that the test of ``rows @ r = 0`` needs of the weights, for any data.

    Attributes
    ----------
    null, tested : System
        The null's terms, the plain weights first; and one term for each row.
    contrasts : links x rows
        The tested terms less their mean among nearby links, so that dependence whose
        strength varies from place to place does not move them.
    directions, present, explained, visible
        Combinations of the tested terms as columns; whether the links have each; the
        share of it that length explains; and whether enough is left to be tested.
    """

    def __init__(self, terms: Terms, rows: np.ndarray, lengths: bool = True) -> None:
        self.terms, pattern = terms, terms.system.pattern
        plain, values = terms.neighbours.matrix.data, terms.system.values
        self.origins, self.targets = pattern.rows, pattern.columns
        declared, free = plain[:, None], null_space(rows)
        if free.shape[1] > 1 or not np.allclose(rows @ terms.division.whole, 0):
            declared = np.column_stack([plain, values @ free])
            declared = declared[:, self._distinct(declared, 1e-6)]
        null = declared
        if lengths and terms.locations is not None:
            null = np.column_stack([declared, plain[:, None] * self._by_length()])
            kept = np.arange(null.shape[1]) < declared.shape[1]
            null = null[:, kept | self._distinct(null, 0.02)]
        tested = self.contrasts = values @ rows.T
        faint = 1e-12
        if terms.division.is_cut:
            faint = 0.01  # the diagonals of a rook grid are not there, but for rounding
            shares = self._local_means(tested / plain[:, None])
            self.contrasts = tested - plain[:, None] * shares
        self.null, self.tested = (
            System(pattern, np.ascontiguousarray(v)) for v in (null, tested)
        )
        whole = _beyond(tested, declared)
        before, left = _beyond(self.contrasts, declared), _beyond(self.contrasts, null)
        floor = (faint * whole.trace() / len(rows) + 1e-9 * (tested**2).sum()) * np.eye(
            len(rows)
        )
        # Among combinations with nothing left, the second term sets the absent apart.
        shares, self.directions = eigh(left + 1e-3 * whole, whole + floor)
        self.present, self.explained = (
            np.diag(self.directions.T @ part @ self.directions)
            for part in (whole, before - left)
        )
        self.present, self.visible = self.present > 0.5, shares > _LEAST_LEFT

    @property
    def hidden(self) -> int:
        """How many restrictions cannot be told from the length of links."""
        return int(np.count_nonzero(self.present & ~self.visible))

    @cached_property
    def mixing(self) -> np.ndarray:
        """From the null's terms and the contrasts to the terms of the moments.

        The null's are mixed so that their moments are uncorrelated.
        """
        triangle = compress(self.pairs @ self.null.values)
        return block_diag(np.linalg.inv(triangle), np.eye(self.contrasts.shape[1]))

    @property
    def unmixed(self) -> tuple[System, System]:
        """The null's terms, and the contrasts."""
        return self.null, System(self.null.pattern, self.contrasts)

    def _row_shares(self) -> np.ndarray:
        """Each link's share of the weight of its unit."""
        weights = np.abs(self.terms.neighbours.matrix.data)
        return weights / np.bincount(self.origins, weights)[self.origins]

    def _row_mean(self, values: np.ndarray) -> np.ndarray:
        """For each link, the weighted mean over the links of its unit."""
        return np.bincount(self.origins, self._row_shares() * values)[self.origins]

    def around(self, values: np.ndarray) -> np.ndarray:
        """For each unit, the weighted mean over its neighbours. Islands keep theirs."""
        means = self.terms.system.pattern.matrix(self._row_shares()) @ values
        return np.where(self.terms.neighbours.islands, values, means)

    def _local_means(self, columns: np.ndarray) -> np.ndarray:
        """Means over a few steps. That of one row costs a tenth of the power."""
        pattern, shares = self.terms.system.pattern, self._row_shares()
        links = np.arange(len(shares), dtype=np.int32)
        by_unit = sparse.csr_array((shares, links, pattern.indptr))
        walk, means = pattern.matrix(shares), by_unit @ columns
        for _ in range(6):
            means = (means + 3 * (walk @ means)) / 4
        return means.take(self.origins, axis=0)

    @cached_property
    def lengths(self) -> np.ndarray:
        assert self.terms.locations is not None
        return self.terms.locations.distances(self.origins, self.targets)

    @cached_property
    def typical_length(self) -> float:
        lengths = self.lengths
        return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0

    def decay(self, power: float) -> np.ndarray:
        """Factors that make weights fall with length, and keep each row's sum."""
        factors = 1 / np.maximum(self.lengths / self.typical_length, 1e-3) ** power
        return factors / self._row_mean(factors)

    def _by_length(self) -> np.ndarray:
        """Functions of length, relative to a unit's other links and in itself."""
        lengths = self.lengths
        logs = np.log(np.maximum(lengths, 1e-3 * lengths.mean() + 1e-300))
        local = self._row_mean(logs)
        relative, local = logs - local, local - local.mean()
        columns = (
            self.decay(1) - 1,
            self.decay(2) - 1,
            relative,
            relative * local,
            local,
        )
        most = max((self._place.max() + 1) // _PLACES_A_TERM, 1)
        return np.column_stack([lengths == 0, *columns[:most]])

    def _distinct(self, columns: np.ndarray, tolerance: float) -> np.ndarray:
        """A quadratic form sees only the sum of a link and its reverse."""
        paired = self.pairs @ columns
        scale = np.full(columns.shape[1], np.linalg.norm(paired[:, 0]))
        return independent_columns(paired, scale, tolerance)

    @cached_property
    def places(self) -> sparse.csr_array:
        """Sums over the units at each place, whose errors may be alike."""
        return _summing(self._place)

    @cached_property
    def _place(self) -> np.ndarray:
        locations = self.terms.locations
        return (
            np.arange(self.terms.n) if locations is None else place_numbers(locations)
        )

    @cached_property
    def pairs(self) -> sparse.csr_array:
        """Sums over the links between each pair of places, or of units at one place."""
        n, reverse = self.terms.n, self.terms.system.pattern.reverse
        if self._place.max() + 1 == n:  # a pair is a link and its reverse: no sorting
            is_first = (self.origins < self.targets) | (reverse < 0)
            numbers = np.cumsum(is_first) - 1
            return _summing(np.where(is_first, numbers, numbers[reverse]))
        ends = np.array([self.origins, self.targets], np.int64)
        places = self._place[ends]
        ends = np.where(places[0] == places[1], ends + n, places)
        keys = ends.min(axis=0) * 2 * n + ends.max(axis=0)
        return _summing(np.unique(keys, return_inverse=True)[1])

    @cached_property
    def trend(self) -> np.ndarray:
        """The coordinates, then their squares and product."""
        locations = self.terms.locations
        if locations is None:
            return np.empty((self.terms.n, 0))
        points = locations.cartesian() - locations.cartesian().mean(axis=0)
        # On the globe, the two widest axes are those of the tangent plane.
        axes = np.linalg.svd(points, full_matrices=False)[0] * np.sqrt(len(points))
        x, y = axes.T[:2]
        return np.column_stack([x, y, x * x, x * y, y * y])


def place_numbers(locations: Locations) -> np.ndarray:
    """One number for all the units at a place."""
    return np.unique(locations.xy @ [1, 1j], return_inverse=True)[1].astype(np.int64)


def _summing(groups: np.ndarray) -> sparse.csr_array:
    """Sums over groups, which are numbered from zero."""
    starts = np.arange(len(groups) + 1, dtype=np.int32)
    parts = np.ones(len(groups)), groups.astype(np.int32), starts
    return sparse.csc_array(parts).tocsr()


def _beyond(columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The inner products of what other columns leave of these."""
    across = others.T @ columns
    return columns.T @ columns - across.T @ np.linalg.solve(others.T @ others, across)
