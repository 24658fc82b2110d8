"""Positive definite matrices that share one pattern, and whose diagonal varies."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from . import numeric
from .elimination import Elimination, Spares
from .symbolic import Analysis, Entries, renumbered


class SymmetricPattern:
    """The diagonal, and each pair of linked units once.

    A matrix on the pattern is a vector of its entries at ``rows`` and ``columns``.
    """

    def __init__(self, links: sparse.sparray) -> None:
        """``links`` is symmetric. Its values and its diagonal are ignored."""
        self.n = n = links.shape[0]
        pairs = sparse.tril(links, -1, format="coo")
        graph = sparse.csr_array(
            (np.ones(pairs.nnz, bool), (pairs.row, pairs.col)), (n, n)
        )
        graph = graph + graph.T
        units = np.arange(n, dtype=np.int32)
        rows = np.append(pairs.row, units).astype(np.int32)
        columns = np.append(pairs.col, units).astype(np.int32)
        self.layout: tuple[Analysis, Entries] | None = None  # if anything is linked
        if pairs.nnz:
            near = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int64)
            lists = graph.indptr.astype(np.int64), graph.indices.astype(np.int32)
            # This power saves an eighth of the work on a Matern field's precision.
            analysis = Analysis(*renumbered(*lists, near), near, 24, power=1.0)
            # The engine holds the triangle that is lower in its own order.
            turned = analysis.position[rows] < analysis.position[columns]
            rows[turned], columns[turned] = columns[turned], rows[turned]
            order, entries = analysis.entries(rows, columns)
            rows, columns = rows[order], columns[order]
            self.layout = analysis, entries
        self.rows, self.columns = rows, columns
        ends = np.maximum(rows, columns), np.minimum(rows, columns)
        numbers = np.arange(len(rows), dtype=np.int32)
        self._numbers = sparse.csr_array((numbers, ends), (n, n))
        self.diagonal = self.find(units, units)
        self.spares = Spares([], [])

    def __len__(self) -> int:
        return len(self.rows)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"spares": Spares([], [])}

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Which entry each pair is. All must be on the pattern."""
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        return self._numbers[high.ravel(), low.ravel()].reshape(high.shape)

    def matrix(self, entries: np.ndarray) -> sparse.csr_array:
        """The whole symmetric matrix."""
        halved = np.where(self.rows == self.columns, entries / 2, entries)
        half = sparse.csr_array((halved, (self.rows, self.columns)), (self.n, self.n))
        return half + half.T

    def factorise(self, entries: np.ndarray) -> "DefiniteFactor":
        """Raises ``LinAlgError`` unless the matrix is positive definite."""
        return DefiniteFactor(self, entries)


class DefiniteFactor:
    """The log-determinant, solves and selected inverse of one matrix."""

    def __init__(self, pattern: SymmetricPattern, entries: np.ndarray) -> None:
        self.pattern = pattern
        self._store = self._entries = entries
        pivots: np.ndarray | None = entries
        if pattern.layout is not None:
            values = entries[:, None]
            self._work = Elimination(*pattern.layout, values, 1, pattern.spares)
            self._store, pivots = self._work.factorise(np.ones(1), 0.0, True)
        if pivots is None or not (np.isfinite(pivots) & (pivots > 0)).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self.logdet = float(np.log(pivots).sum())

    def __del__(self) -> None:
        if self._store is not self._entries:
            self.pattern.spares.stores[:] = [self._store]

    def solve(self, b: np.ndarray) -> np.ndarray:
        columns = b.reshape(len(b), -1)
        if self.pattern.layout is None or not b.size:
            return (columns / self._store[: len(b), None]).reshape(b.shape)
        analysis = self._work.analysis
        x = np.ascontiguousarray(columns.take(analysis.order, axis=0), dtype=float)
        work = np.empty(analysis.height * x.shape[1])
        if x.shape[1] == 1:
            numeric.solve_symmetric(analysis.blocks, self._store, x, work)
        else:
            numeric.solve(analysis.blocks, self._store, x, work, False)
        return x.take(analysis.position, axis=0).reshape(b.shape)

    def inverse(self) -> np.ndarray:
        """The entries of the inverse that lie on the pattern."""
        if self.pattern.layout is None:
            return 1 / self._store
        return self._work.invert(self._store)[0]
