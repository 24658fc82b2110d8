"""The lag and the error process, which share the filter C = I - S."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from .base import Process
from .multipliers import InverseMultiplier


class Autoregression(Process):
    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[0]).undo(r, v, transposed)

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return self.systems[0].known_factor(r).solve(v, transposed)

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor = self.systems[0].known_factor(r)
        return factor.traces, factor.both_products()

    def preparations(self) -> list[Callable[[], object]]:
        system = self.systems[0]
        is_needed = system.works_alongside and not system.suits_probes
        return [lambda: system.pattern.gram] if is_needed else []

    def precision(self, r: np.ndarray) -> csr_array:
        operator = self.systems[0].operator(r)
        return csr_array(operator.T @ operator)


class Error(Autoregression):
    title, roles = "SPATIAL ERROR", ("error",)


class Lag(Autoregression):
    title, roles = "SPATIAL LAG", ("lag",)
    multiplier_type, takes_unit_free = InverseMultiplier, True

    def mean_slopes(self, r: np.ndarray, trend: np.ndarray) -> np.ndarray:
        return self.systems[0].lags(self.mean(r, trend)).T
