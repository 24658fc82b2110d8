"""The log-determinant of one term near a point, for many fits that all land there."""

import math

import numpy as np
from numpy.polynomial import chebyshev

from pysal_aniso.sparse.system import System

_NODES = 18


class LocalDeterminant:
    """A Chebyshev series that equals log det(I - r W) to rounding error.

    No singularity lies in the disc where the norm of r W is below one. The series
    covers a third of the way to its edge, so each further term gains a factor of 5.8.
    """

    def __init__(self, system: System, centre: float) -> None:
        self._centre = centre
        self._reach = (1 / system.bound(np.ones(1)) - abs(centre)) / 3
        if self._reach > 0:
            nodes = chebyshev.chebpts1(_NODES)
            factors = (
                system.known_factor(r) for r in centre + self._reach * nodes[:, None]
            )
            series = chebyshev.chebfit(nodes, [f.logdet for f in factors], _NODES - 1)
            slope = np.append(chebyshev.chebder(series), 0) / self._reach
            self._series, self._orders = np.array([series, slope]), np.arange(_NODES)

    def __call__(self, r: float) -> np.ndarray | None:
        """The value and the derivative, or None out of reach."""
        if not abs(r - self._centre) < self._reach:
            return None
        return self._series @ np.cos(
            self._orders * math.acos((r - self._centre) / self._reach)
        )
