"""The family of matrices A(r) = I - sum r_j W_j on one pattern."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import FEW_UNITS, kernel

from .dense import DenseFactor
from .elimination import Elimination
from .factor import BlockFactor, Factor, PivotedFactor
from .pattern import Pattern
from .symbolic import Entries

_EIGENVALUES_UP_TO = 300  # units
_WORTH_A_THREAD = 1000
_HUGE = 200_000


class System:
    """Terms W_j, stored as a links x terms table of values.

    The admissible region is the connected set around r = 0 where A is not singular.
    """

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.values = pattern, values
        self.n, self.m = pattern.n, values.shape[1]
        self._latest: Factor | None = None
        self._kind = DenseFactor if self.n <= FEW_UNITS else BlockFactor

    def __getstate__(self) -> dict[str, Any]:
        return {"pattern": self.pattern, "values": self.values}

    def __setstate__(self, state: dict[str, Any]) -> None:
        System.__init__(self, **state)

    def release(self) -> None:
        """Free the factor that is kept for reuse."""
        self._latest = None
        if "elimination" in vars(self):
            self.elimination.release()

    @cached_property
    def terms(self) -> list[sparse.csr_array]:
        return [self.pattern.matrix(np.ascontiguousarray(v)) for v in self.values.T]

    def operands(self) -> list[Any]:
        """The terms in the form that multiplies many columns quickest."""
        crowded = len(self.values) > self.n**2 / 8
        return [term.toarray() for term in self.terms] if crowded else self.terms

    def combine(self, r: np.ndarray) -> sparse.csr_array:
        """S = sum r_j W_j."""
        return self.pattern.matrix(self.values @ r)

    def operator(self, r: np.ndarray) -> sparse.csr_array:
        """A = I - S."""
        return sparse.eye_array(self.n, format="csr") - self.combine(r)

    def lags(self, x: np.ndarray) -> np.ndarray:
        """W_j x for each term, along a new first axis."""
        columns = np.array(x, dtype=float, order="C").reshape(self.n, -1)
        lags = np.zeros((self.m, *columns.shape))
        _add_lags(self.pattern.indptr, self.pattern.columns, self.values, columns, lags)
        return lags.reshape(self.m, *x.shape)

    def bound(self, r: np.ndarray) -> float:
        """An upper bound on the spectral radius of S."""
        sizes = np.abs(self.values @ r)
        ends = self.pattern.rows, self.pattern.columns
        return min(np.bincount(end, sizes).max() for end in ends)

    @cached_property
    def null_products(self) -> np.ndarray:
        """tr(W_i W_j)."""
        reverse = self.pattern.reverse
        back = self.values.take(reverse, axis=0)
        back[reverse < 0] = 0
        return self.values.T @ back

    @cached_property
    def null_cross_products(self) -> np.ndarray:
        """tr(W_i' W_j)."""
        return self.values.T @ self.values

    @cached_property
    def dense(self) -> np.ndarray:
        """The terms as one array, for a few units."""
        terms = np.zeros((self.m, self.n, self.n))
        terms[:, self.pattern.rows, self.pattern.columns] = self.values.T
        return terms

    @cached_property
    def root(self) -> np.ndarray | None:
        """A scaling of the rows, and back of the columns, that gives symmetry."""
        d = self.pattern.balance(self.values)
        return None if d is None else np.sqrt(d)

    @property
    def is_symmetric(self) -> bool:
        """Whether there is one term, and it is symmetric."""
        return self.m == 1 and self.root is not None and np.ptp(self.root) == 0

    @property
    def is_huge(self) -> bool:
        """Whether memory matters more than time."""
        return self.n > _HUGE

    @property
    def works_alongside(self) -> bool:
        """Whether work on the factor of A'A should run beside that on A's."""
        return self.n > _WORTH_A_THREAD and not (self.is_huge or self.is_symmetric)

    @cached_property
    def elimination(self) -> Elimination:
        pattern, root = self.pattern, self.root
        analysis, (order, entries) = pattern.analysis, pattern.entries
        if root is None:
            return Elimination(analysis, entries, self.values.take(order, axis=0), 2)
        lower = entries.slots < analysis.schedule.span
        order = order[lower]
        scale = root[pattern.rows[order]] / root[pattern.columns[order]]
        # Each link has its reverse in the same block.
        half = Entries(entries.start // 2, entries.slots[lower])
        values = self.values.take(order, axis=0) * scale[:, None]
        return Elimination(analysis, half, values, 1)

    def factor(self, r: np.ndarray, origin: np.ndarray | None = None) -> Factor | None:
        """Factorise A(r), or return None if r lies outside the admissible region.

        Positive pivots mark the region exactly when S has no negative entry or is
        similar to a symmetric matrix. Otherwise it can reach further, which is looked
        into if ``origin``, an admissible point, is given: r is then admissible if no
        A on the way to it is singular.
        """
        latest = self._latest
        if latest is not None and latest.r.tobytes() == r.tobytes():
            return latest
        self._latest = latest = None  # so that two factors are never held at once
        r = np.array(r, dtype=float)
        quick = self._kind(self, r, positive=True)
        if quick.complete and (self.root is not None or quick.is_stable()):
            latest = quick
        elif origin is not None and not self._pivots_decide(r):
            latest = self._any_factor(r)
            if latest is None or not latest.positive or self._crosses(origin, r):
                return None
        self._latest = latest
        return latest

    def known_factor(self, r: np.ndarray) -> Factor:
        """Factorise A at a point already known to be admissible."""
        factor = self.factor(r, origin=r)
        if factor is None:
            raise np.linalg.LinAlgError("I - S is singular at these coefficients.")
        return factor

    def admissible(self, r: np.ndarray) -> bool:
        """Whether no A on the way from 0 to r is singular."""
        if self.bound(r) < 1 - 1e-12:
            return True
        origin = np.zeros(self.m)
        factor = self.factor(r, origin)
        if factor is None or (
            isinstance(factor, BlockFactor | DenseFactor) and factor.smallest < 1e-11
        ):
            return False
        return self._pivots_decide(r) or not self._crosses(origin, r)

    def _pivots_decide(self, r: np.ndarray) -> bool:
        return self.root is not None or bool((self.values @ r >= 0).all())

    def _any_factor(self, r: np.ndarray) -> Factor | None:
        quick = self._kind(self, r, positive=False)
        if quick.complete and quick.is_stable():
            return quick
        with suppress(RuntimeError):  # exactly singular
            return PivotedFactor(self, r)
        return None

    def _crosses(self, origin: np.ndarray, r: np.ndarray) -> bool:
        """Whether A is singular somewhere between two points where it is not."""
        if np.array_equal(origin, r):
            return False
        if self.n <= _EIGENVALUES_UP_TO:
            ends = self.operator(origin).toarray(), self.operator(r).toarray()
            ratios = np.linalg.eigvals(np.linalg.solve(*ends))
            return bool(((ratios.real <= 0) & (np.abs(ratios.imag) < 1e-9)).any())
        # Too large for eigenvalues: look for a change of sign on the way.
        for share in np.linspace(1, 0, 17)[1:-1]:
            factor = self._any_factor(origin + share * (r - origin))
            if factor is None or not factor.positive:
                return True
        return False


@kernel
def _add_lags(
    indptr: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    lags: np.ndarray,
) -> None:
    for row in range(len(x)):
        for j in range(values.shape[1]):
            for c in range(x.shape[1]):
                total = 0.0
                for link in range(np.uint32(indptr[row]), np.uint32(indptr[row + 1])):
                    total += values[link, j] * x[np.uint32(columns[link]), c]
                lags[j, row, c] = total
