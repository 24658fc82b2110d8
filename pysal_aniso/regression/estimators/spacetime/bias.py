"""The bias of short panels, and its correction.

A unit's mean holds its later shocks, so once means are removed the lags of y are
correlated with the error (Nickell's bias). The expected score follows from the
coefficients and the covariance of the shocks. The residuals stand in for that
covariance, so it may be of any form.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from pysal_aniso.sparse.system import System

from .gaps import share
from .shocks import Shocks
from .transition import Transition

_SAMPLE = 24  # periods of residuals; more would hardly change the correction
_HORIZON = 100
_MOST_STEPS = 20


class ExpectedScores:
    """Each period's expected score, as a function of the true coefficients."""

    def __init__(
        self,
        system: System,
        lags: int,
        columns: np.ndarray,
        shocks: Shocks,
        shapes: np.ndarray,
    ) -> None:
        """``shapes`` are the level and the patterns that each unit has lost."""
        self.system, self.lags, self.dynamic = system, lags, lags * (system.m + 1)
        used, rows = shocks.used, shocks.used.sum(axis=1, keepdims=True)
        self._weight = share(used, rows)
        periods = np.flatnonzero(used.any(axis=0))
        periods = periods[:: -(-len(periods) // _SAMPLE)]
        self._used = used
        self._freedom = (used - len(shapes) * self._weight)[:, periods].sum()
        # For the patterns, every unit is taken to have the periods that any has.
        self._patterns = np.linalg.qr((shapes * used.any(axis=0)).T)[0][:, 1:]
        sample = replace(shocks, used=used[:, periods])
        # Residuals are linear in the coefficients, so each column is prepared once.
        self._shocks = np.array([sample.completed(c[:, periods]) for c in columns])
        self._weighted = np.array([sample.precision(c[:, periods]) for c in columns])
        self._reversed = [term.T for term in system.terms]
        self._kernel = np.empty((used.shape[1], 0))

    def _overlaps(self, transition: Transition, u: np.ndarray) -> np.ndarray:
        """Periods x h: how much a covariance h periods apart counts in each score."""
        used, weight, found = self._used, self._weight, []
        count, size = used.shape[1], np.linalg.norm(u)
        later = islice(transition.responses(u), min(count - 1, _HORIZON))
        alive = [np.linalg.norm(response) > 1e-4 * size for response in later]
        for h in range(1, min(np.flatnonzero(alive)[-1] + self.lags + 2, count)):
            pairs = weight[:, h:] * used[:, :-h]
            overlap, both = pairs.sum(axis=1) @ weight, pairs.sum(axis=0)
            overlap[h:] -= both
            overlap[:-h] -= both
            alike = np.vdot(self._patterns[h:], self._patterns[:-h])
            found.append(overlap - alike * weight.sum(axis=0))
        return np.array(found).T

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Periods x coefficients."""
        mix, width = np.append(-values, 1), self.system.m + 1
        u, weighted = (np.tensordot(mix, c, 1) for c in (self._shocks, self._weighted))
        transition = Transition(self.system, values[: self.dynamic].reshape(-1, width))
        if not self._kernel.size:
            self._kernel = self._overlaps(transition, u)
        horizon = self._kernel.shape[1]
        probes = np.array([weighted, *(w @ weighted for w in self._reversed)])
        probes = probes.reshape(width, -1) / self._freedom
        traces = [probes @ r.ravel() for r in islice(transition.responses(u), horizon)]
        covariances = np.zeros((horizon, len(values)))
        for lag in range(min(self.lags, horizon)):
            covariances[lag:, lag * width : (lag + 1) * width] = traces[: horizon - lag]
        return self._kernel @ covariances


def corrected(
    start: np.ndarray, normal: np.ndarray, expected: ExpectedScores
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The coefficients at which the score equals its expectation.

    Also gives their derivative in the uncorrected ones, and whether they were found.
    Near a unit root there may be none; the search then ends where it comes closest.
    """
    inverse = np.linalg.inv(normal)

    def improved(values: np.ndarray) -> np.ndarray:
        return start - inverse @ expected(values).sum(axis=0)

    def length(step: np.ndarray) -> float:
        return float(np.sqrt(step @ normal @ step))

    values, proposal, steps = start, improved(start), 0
    first = last = length(proposal - values)
    while steps < _MOST_STEPS and last > 1e-3 * first:
        following = improved(proposal)
        if not length(following - proposal) < last:
            break
        values, proposal, steps = proposal, following, steps + 1
        last = length(proposal - values)
    slope, unit = np.zeros_like(normal), np.eye(len(start))
    for at in range(expected.dynamic):
        nudge = 1e-6 * np.sqrt(normal[0, 0] / normal[at, at])
        slope[:, at] = (improved(values + nudge * unit[at]) - proposal) / nudge
    derivative = unit
    for _ in range(steps):
        derivative = unit + slope @ derivative
    return values, derivative, last <= 0.05 * first
