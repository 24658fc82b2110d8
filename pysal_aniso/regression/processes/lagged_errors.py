"""A spatial lag with dependent errors: SAC and SARMA."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from pysal_aniso.sparse.factor import Factor
from pysal_aniso.sparse.probes import probes

from .base import Determinant, Process
from .multipliers import InverseMultiplier
from .product import Product


class LagWithErrors(Process):
    """C = B A, where A = I - S, and B whitens the errors."""

    roles = ("lag", "error")
    multiplier_type, takes_unit_free = InverseMultiplier, True

    def whiten(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """B v, or B' v."""
        raise NotImplementedError

    def colour(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """inv(B) v, or inv(B') v."""
        raise NotImplementedError

    def error_slopes(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        """(D + D') z for each error term, where D = -dB inv(B)."""
        raise NotImplementedError

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        if transposed:
            return self.multiplier.undo(r[self.spans[0]], self.whiten(r, v, True), True)
        return self.whiten(r, self.multiplier.undo(r[self.spans[0]], v))

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        lag = r[self.spans[0]]
        if transposed:
            return self.colour(r, self.multiplier.apply(lag, v, True), True)
        return self.multiplier.apply(lag, self.colour(r, v))

    def mean_slopes(self, r: np.ndarray, trend: np.ndarray) -> np.ndarray:
        slopes = self.whiten(r, self.systems[0].lags(self.mean(r, trend)).T)
        return np.hstack([slopes, np.zeros((self.n, self.systems[1].m))])

    def factors(self, r: np.ndarray) -> list[Factor]:
        """Of the lag and of the errors. Their ``traces`` are the tr(D_j)."""
        return [d.system.known_factor(d.sign * r[d.span]) for d in self.determinants]

    def traces_by_probing(
        self, r: np.ndarray, probes: Iterable[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """``covariance_traces``, as half the inner products of the D_j + D_j'."""
        products = np.zeros((self.m, self.m))
        for z in probes:
            forth, back = self.unfilter(r, z), self.whiten(r, z, True)
            lags = [
                self.whiten(r, w @ forth) + self.unfilter(r, w.T @ back, True)
                for w in self.systems[0].terms
            ]
            both = np.array([*lags, *self.error_slopes(r, z)]).reshape(self.m, -1)
            products += both @ both.T / 2
        return np.concatenate([own.traces for own in self.factors(r)]), products


class LagAndError(LagWithErrors):
    """B = I - S2."""

    title = "SPATIAL LAG AND ERROR (SAC)"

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

    def precision(self, r: np.ndarray) -> csr_array:
        a, b = (s.operator(r[span]) for s, span in zip(self.systems, self.spans))
        return csr_array((b @ a).T @ (b @ a))

    @cached_property
    def _product(self) -> Product:
        return Product(self.systems[1], self.systems[0])

    def release(self) -> None:
        vars(self).pop("_product", None)  # its analysis is large, and this fit's alone
        super().release()

    def preparations(self) -> list[Callable[[], object]]:
        if not self.systems[0].works_alongside:
            return []
        return [lambda: self._product.pattern.gram]

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lag, (a, b) = self.systems[0], (np.append(1, -r[span]) for span in self.spans)
        traces = self._product.traces(b, a)
        if traces is None:
            return self.traces_by_probing(r, lag.pattern.trace_vectors())
        factors = self.factors(r)
        products = block_diag(*(own.products for own in factors))
        # tr(V inv(B) B W inv(A) inv(B)) is tr(C' V W inv(C'C)).
        across = (np.kron(b, a) @ traces).reshape(len(b), len(a))[1:, 1:]
        products[lag.m :, : lag.m], products[: lag.m, lag.m :] = across, across.T
        # -dC for each coefficient is B W or V A.
        slopes = np.vstack(
            [np.kron(b, np.eye(len(a))[1:]), np.kron(np.eye(len(b))[1:], a)]
        )
        first = np.concatenate([own.traces for own in factors])
        return first, products + slopes @ traces @ slopes.T


class LagAndMovingAverage(LagWithErrors):
    """B = inv(I + S2)."""

    title = "SPATIAL LAG WITH MOVING-AVERAGE ERRORS (SARMA)"

    def define_determinants(self) -> list[Determinant]:
        (lag, error), spans = self.systems, self.spans
        return [
            Determinant(lag, spans[0]),
            Determinant(error, spans[1], power=-1, sign=-1),
        ]

    def whiten(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).apply(
            -r[self.spans[1]], v, transposed
        )

    def colour(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        return InverseMultiplier(self.systems[1]).undo(-r[self.spans[1]], v, transposed)

    def error_slopes(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        back = self.whiten(r, z, True)
        return np.array(
            [self.whiten(r, v @ z) + v.T @ back for v in self.systems[1].terms]
        )

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.traces_by_probing(r, probes(self.systems[0].pattern.colours))
