"""How far coefficients reach towards the edge of the admissible region."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from pysal_aniso.sparse.system import System

NEAR = 0.99  # from here to 1, coefficients are near the boundary
_DENSE_UP_TO = 200  # units
_POWERS = 60


def reach(system: System, r: np.ndarray) -> float:
    """The largest real part of an eigenvalue of S, without factorising I - S.

    The process is stable if that is below 1. Below ``NEAR`` it may be an upper bound.
    """
    s = system.combine(r)
    sizes, sums = system.pattern.matrix(np.abs(s.data)), np.ones(system.n)
    for power in range(1, _POWERS):
        sums = sizes @ sums
        bound = sums.max() ** (1 / power)
        if bound < NEAR:
            return float(bound)
        if bound > 10:
            break
    if system.n <= _DENSE_UP_TO:
        return float(np.linalg.eigvals(s.toarray()).real.max())
    start = 1 + np.random.default_rng(0).random(system.n)
    try:
        for tolerance in 1e-3, 1e-5:
            values, vectors = eigs(
                s, 1, which="LR", v0=start, tol=tolerance, maxiter=300
            )
            found, start = values[0].real, vectors[:, 0].real
            if abs(found - 1) > 10 * tolerance:
                break
    except ArpackNoConvergence:
        return 0.0 if system.admissible(r) else np.inf
    return float(found)
