"""The likelihood of a panel, less its fixed effects.

Unit effects leave T - 1 independent periods (Lee and Yu), which share one determinant.
Period effects leave M e of each period's innovations, for the projection M of
``Within``. With G_j = W_j inv(A), the score of r_j then has mean zero only if tr(G_j)
gives way to tr(M G_j). Where rows sum to a constant, taking log |A Q| from log det A
does just that, for the basis Q that M removes. Otherwise no function of r does, and a
*tilt*, linear in r, makes up the difference at the estimate.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pysal_aniso.regression.design.within import Within
from pysal_aniso.regression.inference.covariance import Information, invert_definite
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.sparse.small_matrices import compress, solve_small

from .likelihood import Likelihood
from .optimiser import Iterate
from .squares import Basis, CompressedSquares, Squares

_BLOCK_CELLS = 100_000  # compressed at a time


class Innovations(NamedTuple):
    """Units x periods of M e, and of what multiplies it in the linear scores."""

    values: np.ndarray
    regressors: np.ndarray  # filtered, with a last axis for beta
    slopes: np.ndarray  # the filtered slopes of the mean, with a last axis for r
    lagged: np.ndarray  # what S acts on: y, or y - X beta


class PanelLikelihood(Likelihood):
    """A lag or an error process in every period, for demeaned y and x."""

    def __init__(
        self,
        process: Process,
        y: np.ndarray,
        x: np.ndarray,
        within: Within,
        offset: np.ndarray | float = 0.0,
    ) -> None:
        self.offset = offset
        self.y, self.x, self.within, self.system = y, x, within, process.systems[0]
        self.is_lag, self.tilt = "lag" in process.roles, np.zeros(process.m)
        copies = y.shape[1] - 1
        self.adopt(process, (process.n - within.rank) * copies, copies)
        if within.rank:  # a few rows with the inner products of Q and of each -W_j Q
            rows = compress(np.hstack([within.basis, *-self.system.lags(within.basis)]))
            self._swept = np.array(np.hsplit(rows, self.m + 1))
        self.absorb(y)

    def absorb(self, y: np.ndarray) -> None:
        step, rows = max(1, _BLOCK_CELLS // len(y)), []
        arrays = y, y - self.offset, self.x
        for start in range(0, y.shape[1], step):
            block = self._columns(*(v[:, start : start + step] for v in arrays))
            rows.append(compress(block.reshape(-1, block[0, 0].size)))
        small = compress(np.vstack(rows)).reshape(-1, *block.shape[2:])
        response, x = np.split(small, [1 + self.m * self.is_lag], axis=2)
        self.basis = Basis(x[:, 0])
        x, explained = x @ self.basis.to_beta, self.basis.split(response[:, 0])[0]
        self._squares = CompressedSquares(
            explained, np.concatenate([response - x @ explained, x], axis=2)
        )

    def _columns(
        self, y: np.ndarray, y_less_offset: np.ndarray, x: np.ndarray
    ) -> np.ndarray:
        """Units x periods of the rows that ``CompressedSquares`` reads."""
        within, system = self.within, self.system
        if self.is_lag:
            columns = (
                within.project(y_less_offset),
                -within.lags(system, y),
                within.project(x),
            )
            return np.dstack(columns)[:, :, None]
        both = np.dstack([y_less_offset, x])
        parts = within.project(both)[..., None], -within.lags(system, both)
        return np.concatenate(parts, axis=3).swapaxes(2, 3)

    def squares(self, r: np.ndarray) -> Squares:
        return self._squares(r)

    @cached_property
    def isotropic(self) -> Self:
        if not self.is_directional:
            return self
        return type(self)(
            self.process.isotropic, self.y, self.x, self.within, self.offset
        )

    def centred(self, r: np.ndarray) -> Self:
        """A copy whose score at r has mean zero, if r is true."""
        return self._tilted(self._swept_traces(r) - self._level(r)[1])

    def _tilted(self, tilt: np.ndarray) -> Self:
        other = copy.copy(self)
        other.tilt = tilt
        vars(other).pop("isotropic", None)
        if self.is_directional:
            nested = self.isotropic._tilted(tilt @ self.embedding)  # noqa: SLF001
            vars(other)["isotropic"] = nested
        return other

    def _level(self, r: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log of the volume of A Q, with its gradient and Hessian."""
        q, triangle = np.linalg.qr(self._swept[0] + np.tensordot(r, self._swept[1:], 1))
        slopes = self._swept[1:] @ np.linalg.inv(triangle)
        inner = q.T @ slopes
        outer = slopes - q @ inner
        hessian = _products(inner, inner.swapaxes(1, 2)) - _products(outer, outer)
        volume = np.log(np.abs(triangle.diagonal())).sum()
        return -volume, -inner.trace(axis1=1, axis2=2), hessian

    def evaluate(
        self, r: np.ndarray, origin: np.ndarray | None = None
    ) -> Iterate | None:
        point = super().evaluate(r, origin)
        if point is not None and self.within.rank:
            value, gradient, hessian = self._level(r)
            point.value += self.copies * (value + self.tilt @ r)
            point.gradient += self.copies * (gradient + self.tilt)
            point.hessian += self.copies * hessian
        return point

    def _spread(self, r: np.ndarray) -> np.ndarray:
        """G_j times the basis of the period effects, for each term."""
        return self.system.lags(self.process.unfilter(r, self.within.basis))

    def gathered(self, r: np.ndarray, values: np.ndarray) -> np.ndarray:
        """G_j' times the values, for each term."""
        pulled = (term.T @ values for term in self.system.terms)
        return np.array([self.process.unfilter(r, own, True) for own in pulled])

    def traces(self, r: np.ndarray) -> np.ndarray:
        """tr(M G_j), summed over the periods."""
        whole = self.system.known_factor(r).traces
        return self.copies * (whole - self._swept_traces(r))

    def _swept_traces(self, r: np.ndarray) -> np.ndarray:
        return np.einsum("jaq,aq->j", self._spread(r), self.within.basis)

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With M G_j M in the place of G_j."""
        basis, products = self.within.basis, self.process.covariance_traces(r)[1]
        both = self._spread(r) + self.gathered(r, basis)
        inner = basis.T @ both
        products = products - _products(both, both) + _products(inner, inner) / 2
        return self.traces(r), self.copies * products

    def errors(self, point: Iterate) -> np.ndarray:
        """M e, units x periods."""
        r, trend = point.r, self.x @ self.beta(point) + self.offset
        if self.is_lag:
            return self.within.project(self.process.filter(r, self.y) - trend)
        return self.within.project(self.process.filter(r, self.y - trend))

    def innovations(self, point: Iterate) -> Innovations:
        r, within, errors = point.r, self.within, self.errors(point)
        lagged, x = self.y, self.x
        if not self.is_lag:
            lagged = lagged - x @ self.beta(point) - self.offset
            x = self.process.filter(r, x.reshape(len(x), -1)).reshape(x.shape)
        slopes = within.lags(self.system, lagged - self.process.unfilter(r, errors))
        return Innovations(errors, within.project(x), slopes, lagged)

    def mean_information(self, point: Iterate) -> tuple[np.ndarray, np.ndarray]:
        errors, regressors, slopes, _ = self.innovations(point)
        slopes = slopes.reshape(errors.size, -1)
        across = (regressors.reshape(errors.size, -1) @ self.basis.to_beta).T @ slopes
        slope = solve_small(point.squares.normal, across)
        left = slopes.T @ slopes - across.T @ slope
        return left * (self.n / point.squares.total), -slope

    def information(self, point: Iterate, kind: str = "expected") -> Information:
        """With period effects, the slope J of the score is not quite its variance V.

        The expected information is then J' inv(V) J, and the observed is J.
        """
        parts, r, basis = super().information(point, kind), point.r, self.within.basis
        if not self.within.rank:
            return parts
        spread = self._spread(r)
        extra = self.copies * _products(spread, self.gathered(r, basis))
        if kind == "observed":  # the slope of tr(M G_j), which the tilt does not follow
            extra = self.copies * self._level(r)[2] - (extra + extra.T) / 2
            return replace(parts, profile=parts.profile + extra)
        inner = basis.T @ spread
        slope = (
            parts.profile + extra - self.copies * _products(inner, inner.swapaxes(1, 2))
        )
        return replace(parts, profile=slope.T @ invert_definite(parts.profile) @ slope)

    def score_variance(self, point: Iterate) -> Information:
        """V, in the place of the information."""
        return super().information(point)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("iaq,jaq->ij", first, second)
