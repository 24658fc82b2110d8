"""The likelihood of the spatial error model."""

import numpy as np

from pysal_aniso.regression.processes.autoregression import Error

from .likelihood import Likelihood
from .squares import FilteredSquares, Squares


class ErrorLikelihood(Likelihood):
    process_type = Error

    def absorb(self, y: np.ndarray) -> None:
        self._squares = FilteredSquares(
            y, self.basis, None, self.systems[0], offset=self.offset
        )

    def squares(self, r: np.ndarray) -> Squares:
        return self._squares(r)
