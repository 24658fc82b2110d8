"""The matrix exponential applied to vectors, with its derivatives in r.

Each is a Taylor series, taken in stages short enough that no digits cancel.
"""

import math

import numpy as np
from scipy import sparse


def _schedule(s: sparse.sparray) -> tuple[int, int]:
    """Stages, and terms in each, for full precision."""
    sizes = abs(s)
    norm = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
    stages = max(1, math.ceil(norm / 2))
    terms = 1
    while (norm / stages) ** terms / math.factorial(terms) > 1e-16:
        terms += 1
    return stages, terms + 2  # second derivatives trail the value by two terms


def exponential(s: sparse.sparray, v: np.ndarray) -> np.ndarray:
    """exp(S) v."""
    return exponential_slopes(s, [], v)[0]


def exponential_integral(s: sparse.sparray, v: np.ndarray) -> np.ndarray:
    """(exp(S) - I) inv(S) v, which is defined for singular S too."""
    stages, terms = _schedule(s)
    total = np.zeros(v.shape)
    for _ in range(stages):
        term = (s @ total + v) / stages
        for k in range(2, terms + 1):
            total += term
            term = s @ term / (k * stages)
    return total


def exponential_slopes(
    s: sparse.sparray,
    directions: list[sparse.sparray],
    v: np.ndarray,
    second: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """exp(S) v and its derivatives along each direction W_j.

    Second derivatives, if asked for, follow the order of ``numpy.triu_indices``.
    """
    stages, terms = _schedule(s)
    m = len(directions)
    pairs = [(i, j) for i in range(m) for j in range(i, m) if second]
    total = np.zeros((1 + m + len(pairs), *v.shape))
    total[0] = v
    for _ in range(stages):
        term = total.copy()
        for k in range(1, terms + 1):
            following = np.array([s @ part for part in term])
            for j, w in enumerate(directions):
                following[1 + j] += w @ term[0]
            for at, (i, j) in enumerate(pairs, 1 + m):
                following[at] += (
                    directions[i] @ term[1 + j] + directions[j] @ term[1 + i]
                )
            following /= k * stages
            total += following
            term = following
    return total[0], total[1 : 1 + m], total[1 + m :]
