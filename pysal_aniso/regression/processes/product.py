"""The product C = B A of two systems' matrices, and traces against inv(C'C)."""

import numpy as np
from scipy import sparse

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso.sparse.pattern import Pattern
from pysal_aniso.sparse.system import System


class Product:
    """Its *parts* are V W, for V among I and the left terms, and W among the right."""

    def __init__(self, left: System, right: System) -> None:
        self._systems = left, right
        b, a = (s.pattern.matrix(np.ones(len(s.values), bool)) for s in self._systems)
        unit = sparse.eye_array(left.n, dtype=bool, format="csr")
        cells = ((b + unit) @ (a + unit)).tocsc().tocsr()  # the quickest way to sort
        self.pattern = Pattern(cells > unit)

    def traces(self, b: np.ndarray, a: np.ndarray) -> np.ndarray | None:
        """tr(P' Q inv(C'C)) for all parts P and Q; None if that is impractical.

        B is ``b`` times I and the left terms, and A likewise. W runs fastest.
        """
        pattern, gram = self.pattern, self.pattern.gram
        if gram is None:
            return None
        size = len(pattern.columns)
        parts = np.zeros((size + pattern.n, len(b) * len(a)))
        left, right = (
            (s.pattern.indptr, s.pattern.columns, np.ascontiguousarray(s.values))
            for s in self._systems
        )
        _multiply(*left, *right, pattern.indptr, pattern.columns, parts)
        return gram.traces(parts @ np.kron(b, a), parts[:size], parts[size:])


@kernel
def _multiply(
    left_starts: np.ndarray,
    left_columns: np.ndarray,
    left: np.ndarray,
    right_starts: np.ndarray,
    right_columns: np.ndarray,
    right: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Fill a column for each part: its links, then its diagonal."""
    n, width = len(starts) - 1, right.shape[1] + 1
    cell = np.empty(n, np.int64)
    for row in range(n):
        for link in range(starts[row], starts[row + 1]):
            cell[columns[link]] = link
        cell[row] = len(columns) + row
        parts[cell[row], 0] = 1
        for q in range(right_starts[row], right_starts[row + 1]):
            for j in range(1, width):
                parts[cell[right_columns[q]], j] = right[q, j - 1]
        for p in range(left_starts[row], left_starts[row + 1]):
            middle = left_columns[p]
            for i in range(left.shape[1]):
                v, first = left[p, i], (i + 1) * width
                parts[cell[middle], first] = v
                for q in range(right_starts[middle], right_starts[middle + 1]):
                    at = cell[right_columns[q]]
                    for j in range(1, width):
                        parts[at, first + j] += v * right[q, j - 1]
