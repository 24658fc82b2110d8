"""One factorised A = I - sum r_j W_j, and the traces that follow from it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pysal_aniso._kernels.compiling import kernel

from . import numeric
from .memory import budget
from .probes import unit_columns

if TYPE_CHECKING:
    from .system import System


class Factor:
    """With G_j = W_j inv(A): traces found by solving for each column in turn.

    That is exact for any factorisation and needs no n x n array, but takes n solves.
    """

    system: "System"
    r: np.ndarray
    logdet: float
    positive: bool  # whether the determinant is

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """inv(A) b, or inv(A') b."""
        raise NotImplementedError

    @cached_property
    def traces(self) -> np.ndarray:
        """tr(G_j): minus the gradient of the log-determinant."""
        pattern = self.system.pattern
        inverse, start = np.empty(len(pattern.columns)), 0
        for block in unit_columns(pattern.n):
            links = slice(pattern.indptr[start], pattern.indptr[start + block.shape[1]])
            inverse[links] = self.solve(block)[
                pattern.columns[links], pattern.rows[links] - start
            ]
            start += block.shape[1]
        return inverse @ self.system.values

    @property
    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of inv(A)."""
        blocks = unit_columns(self.system.n)
        return np.concatenate([(self.solve(e) * e).sum(axis=0) for e in blocks])

    @cached_property
    def products(self) -> np.ndarray:
        """tr(G_i G_j): minus the Hessian of the log-determinant."""
        total, terms = np.zeros((self.system.m,) * 2), self.system.operands()
        for block in unit_columns(self.system.n):
            rows = [self.solve(w.T @ block, True).ravel() for w in terms]
            total += np.array(rows) @ self._columns(terms, block).T
        return (total + total.T) / 2

    @cached_property
    def cross_products(self) -> np.ndarray:
        """tr(G_i' G_j)."""
        terms = self.system.operands()
        blocks = (self._columns(terms, block) for block in unit_columns(self.system.n))
        return np.sum([columns @ columns.T for columns in blocks], axis=0)

    def _columns(self, terms: list[Any], block: np.ndarray) -> np.ndarray:
        solved = self.solve(block)
        return np.array([(w @ solved).ravel() for w in terms])


class PivotedFactor(Factor):
    """SuperLU's factorisation, for when one without row exchanges is unstable."""

    def __init__(self, system: "System", r: np.ndarray) -> None:
        self.system, self.r = system, r
        self._lu = splu(sparse.csc_array(system.operator(r)))
        pivots = self._lu.U.diagonal()
        self.logdet = float(np.log(np.abs(pivots)).sum())
        swaps = _swaps(self._lu.perm_r) + _swaps(self._lu.perm_c)
        self.positive = (swaps + np.count_nonzero(pivots < 0)) % 2 == 0

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._lu.solve(b, "T" if transposed else "N")


def _swaps(permutation: np.ndarray) -> int:
    n = len(permutation)
    graph = sparse.csr_array((np.ones(n), permutation, np.arange(n + 1)), (n, n))
    return n - connected_components(graph)[0]


class BlockFactor(Factor):
    """A factorisation on the analysed pattern, with traces by selected inversion."""

    def __init__(self, system: "System", r: np.ndarray, positive: bool) -> None:
        self.system, self.r = system, r
        self._analysis = analysis = system.pattern.analysis
        layout = system.layout
        self._store, self.pivots = self._panels(), np.empty(system.n)
        self._store.fill(0)
        self._store[analysis.diagonal] = 1
        _lay_out(layout.slots, layout.values, -r, self._store)
        self.complete = numeric.factorise(
            analysis.blocks, self._store, self.pivots, self._work(), positive
        )
        if self.complete:
            self.logdet, self.smallest, self._largest, negatives = _survey(self.pivots)
            self.positive = negatives % 2 == 0

    def _panels(self) -> np.ndarray:
        """An array for the panels. Fresh memory is slow, so old factors' is reused."""
        try:
            return self.system.spare.pop()
        except IndexError:
            return np.empty(self.system.layout.size)

    def __del__(self) -> None:
        own = vars(self)
        self.system.spare += [
            own[name] for name in ("_store", "_inverse") if name in own
        ]

    def _work(self) -> np.ndarray:
        return np.empty(self._analysis.workspace)

    def is_stable(self) -> bool:
        """Whether doing without row exchanges cost no accuracy."""
        if self.smallest > 1e-3 and self._largest < 1e3:
            return True
        b = np.cos(np.arange(self.system.n))
        x, operator = self.solve(b), self.system.operator(self.r)
        scale = (abs(operator) @ np.abs(x)).max() + 1
        return bool(np.abs(operator @ x - b).max() < 1e-11 * scale)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        analysis, root = self._analysis, self.system.layout.root
        columns = b.reshape(len(b), -1)
        if not columns.size:
            return b.copy()
        scale = 1.0 if root is None else root[:, None] ** (-1 if transposed else 1)
        x = np.ascontiguousarray((columns * scale)[analysis.order], dtype=float)
        work = np.empty(analysis.height * x.shape[1])
        numeric.solve(analysis.blocks, self._store, x, work, transposed)
        return (x[analysis.position] / scale).reshape(b.shape)

    @cached_property
    def _inverse(self) -> np.ndarray:
        inverse = self._panels()
        numeric.select_inverse(
            self._analysis.blocks, self._store, inverse, self._work()
        )
        return inverse

    @property
    def inverse_diagonal(self) -> np.ndarray:
        return self._inverse[self._analysis.diagonal]

    @cached_property
    def traces(self) -> np.ndarray:
        layout = self.system.layout
        copies = 1 if layout.root is None else 2
        return copies * (self._inverse[layout.mirror_slots] @ layout.values)

    @cached_property
    def products(self) -> np.ndarray:
        m = self.system.m
        room = int(min(budget() / 2, 6e9) // self._store.nbytes)
        if max(room, 2) >= m:
            return self._products_of(np.arange(m))
        # Tangents are as large as the factor, so take two groups of them at a time.
        groups = np.array_split(np.arange(m), -(-m // max(room // 2, 1)))
        products = np.empty((m, m))
        for at, first in enumerate(groups):
            for second in groups[at + 1 :]:
                both = np.concatenate([first, second])
                products[np.ix_(both, both)] = self._products_of(both)
        return products

    def _products_of(self, terms: np.ndarray) -> np.ndarray:
        layout = self.system.layout
        tangents = np.zeros((len(terms), layout.size))
        for tangent, unit in zip(tangents, np.eye(self.system.m)[terms]):
            _lay_out(layout.slots, layout.values, unit, tangent)
        return numeric.second_traces(
            self._analysis.blocks, self._store, self._inverse, tangents, self._work()
        )

    @cached_property
    def cross_products(self) -> np.ndarray:
        system = self.system
        root = system.layout.root
        if system.m == 1 and root is not None and np.ptp(root) == 0:
            return self.products  # G is symmetric
        if system.pattern.gram is not None:
            links = np.column_stack([-system.values @ self.r, system.values])
            diagonal = np.zeros((system.n, system.m + 1))
            diagonal[:, 0] = 1
            traces = system.pattern.gram.traces(links, diagonal)
            if traces is not None:
                return traces[1:, 1:]
        return super().cross_products


@kernel
def _lay_out(
    slots: np.ndarray, values: np.ndarray, r: np.ndarray, store: np.ndarray
) -> None:
    for link in range(len(slots)):
        total = 0.0
        for j in range(len(r)):
            total += values[link, j] * r[j]
        store[slots[link]] = total


@kernel
def _survey(pivots: np.ndarray) -> tuple[float, float, float, int]:
    """Of the sizes, the sum of logs, the least and the greatest; and the negatives."""
    total, product, least, greatest, negatives = 0.0, 1.0, np.inf, 0.0, 0
    for pivot in pivots:
        size = abs(pivot)
        least, greatest = min(least, size), max(greatest, size)
        negatives += pivot < 0
        product *= size
        if not 1e-30 < product < 1e30:
            total, product = total + np.log(product), 1.0
    return total + np.log(product), least, greatest, negatives
