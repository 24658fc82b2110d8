"""The filter C = I - S, which the lag and the error model share."""

import numpy as np
from scipy.sparse import csr_array

from .likelihood import Likelihood
from .multipliers import InverseMultiplier


class Autoregression(Likelihood):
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
        return factor.traces, factor.products + factor.cross_products

    def precision(self, r: np.ndarray) -> csr_array:
        operator = self.systems[0].operator(r)
        return csr_array(operator.T @ operator)
