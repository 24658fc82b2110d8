"""Least squares, in one stage or two."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .instruments import triangle


class Regression(NamedTuple):
    """The estimate less the truth is ``root @ scores.T @ errors``."""

    coefficients: np.ndarray
    scores: np.ndarray  # an orthonormal basis of the first-stage fitted values
    root: np.ndarray

    @property
    def leverage(self) -> np.ndarray:
        return np.einsum("ik,ik->i", self.scores, self.scores)

    @property
    def unscaled(self) -> np.ndarray:
        """The covariance if the errors have variance 1."""
        return self.root @ self.root.T


def regress(y: np.ndarray, z: np.ndarray, basis: np.ndarray | None) -> Regression:
    """Regress y on z, with an orthonormal basis of the instruments if there are any."""
    k = z.shape[1]
    if basis is None:
        small = triangle(np.column_stack([z, y]))
        root = np.linalg.inv(small[:k, :k])
        return Regression(root @ small[:k, k], z @ root, root)
    turn, small = np.linalg.qr(basis.T @ z)
    if (np.abs(np.diag(small)) <= 1e-11 * np.linalg.norm(small, axis=0)).any():
        raise ValueError(
            "The instruments cannot tell the endogenous regressors from each other or "
            "from the exogenous ones. Remove a regressor that repeats a lag of y, or "
            "use other instruments."
        )
    root = solve_triangular(small, np.eye(k))
    return Regression(root @ (turn.T @ (basis.T @ y)), basis @ turn, root)
