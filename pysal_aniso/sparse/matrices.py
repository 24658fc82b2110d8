"""The engine applied to ready-made scipy matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .pattern import Pattern
from .system import System


def stack(matrices: list[sparse.csr_array]) -> tuple[System, np.ndarray]:
    """The off-diagonal parts as one system, and the diagonals as columns."""
    union = sparse.coo_array(sum(abs(matrix) for matrix in matrices))
    off = union.row != union.col
    links = sparse.csr_array(
        (union.data[off], (union.row[off], union.col[off])), union.shape
    )
    pattern = Pattern(links.sorted_indices())
    values = np.column_stack([pattern.values_of(matrix) for matrix in matrices])
    diagonals = np.column_stack([matrix.diagonal() for matrix in matrices])
    return System(pattern, values), diagonals


def solve_definite(q: sparse.csr_array, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """inv(Q) b and the diagonal of inv(Q), for a positive definite Q."""
    scale = 1 / np.sqrt(q.diagonal())
    unit = sparse.diags_array(scale) @ q @ sparse.diags_array(scale)
    system, _ = stack([-(unit + unit.T) / 2])
    if not len(system.values):
        return b * scale**2, scale**2
    factor = system.known_factor(np.ones(1))
    return scale * factor.solve(scale * b), scale**2 * factor.inverse_diagonal


class Root:
    """A sparse C with C'C = Q, triangular in the given elimination order."""

    def __init__(self, q: sparse.csr_array, order: np.ndarray) -> None:
        options = {
            "permc_spec": "NATURAL",
            "diag_pivot_thresh": 0,
            "options": {"SymmetricMode": True},
        }
        lu = splu(sparse.csc_array(q[order][:, order]), **options)
        self._order = order[np.argsort(lu.perm_c)]
        self._back = np.argsort(self._order)
        self._upper = sparse.csc_array(
            sparse.diags_array(lu.U.diagonal() ** -0.5) @ lu.U
        )
        self._solver = splu(self._upper, **options)

    def apply(self, v: np.ndarray, transposed: bool = False) -> np.ndarray:
        """C v, or C' v."""
        return ((self._upper.T if transposed else self._upper) @ v[self._order])[
            self._back
        ]

    def solve(self, v: np.ndarray, transposed: bool = False) -> np.ndarray:
        """inv(C) v, or inv(C') v."""
        return self._solver.solve(v[self._order], "T" if transposed else "N")[
            self._back
        ]


def neighbour_means(links: sparse.csr_array) -> sparse.csr_array:
    """It averages over each unit's neighbours; an island keeps its own value."""
    weights = abs(links)
    weights = weights + sparse.diags_array(1.0 * (weights.sum(axis=1) == 0))
    return sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1)) @ weights)
