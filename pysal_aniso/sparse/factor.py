"""One factorised A = I - sum r_j W_j, and the traces that follow from it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import TILE
from pysal_aniso._kernels.threads import one_blas_thread, together

from . import numeric
from .probes import unit_columns
from .term_matrices import TermMatrices

_PROBES, _PROBE_ERROR = 16, 2e-4  # the most that their relative standard error may be


class Factor:
    """With G_j = W_j inv(A): traces found by solving for each column in turn.

    That is exact for any factorisation and needs no n x n array, but takes n solves.
    """

    system: TermMatrices
    r: np.ndarray
    logdet: float
    positive: bool  # whether the determinant is

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        """inv(A) b, or inv(A') b."""
        raise NotImplementedError

    @cached_property
    def traces(self) -> np.ndarray:
        """tr(G_j): minus the gradient of the log-determinant."""
        return self.inverse_on_links() @ self.system.values

    def inverse_on_links(self) -> np.ndarray:
        """For each link from a to b, the entry of inv(A) in row b and column a."""
        pattern = self.system.pattern
        inverse, start = np.empty(len(pattern.columns)), 0
        for block in unit_columns(pattern.n):
            links = slice(pattern.indptr[start], pattern.indptr[start + block.shape[1]])
            inverse[links] = self.solve(block)[
                pattern.columns[links], pattern.rows[links] - start
            ]
            start += block.shape[1]
        return inverse

    @property
    def inverse_diagonal(self) -> np.ndarray:
        """The diagonal of inv(A)."""
        blocks = unit_columns(self.system.n)
        return np.concatenate([(self.solve(e) * e).sum(axis=0) for e in blocks])

    @cached_property
    def products(self) -> np.ndarray:
        """tr(G_i G_j): minus the Hessian of the log-determinant."""
        total, terms = np.zeros((self.system.m,) * 2), self.system.operands()
        for block in self.system.pattern.trace_vectors():
            rows = [self.solve(w.T @ block, True).ravel() for w in terms]
            total += np.array(rows) @ self._columns(terms, block).T
        return (total + total.T) / 2

    @cached_property
    def cross_products(self) -> np.ndarray:
        """tr(G_i' G_j)."""
        terms = self.system.operands()
        vectors = self.system.pattern.trace_vectors()
        blocks = (self._columns(terms, block) for block in vectors)
        return np.sum([columns @ columns.T for columns in blocks], axis=0)

    def both_products(self) -> np.ndarray:
        """tr(G_i G_j) + tr(G_i' G_j)."""
        return self.products + self.cross_products

    def _columns(
        self, terms: list[sparse.csr_array | np.ndarray], block: np.ndarray
    ) -> np.ndarray:
        solved = self.solve(block)
        return np.array([(w @ solved).ravel() for w in terms])


class PivotedFactor(Factor):
    """SuperLU's factorisation, for when one without row exchanges is unstable."""

    def __init__(self, system: TermMatrices, r: np.ndarray) -> None:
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

    def __init__(self, system: TermMatrices, r: np.ndarray, positive: bool) -> None:
        self.system, self.r = system, r
        self._work = system.elimination
        self._store, pivots = self._work.factorise(-r, 1.0, positive)
        self.complete = pivots is not None
        if pivots is not None:
            self.logdet, self.smallest, self._largest, negatives = _survey(pivots)
            self.positive = negatives % 2 == 0

    @cached_property
    def _store(self) -> np.ndarray:
        """Made again, if it was given up."""
        return self._work.factorise(-self.r, 1.0, False)[0]

    def __del__(self) -> None:
        if "_store" in vars(self):
            self._work.spares.stores.append(self._store)

    def is_stable(self) -> bool:
        """Whether doing without row exchanges cost no accuracy."""
        if self.smallest > 1e-3 and self._largest < 1e3:
            return True
        b = np.cos(np.arange(self.system.n))
        x, operator = self.solve(b), self.system.operator(self.r)
        scale = (abs(operator) @ np.abs(x)).max() + 1
        return bool(np.abs(operator @ x - b).max() < 1e-11 * scale)

    def solve(self, b: np.ndarray, transposed: bool = False) -> np.ndarray:
        analysis, root = self._work.analysis, self.system.root
        columns = b.reshape(len(b), -1)
        if not columns.size:
            return b.copy()
        scale = 1.0 if root is None else root[:, None] ** (-1 if transposed else 1)
        x = columns if root is None else columns * scale
        x = np.ascontiguousarray(x.take(analysis.order, axis=0), dtype=float)
        work = np.empty(analysis.height * x.shape[1])
        numeric.solve(analysis.blocks, self._store, x, work, transposed)
        x = x.take(analysis.position, axis=0)
        if root is not None:
            x /= scale
        return x.reshape(b.shape)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        picked, diagonal = self._work.invert(self._store)
        copies = 1 if self.system.root is None else 2
        return copies * (picked @ self._work.values), diagonal

    def inverse_on_links(self) -> np.ndarray:
        pattern, root = self.system.pattern, self.system.root
        (order, entries), inverse = pattern.entries, np.empty(len(pattern.columns))
        picked = self._work.invert(self._store)[0]
        if root is None:
            inverse[order] = picked
            return inverse
        lower = order[entries.slots < pattern.analysis.schedule.span]
        inverse[lower] = inverse[pattern.reverse[lower]] = picked
        return inverse * root[pattern.rows] / root[pattern.columns]

    @property
    def inverse_diagonal(self) -> np.ndarray:
        return self._inverse[1][self._work.analysis.position]

    @cached_property
    def traces(self) -> np.ndarray:
        return self._inverse[0]

    @cached_property
    def products(self) -> np.ndarray:
        return self._work.second_traces(self._store)

    def both_products(self) -> np.ndarray:
        if self.system.works_alongside and not self.system.suits_probes:
            with one_blas_thread():
                together(lambda: self.cross_products, lambda: self.products)
        return super().both_products()

    @cached_property
    def cross_products(self) -> np.ndarray:
        system = self.system
        if system.is_symmetric:
            return self.products
        if system.suits_probes and (found := self._probed_cross_products()) is not None:
            return found
        if system.is_huge:  # make room for the wider factor
            _ = self.traces, self.products
            vars(self).pop("_store", None)
            self._work.release()
        if system.pattern.gram is not None:
            c = np.concatenate([system.values @ -self.r, np.ones(system.n)])
            diagonal = np.broadcast_to(0.0, (system.n, system.m))
            traces = system.pattern.gram.traces(c, system.values, diagonal)
            if traces is not None:
                return traces
        return super().cross_products

    def _probed_cross_products(self) -> np.ndarray | None:
        """Without the wider factor of A'A; None if the probes disagree too much.

        They exceed ``products`` by half the products of the skew parts G - G'. Those
        are small, so a few random vectors measure them well enough.
        """
        system, rng, draws = self.system, np.random.default_rng(0), []
        terms = [system.combine(term) for term in np.eye(system.m)]
        for _ in range(_PROBES // TILE):
            z = rng.choice([-1.0, 1.0], (system.n, TILE))
            solved = self.solve(z)
            skew = np.array([w @ solved - self.solve(w.T @ z, True) for w in terms])
            draws.append(np.einsum("aij,bij->jab", skew, skew) / 2)
        each = self.products + np.concatenate(draws)
        found = each.mean(axis=0)
        # Errors count against the sum of both products, which is the information.
        sizes, axes = np.linalg.eigh(self.products + found)
        if sizes[0] <= 0:
            return None
        axes /= np.sqrt(sizes)
        error = (axes.T @ each @ axes).std(axis=0, ddof=1).max() / np.sqrt(_PROBES)
        return found if error < _PROBE_ERROR else None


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
