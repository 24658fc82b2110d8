"""How the last periods carry over into the next."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from pysal_aniso.sparse.system import System


def lagged_columns(system: System, y: np.ndarray) -> np.ndarray:
    """y and then each W_j y, along a new first axis."""
    return np.concatenate([y[None], system.lags(y)])


class Transition:
    """The sum over lags l of (t_l I + sum_j g_lj W_j) y_(t-l).

    ``coefficients`` has a row for each lag: t, and then g.
    """

    def __init__(self, system: System, coefficients: np.ndarray) -> None:
        self.system, self.coefficients = system, coefficients
        self._parts: list[tuple[float, sparse.csr_array]] = [
            (row[0], system.combine(row[1:])) for row in coefficients
        ]

    def __call__(self, past: list[np.ndarray]) -> np.ndarray:
        """The next period from earlier ones, the latest last. Absent ones are zero."""
        pairs = zip(self._parts, reversed(past))
        first, *rest = (own * y + spread @ y for (own, spread), y in pairs)
        return sum(rest, first)

    def responses(self, shock: np.ndarray) -> Iterator[np.ndarray]:
        """The shock, and what is left of it in each later period."""
        past = [shock]
        while True:
            yield past[-1]
            past = [*past, self(past)][-len(self._parts) :]

    @cached_property
    def growth(self) -> float:
        """The factor by which the slowest pattern grows in a period.

        This is the spectral radius, by power iteration.
        """
        past, logs = [1 + np.cos(np.arange(self.system.n) ** 2.0)], []
        for _ in range(120):
            past = [*past, self(past)][-len(self._parts) :]
            size = np.linalg.norm(past)
            if not size:
                return 0.0
            past = [y / size for y in past]
            logs.append(np.log(size))
        return float(np.exp(np.mean(logs[60:])))
