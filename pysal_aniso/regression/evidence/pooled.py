"""The likelihoods of both isotropic models, summed over the periods of a panel.

The periods are the columns of y. They count as independent here, which costs the fits
nothing but precision; the look-alikes and the sandwich allow for the rest.
"""

from copy import copy
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from pysal_aniso.regression.estimators.field.conditionals import (
    NUGGET,
    A,
    Conditionals,
    by_chunks,
    conditionals,
)
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.correlation import (
    spline_table,
    stretch_slopes,
)
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator, FieldFit
from pysal_aniso.regression.estimators.field.likelihood import (
    FieldPoint,
    Scores,
    metric_of,
    shape_of,
)
from pysal_aniso.regression.estimators.field.scoring import Bounds, maximise
from pysal_aniso.regression.estimators.ml.error import ErrorLikelihood
from pysal_aniso.regression.estimators.ml.squares import Squares
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.sparse.small_matrices import compress

_NEAR = 0.8, 1.2  # times the logarithm of a ratio


class PooledLinks(ErrorLikelihood):
    """An autoregression. Each period's own fit of ``x`` is taken out beforehand."""

    def __init__(self, process: Process, y: np.ndarray, x: np.ndarray) -> None:
        self.adopt(process, y.size, copies=y.shape[1])
        y = y - x @ (x.T @ y)
        lags = self.systems[0].lags(y).reshape(self.m, -1)
        self._rows = compress(np.column_stack([y.ravel(), -lags.T]))

    def squares(self, r: np.ndarray) -> Squares:
        errors, slopes = self._rows @ np.append(1, r), self._rows[:, 1:]
        none = np.empty(0), np.empty((0, self.m)), np.empty((0, 0))
        return Squares(errors @ errors, errors @ slopes, slopes.T @ slopes, *none)


class PooledField:
    """A field, in place of a ``FieldLikelihood``. Each period has its own fit of ``x``.

    Those are many slopes, so the likelihood is the restricted one.
    """

    def __init__(
        self, places: Conditioning, y: np.ndarray, x: np.ndarray, shares: np.ndarray
    ) -> None:
        self.conditioning, self._k, self._periods = places, x.shape[1], y.shape[1]
        self.n = (len(y) - self._k) * self._periods
        self._data = np.column_stack([x, y, shares])[np.argsort(places.place)]

    def suited_to(self, shape: np.ndarray) -> Self:
        other = copy(self)
        other.conditioning = self.conditioning.suited_to(shape)
        return self if other.conditioning is self.conditioning else other

    def __call__(self, theta: np.ndarray, smoothness: float) -> FieldPoint:
        return self._evaluate(theta, smoothness, len(theta))[0]

    def scores(self, point: FieldPoint, count: int) -> Scores:
        """Each place's, summed over its periods."""
        return self._evaluate(point.theta, point.smoothness, count)[1]

    def _evaluate(
        self, theta: np.ndarray, smoothness: float, count: int
    ) -> tuple[FieldPoint, Scores]:
        data, places, k, periods = self._data, self.conditioning, self._k, self._periods
        model = metric_of(theta), theta[NUGGET], spline_table(smoothness), count

        def condition(rows: slice) -> Conditionals:
            near, offsets = places.neighbours[rows], places.offsets[rows]
            return conditionals(data[rows], data, near, offsets, *model)

        *by_place, between = zip(*by_chunks(condition, len(data)))
        spread, spread_slopes, filtered, slopes = (
            np.concatenate(part, axis=-1) for part in by_place
        )
        gram = filtered[:k] @ filtered[:k].T
        solved = np.linalg.solve(gram, filtered[:k])
        shift = filtered[k:] @ solved.T
        errors = filtered[k:] - shift @ filtered[:k]
        squares = np.einsum("ti,ti->i", errors, errors)
        sig2 = squares.sum() / self.n

        scores = np.einsum("ti,pti->pi", errors / sig2, slopes[:, k:])
        of_x = periods * solved - shift.T @ errors / sig2
        scores += np.einsum("ki,pki->pi", of_x, slopes[:, :k]) - periods * spread_slopes
        kept = 1 - (solved * filtered[:k]).sum(axis=0)
        scores = np.vstack([scores, (squares / sig2 - periods * kept) / 2])
        information = block_diag(np.sum(between, axis=0), len(data) / 2)
        information[-1, :-1] = information[:-1, -1] = spread_slopes.sum(axis=1)
        turn = np.eye(count + 1)
        if count > A:  # from slopes on the stretched map to those by a and b
            turn[A : A + 2, A : A + 2] = stretch_slopes(shape_of(theta))
        found = Scores(scores.T @ turn, periods * turn @ information @ turn)

        determinants = np.log(spread).sum() + np.linalg.slogdet(gram)[1] / 2
        logll = -self.n / 2 * (np.log(2 * np.pi * sig2) + 1) - periods * determinants
        gradient = found.by_place.sum(axis=0)[:-1]
        parts = logll, gradient, found.information, sig2, shift, gram, np.empty(0)
        return FieldPoint(theta, smoothness, *parts), found


class PooledFields(FieldEstimator):
    """The fits of a field to all periods. ``shares`` multiply each unit's nugget."""

    def __init__(
        self, places: Conditioning, y: np.ndarray, x: np.ndarray, shares: np.ndarray
    ) -> None:
        self._roughly = 0.02 * np.sqrt(y.shape[1])
        super().__init__(places, y[:, 0], x, tolerance=self._roughly)
        self.likelihood = PooledField(places, y, x, shares)  # type: ignore[assignment]

    def climbed_from(self, point: FieldPoint, bounds: Bounds | None = None) -> FieldFit:
        likelihood = self.likelihood
        bounds = bounds or Bounds.of(likelihood.conditioning)
        start = likelihood(point.theta, point.smoothness)
        top, converged = maximise(likelihood, start, bounds, self._roughly)
        return FieldFit(likelihood, top, converged, smoothness_chosen=True)

    def stretched_near(self, shape: np.ndarray) -> FieldPoint:
        """The best fit with the axis of this shape, and with about its ratio."""
        size, point = np.hypot(*shape), self.isotropic.point
        bounds = Bounds.of(self.likelihood.conditioning)
        start = point._replace(theta=np.append(point.theta, shape))
        across = np.array([-shape[1], shape[0]]) / size
        free = self.climbed_from(start, bounds._replace(across=across))
        share = free.shape @ shape / size**2
        if _NEAR[0] <= share <= _NEAR[1]:
            return free.point
        theta = np.append(free.point.theta[:A], np.clip(share, *_NEAR) * shape)
        return self.likelihood(theta, point.smoothness)
