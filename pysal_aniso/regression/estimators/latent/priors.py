"""What Laplace's approximation needs of a latent field: a sparse precision matrix."""

from typing import Protocol

import numpy as np
from scipy import sparse

from pysal_aniso.sparse.definite import SymmetricPattern


class Precision(Protocol):
    """The matrix Q of a field whose variance parameter is 1.

    Q_j is its slope by the j-th parameter of the field's structure.
    """

    logdet: float
    entries: np.ndarray  # on the prior's pattern

    def times(self, u: np.ndarray) -> np.ndarray:
        """Q u."""

    def responses(self, u: np.ndarray) -> np.ndarray:
        """-inv(Q) Q_j u, as columns."""

    def trace_gaps(self, covariance: np.ndarray) -> np.ndarray:
        """tr((inv(Q) - Z) Q_j), for a matrix Z with these entries on the pattern."""

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Columns of white noise, turned into fields with this precision."""


class Prior(Protocol):
    """A kind of field on one map. Several units may share a place."""

    @property
    def place(self) -> np.ndarray:
        """Of each unit."""

    @property
    def pattern(self) -> SymmetricPattern: ...

    def at(self, structure: np.ndarray) -> Precision:
        """Raises ``LinAlgError`` where there is no such field."""


class Unrelated:
    """Independent effects of the places. It is its own ``Precision``."""

    def __init__(self, place: np.ndarray, precisions: np.ndarray | float = 1.0) -> None:
        self.place = place
        self.pattern = SymmetricPattern(sparse.eye_array(int(place.max()) + 1))
        self.entries = precisions * np.ones(self.pattern.n)
        self.logdet = float(np.log(self.entries).sum())

    def at(self, structure: np.ndarray) -> Precision:
        return self

    def times(self, u: np.ndarray) -> np.ndarray:
        return (self.entries * u.T).T

    def responses(self, u: np.ndarray) -> np.ndarray:
        return np.empty((len(u), 0))

    def trace_gaps(self, covariance: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        return (noise.T / np.sqrt(self.entries)).T
