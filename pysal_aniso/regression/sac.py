"""The model with a spatial lag and autoregressive errors."""

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from ..sparse.matrices import gram_traces
from ..sparse.probes import unit_columns
from .lagged_errors import LagWithErrors
from .model import SpatialModel
from .multipliers import InverseMultiplier
from .squares import FilteredSquares, Squares


class SACLikelihood(LagWithErrors):
    """C = B A, with A = I - S and B = I - S2."""

    def absorb(self, y: np.ndarray) -> None:
        self._squares = FilteredSquares(y, self.basis, *self.systems)

    def squares(self, r: np.ndarray) -> Squares:
        return self._squares(r)

    def whiten(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).undo(r[self.spans[1]], v, transposed)

    def colour(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).apply(r[self.spans[1]], v, transposed)

    def error_slopes(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        terms, coloured = self.systems[1].terms, self.colour(r, z)
        return np.array([v @ coloured + self.colour(r, v.T @ z, True) for v in terms])

    def _operators(self, r: np.ndarray) -> list[csr_array]:
        return [
            system.operator(r[span]) for system, span in zip(self.systems, self.spans)
        ]

    def precision(self, r: np.ndarray) -> csr_array:
        a, b = self._operators(r)
        return csr_array((b @ a).T @ (b @ a))

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (a, b), (lag, error) = self._operators(r), self.systems
        # -dC for each coefficient; then V W, for tr(V inv(B) B W inv(A) inv(B)).
        slopes = [b @ w for w in lag.terms] + [v @ a for v in error.terms]
        mixed = [v @ w for w in lag.terms for v in error.terms]
        traces = gram_traces([b @ a, *slopes, *mixed])
        if traces is None:
            return self.traces_by_probing(r, unit_columns(self.n))
        products = block_diag(
            *(
                s.known_factor(r[span]).products
                for s, span in zip(self.systems, self.spans)
            )
        )
        across = traces[0, 1 + self.m :].reshape(lag.m, error.m)
        products[: lag.m, lag.m :], products[lag.m :, : lag.m] = across, across.T
        own = slice(1, 1 + self.m)
        return self.first_traces(r), products + traces[own, own]


class ML_SAC(SpatialModel):
    r"""A spatial lag with autoregressive errors.

    .. math:: y = S y + X\beta + u, \qquad u = S_2 u + \varepsilon

    S is built from ``w``, and :math:`S_2` from ``w_error``, by default the plain W. The
    likelihood can have several peaks; the fit is the highest found from nine starts.
    See :class:`SpatialModel` for the arguments, attributes and methods.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w.transform("r"), plots)
    >>> list(aniso.ML_SAC(plots["yield"], plots["lon"], dw).spatial.index)
    ['W-E', 'S-N', 'lambda']
    """

    _likelihood_type = SACLikelihood
    _title = "SPATIAL LAG AND ERROR (SAC)"
    _roles = ("lag", "error")
    _extras = ("unit_free", "w_error")
