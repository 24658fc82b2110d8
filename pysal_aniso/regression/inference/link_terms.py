"""The terms of the robust test: a null that knows link length, and what is left."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, null_space

from pysal_aniso.geometry.locations import Locations
from pysal_aniso.sparse.rank import independent_columns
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
        declared = np.column_stack([plain, values @ null_space(rows)])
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
            shares = np.column_stack([self._local_mean(v / plain) for v in tested.T])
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

    @cached_property
    def forms(self) -> System:
        """The null's terms, mixed to give uncorrelated moments; then the contrasts."""
        triangle = np.linalg.qr(self.pairs @ self.null.values, mode="r")
        null = self.null.values @ np.linalg.inv(triangle)
        return System(self.null.pattern, np.hstack([null, self.contrasts]))

    def _row_mean(self, values: np.ndarray) -> np.ndarray:
        """For each link, the weighted mean over the links of its unit."""
        weights, n = np.abs(self.terms.neighbours.matrix.data), self.terms.n
        sums = np.bincount(self.origins, weights * values, n)[self.origins]
        return sums / np.bincount(self.origins, weights, n)[self.origins]

    def _local_mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over a few steps. That of one row costs a tenth of the power."""
        means = self._row_mean(values)
        for _ in range(6):
            by_unit = np.zeros(self.terms.n)
            by_unit[self.origins] = means
            means = (means + 3 * self._row_mean(by_unit[self.targets])) / 4
        return means

    def decay(self, power: float) -> np.ndarray:
        """Factors that make weights fall with length, and keep each row's sum."""
        assert self.terms.locations is not None
        lengths = self.terms.locations.distances(self.origins, self.targets)
        typical = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
        factors = np.maximum(lengths / typical, 1e-3) ** -power
        return factors / self._row_mean(factors)

    def _by_length(self) -> np.ndarray:
        """Functions of length, relative to a unit's other links and in itself."""
        assert self.terms.locations is not None
        lengths = self.terms.locations.distances(self.origins, self.targets)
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
        n, ends = self.terms.n, np.array([self.origins, self.targets], np.int64)
        places = self._place[ends]
        ends = np.where(places[0] == places[1], ends + n, places)
        return _summing(ends.min(axis=0) * 2 * n + ends.max(axis=0))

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


def _summing(keys: np.ndarray) -> sparse.csr_array:
    groups, count = np.unique(keys, return_inverse=True)[1], len(keys)
    return sparse.csr_array((np.ones(count), (groups, np.arange(count))))


def _beyond(columns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The inner products of what other columns leave of these."""
    across = others.T @ columns
    return columns.T @ columns - across.T @ np.linalg.solve(others.T @ others, across)
