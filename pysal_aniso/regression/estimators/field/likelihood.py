"""Vecchia's likelihood, with beta and the variance profiled out.

The units at one place enter as their mean, which has a smaller nugget, and as their
deviations from it, which are pure nugget. That split is exact.
"""

from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .conditionals import NUGGET, RANGE, A, B, Conditionals, by_chunks, conditionals
from .conditioning import Conditioning
from .correlation import spline_table, stretch, stretch_slopes

SHAPE = slice(A, B + 1)


class FieldPoint(NamedTuple):
    """The likelihood at theta: log range, nugget over sig2, and perhaps a and b.

    This range is the geometric mean of the longest and the shortest.
    """

    theta: np.ndarray
    smoothness: float
    logll: float
    gradient: np.ndarray
    information: np.ndarray  # expected; about theta, and last the log of sig2
    sig2: float
    shift: np.ndarray  # from least squares, in the coefficients of the basis
    gram: np.ndarray  # of the filtered basis
    # Minus the derivatives, by theta, of the products of the basis and the residual.
    bends: np.ndarray


def shape_of(theta: np.ndarray) -> np.ndarray:
    return theta[SHAPE] if len(theta) > A else np.zeros(2)


def metric_of(theta: np.ndarray) -> np.ndarray:
    """The matrix that takes a separation to one measured in ranges."""
    return stretch(shape_of(theta)) * np.exp(-theta[RANGE])


class Scores(NamedTuple):
    """By log range, nugget, a, b, perhaps log smoothness, and last log sig2."""

    by_place: np.ndarray
    information: np.ndarray


class Whitened(NamedTuple):
    """The regression once filtered: a row a place, then one a unit that shares one."""

    basis: np.ndarray
    residuals: np.ndarray
    variances: np.ndarray  # of the errors, over sig2
    place: np.ndarray


class FieldLikelihood:
    """One sample on one map. ``df`` is n, less the regressors if it is restricted."""

    is_restricted = False
    thinning = 1  # one in so many places stands for the rest

    def __init__(self, conditioning: Conditioning, y: np.ndarray, x: np.ndarray):
        self.conditioning = conditioning
        # An orthonormal basis and its residual keep the digits of the cross-products.
        basis, triangle = np.linalg.qr(x)
        self.from_basis, self.least_squares = np.linalg.inv(triangle), basis.T @ y
        columns = np.column_stack([basis, y - basis @ self.least_squares])
        means = conditioning.averaging @ columns
        self._deviations = columns - means[conditioning.place]
        self._within = self._deviations.T @ self._deviations
        # Were all repeats exact copies, the likelihood would have no maximum.
        alike = (np.diag(self._within) <= 1e-24 * (columns**2).sum(axis=0)).all()
        self.copies = (len(y) - len(means)) * bool(alike)
        self._counts = np.ones(len(means)) if alike else conditioning.counts
        self.n = self.df = len(y) - self.copies
        self.repeats = self.n - len(means)
        self.data = np.column_stack([means, 1 / self._counts])
        self._log_counts = np.log(self._counts).sum()

    def suited_to(self, shape: np.ndarray) -> Self:
        """With neighbours that serve a field of this shape; itself if its own do."""
        conditioning = self.conditioning.suited_to(shape)
        if conditioning is self.conditioning:
            return self
        other = copy(self)
        other.conditioning = conditioning
        return other

    def restricted(self) -> Self:
        """The likelihood of what the regressors leave (REML)."""
        other = copy(self)
        other.is_restricted, other.df = True, self.n - len(self.least_squares)
        return other

    def thinned(self, thinning: int) -> "FieldLikelihood":
        """A quick estimate of this likelihood, given the slopes of least squares.

        They are held, since the places that are kept may not identify them all.
        """
        other = copy(self)
        constant = np.full(len(self.data), len(self.data) ** -0.5)
        other.thinning = thinning
        other.data = np.column_stack([constant, self.data[:, -2:]])
        other._within = np.diag([0, self._within[-1, -1]])  # noqa: SLF001
        return other

    def _conditionals(
        self,
        data: np.ndarray,
        theta: np.ndarray,
        pieces: np.ndarray,
        count: int,
        rows: slice,
    ) -> Conditionals:
        near, offsets = self.conditioning.neighbours, self.conditioning.offsets
        model = metric_of(theta), theta[NUGGET], pieces, count
        return conditionals(data[rows], data, near[rows], offsets[rows], *model)

    def _information(
        self, between: np.ndarray, spread_slopes: np.ndarray, noise: float
    ) -> np.ndarray:
        """Add the deviations within places, and a row for the log of sig2."""
        full = np.empty((len(between) + 1,) * 2)
        full[:-1, :-1], full[-1, :-1], full[-1, -1] = between, spread_slopes, self.n / 2
        full[NUGGET, NUGGET] += self.repeats / (2 * noise**2)
        full[-1, NUGGET] += self.repeats / (2 * noise)
        full[:-1, -1] = full[-1, :-1]
        return full

    def __call__(self, theta: np.ndarray, smoothness: float) -> FieldPoint:
        noise, count, pieces = theta[NUGGET], len(theta), spline_table(smoothness)

        def sums(rows: slice) -> tuple[np.ndarray, ...]:
            # In the order of the places, any run of them is spread over the map.
            size = rows.stop - rows.start
            kept = -(-size // self.thinning)
            rows = slice(rows.stop - kept, rows.stop)
            part = self._conditionals(self.data, theta, pieces, count, rows)
            found = (
                np.log(part.spread).sum(),
                part.spread_slopes.sum(axis=1),
                part.innovations @ part.innovations.T,
                part.slopes @ part.innovations.T,
                part.information,
            )
            return tuple(size / kept * total for total in found)

        parts = by_chunks(sums, len(self.data))
        log_spread, spread_slopes, gram, cross, between = (
            np.sum(part, axis=0) for part in zip(*parts)
        )
        gram = gram + self._within / noise
        cross[NUGGET] += self._within / (2 * noise**2)
        shift = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        residual = np.append(-shift, 1)
        sig2 = residual @ gram @ residual / self.df
        log_spread += (self.repeats * np.log(noise) + self._log_counts) / 2
        information = self._information(between, spread_slopes, noise)
        bends = cross + cross.transpose(0, 2, 1)
        if self.is_restricted:
            log_spread += np.linalg.slogdet(gram[:-1, :-1])[1] / 2
            information -= _along_regressors(gram[:-1, :-1], bends[:, :-1, :-1])
            information = _thinned(information, self.df / (2 * self.n - self.df))
        gradient = cross @ residual @ residual / sig2 - information[-1, :-1]
        if count > A:
            turn = _turn(theta[SHAPE], count + 1)
            gradient, information = gradient @ turn[:-1, :-1], turn @ information @ turn
            bends = np.tensordot(turn[:-1, :-1], bends, 1)
        logll = -self.df / 2 * (np.log(2 * np.pi * sig2) + 1) - log_spread
        found = logll, gradient, information, sig2, shift, gram[:-1, :-1], bends
        return FieldPoint(theta, smoothness, *found)

    def scores(self, point: FieldPoint, count: int) -> Scores:
        """Each place's own score for the first ``count`` parameters and for sig2."""
        residual = np.append(-point.shift, 1) / np.sqrt(point.sig2)
        data = np.column_stack([self.data[:, :-1] @ residual, self.data[:, -1]])
        noise, places = point.theta[NUGGET], self.conditioning
        model = data, point.theta, spline_table(point.smoothness), count
        parts = by_chunks(partial(self._conditionals, *model), len(data))
        *by_place, between = zip(*parts)
        _, spread_slopes, (innovations,), slopes = (
            np.concatenate(part, axis=-1) for part in by_place
        )
        squares = np.bincount(places.place, (self._deviations @ residual) ** 2)
        within = (squares / noise - (self._counts - 1)) / 2
        scores = innovations * slopes[:, 0] - spread_slopes
        scores[NUGGET] += within / noise
        scores = np.vstack([scores, (innovations**2 - 1) / 2 + within])
        information = self._information(
            np.sum(between, axis=0), spread_slopes.sum(axis=1), noise
        )
        if self.is_restricted:
            information = _thinned(information * self.df / self.n, self.df / self.n)
        turn = _turn(shape_of(point.theta), count + 1)
        return Scores(scores.T @ turn, turn @ information @ turn)

    def whitened(self, point: FieldPoint) -> Whitened:
        model = self.data, point.theta, spline_table(point.smoothness), 0
        parts = by_chunks(partial(self._conditionals, *model), len(self.data))
        between = np.hstack([part.innovations for part in parts]).T
        place = self.conditioning.place
        shares = self._counts[place] > 1
        within = self._deviations[shares] / np.sqrt(point.theta[NUGGET])
        rows = np.vstack([between, within])
        return Whitened(
            rows[:, :-1],
            rows @ np.append(-point.shift, 1),
            np.append(np.ones(len(between)), 1 - 1 / self._counts[place[shares]]),
            np.append(np.arange(len(between)), place[shares]),
        )


def _along_regressors(gram: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """The information that lies in the span of the regressors, which REML gives up.

    Its last row, that of log sig2, also completes the restricted gradient.
    """
    slopes = np.concatenate([np.linalg.solve(gram, bends), np.eye(len(gram))[None]])
    return np.einsum("aij,bji->ab", slopes, slopes) / 2


def _thinned(information: np.ndarray, share: float) -> np.ndarray:
    """With only a share of what is known of theta beyond the scale, sig2.

    REML also loses what ties the regressors to the rest. The shares that are used are
    those of regressors that are scattered at random, as treatments are.
    """
    of_scale = np.outer(information[-1], information[-1] / information[-1, -1])
    return of_scale + share * (information - of_scale)


def _turn(shape: np.ndarray, size: int) -> np.ndarray:
    """From the kernel's slopes, taken on the stretched map, to those by a and b."""
    turn = np.eye(size)
    turn[SHAPE, SHAPE] = stretch_slopes(shape)
    return turn
