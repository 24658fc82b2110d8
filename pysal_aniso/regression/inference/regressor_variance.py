"""How the spread of the errors goes with the regressors, where it clearly does.

The log variance is a broken line in a regressor's normal scores, so it does not matter
whether that was logged, and it levels off beyond the values that were fitted.
"""

import numpy as np
from scipy.special import ndtri

from .local_variance import clear_gain

_KNOTS = np.array([-2.5, 2.5]), np.array([-2.0, -0.7, 0.0, 0.7, 2.0])  # normal scores
_MOST = 3  # regressors
_BORROWED = 0.5  # units' worth of the common variance, at each knot
_FLOOR = 0.01  # of a square; a dummy for one unit leaves it no error at all
_STEPS = 25


class RegressorSpreads:
    """Standard deviations over the common one. A NaN square is not known.

    The trend ``x @ beta`` counts as one more regressor.
    """

    def __init__(self, x: np.ndarray, beta: np.ndarray, squares: np.ndarray) -> None:
        self._beta, is_known = beta, ~np.isnan(squares)
        self._lines: list[tuple[int, np.ndarray, np.ndarray]] = []
        columns, values = self._columns(x[is_known]), squares[is_known]
        if not values.sum() > 0:
            return
        self._tables = list(map(_normal_scores, columns))
        values = values / values.mean() + _FLOOR
        scores = [np.interp(own, *table) for own, table in zip(columns, self._tables)]
        for _ in range(_MOST):
            values, best = values / values.mean(), 0.0
            for knots in _KNOTS:
                at = int(np.argmax([_promise(own, knots, values) for own in scores]))
                logs = _log_variances(_hats(scores[at], knots), values)
                variances = np.exp(np.interp(scores[at], knots, logs))
                cost = len(knots) - 1 + np.log(len(scores))
                if (gain := clear_gain(values, variances, cost)) > best:
                    best, line, left = gain, (at, knots, logs), values / variances
            if not best:
                break
            self._lines.append(line)
            values = left

    def __bool__(self) -> bool:
        return bool(self._lines)

    def _columns(self, x: np.ndarray) -> np.ndarray:
        # Summed a row at a time, so that equal rows have exactly equal trends.
        return np.vstack([x.T, (x * self._beta).sum(axis=1)])

    def at(self, x: np.ndarray) -> np.ndarray:
        columns, total = self._columns(x), np.zeros(len(x))
        for at, knots, logs in self._lines:
            total += np.interp(np.interp(columns[at], *self._tables[at]), knots, logs)
        return np.exp(total / 2)


def _normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and the score of each."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct, ndtri((np.cumsum(counts) - counts / 2) / counts.sum())


def _hats(scores: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The share of each knot in each score."""
    return np.array([np.interp(scores, knots, own) for own in np.eye(len(knots))])


def _promise(scores: np.ndarray, knots: np.ndarray, values: np.ndarray) -> float:
    """The squares of the values that a line explains, as in Breusch and Pagan."""
    hats = _hats(scores, knots)
    sums = hats @ (values - 1)
    return sums @ np.linalg.solve(hats @ hats.T + _BORROWED * np.eye(len(hats)), sums)


def _log_variances(hats: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At the knots, by Fisher's scoring of a gamma regression."""
    logs = np.zeros(len(hats))
    information = hats @ hats.T + _BORROWED * np.eye(len(hats))
    for _ in range(_STEPS):
        score = hats @ (values * np.exp(-logs @ hats) - 1) + _BORROWED * np.expm1(-logs)
        logs += np.linalg.solve(information, score).clip(-1, 1) / 2
    return logs
