"""Movements taken apart into the steps from each period to the next.

Overlapping vectors share steps, and units share the shocks of a period. A kernel
average is a sum over periods, though, and with no expected movement its terms are
uncorrelated, however the units depend on one another within a period.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel

from .field import Field, with_lag, without_rounding
from .panel import change
from .slopes import window_totals

_KNOTS = 0.2, 0.4, 0.6, 0.8  # the quantiles of y at which its own effect may bend


class StepFit(NamedTuple):
    """A regression of the steps."""

    residuals: np.ndarray
    regressors: np.ndarray
    influence: np.ndarray  # of each step on the coefficients

    @property
    def errors(self) -> np.ndarray:
        """Regressors x steps: what each period adds to the coefficients."""
        return np.einsum("it,itk->kt", self.residuals, self.influence)

    def residuals_of(self, columns: np.ndarray) -> np.ndarray:
        """What the same regression leaves of other columns of steps."""
        columns = columns - columns.mean(axis=0)
        coefficients = np.tensordot(self.influence, columns, ((0, 1), (0, 1)))
        return columns - self.regressors @ coefficients


class Increments:
    """The steps of a field's panel, net of any covariates.

    Arrays are units x steps, then any columns.
    """

    def __init__(self, field: Field) -> None:
        self.field, panel = field, field.panel
        self.values = change(panel.y[:, :-1], panel.y[:, 1:])
        self.gaps = np.diff(panel.times)
        if field.slopes is not None:
            explained = self.covariate_steps @ field.slopes.values
            self.values = without_rounding(panel, self.values - explained)
        # The number of windows that hold each step.
        self.uses = self._over_windows(np.ones((1, len(field.windows[0]))))[0]

    @property
    def covariate_steps(self) -> np.ndarray:
        """What each covariate would add to each step, if its slope were one."""
        assert self.field.slopes is not None
        return self.field.slopes.x_by_step * self.gaps[:, None]

    def fit(self, *others: np.ndarray) -> StepFit:
        """Regress the steps on the period, a smooth function of y, and other columns.

        The instruments are the same columns at the origins of the windows that hold a
        step. Least squares would take a shock that lingers for an effect of y.
        """
        y, starts = self.field.panel.y[:, :-1], self.field.windows[0]
        bends = (np.maximum(y - knot, 0) for knot in np.quantile(y, _KNOTS))
        columns = np.dstack([y, *bends, *others])
        columns -= columns.mean(axis=0)
        # An orthonormal basis drops the columns that ties in y make redundant.
        basis, sizes, _ = np.linalg.svd(columns.reshape(y.size, -1), False)
        basis = basis[:, sizes > 1e-9 * sizes[0]].reshape(*y.shape, -1)
        instruments = self._over_windows(basis[:, starts])
        basis = basis * self.gaps[:, None]
        inverse = np.linalg.pinv(np.tensordot(basis, instruments, ((0, 1), (0, 1))))
        influence = instruments @ inverse
        rest = self.values - self.values.mean(axis=0)
        rest -= basis @ np.tensordot(rest, influence)
        return StepFit(without_rounding(self.field.panel, rest), basis, influence)

    def _over_windows(self, values: np.ndarray) -> np.ndarray:
        """For each step, the sum over the windows (axis 1) that hold it."""
        starts, ends = self.field.windows
        marks = np.zeros((len(values), len(self.gaps) + 1, *values.shape[2:]))
        marks[:, starts] += values
        marks[:, ends] -= values
        return marks.cumsum(axis=1)[:, :-1]

    @cached_property
    def shocks(self) -> np.ndarray:
        """What neither the period nor a unit's place in Moran space explains."""
        return self.fit(self.field.panel.wy[:, :-1]).residuals

    @cached_property
    def common_shocks(self) -> np.ndarray:
        """Each period's mean step, less the trend. None is left if y is relative."""
        means = self.values.mean(axis=0)
        return means - self.gaps * means.sum() / self.gaps.sum()

    @cached_property
    def persistence(self) -> float:
        """How far serial correlation and units' own drifts widen a standard error.

        Units repeat the experiment: the square of a unit's summed shocks is compared
        with the sum of their squares, which it equals on average if they are unrelated.
        """
        terms = self.shocks * self.uses
        ratio = pooled_ratio(terms.sum(axis=1) ** 2, (terms**2).sum(axis=1))
        # Levels persist, so each fitted column takes about one unit's sum with it.
        ratio *= 1 + (len(_KNOTS) + 3) / len(terms)
        if self.field.slopes is not None and terms.any():
            ratio /= 1 - _absorbed(terms, self.field.slopes.x_by_window)
        return float(np.sqrt(max(ratio, 1)))

    @cached_property
    def _slope_influence(self) -> np.ndarray:
        """What a unit more of each step adds to the covariates' slopes."""
        assert self.field.slopes is not None
        return self._over_windows(self.field.slopes.influence) / self.field.tau

    @cached_property
    def slope_shares(self) -> np.ndarray:
        """Covariates x steps: each period's share of the variance of a slope."""
        variances = (self._slope_influence**2).sum(axis=0).T * self.gaps
        return variances / variances.sum(axis=1, keepdims=True)

    @cached_property
    def slope_errors(self) -> np.ndarray:
        """Covariates x steps: what each period adds to a slope. Rows sum to zero."""
        shocks = self.shocks + self.common_shocks
        errors = np.einsum("it,itk->kt", shocks, self._slope_influence)
        return errors - self.slope_shares * errors.sum(axis=1, keepdims=True)

    def slope_parts(self, points: np.ndarray, x_steps: np.ndarray) -> np.ndarray:
        """Points x steps x 2: what each period adds to dy and dWy through the slopes.

        A slope that is too large takes too much from the field, in proportion to the
        kernel average of ``x_steps``. The scale is that of ``by_period``.
        """
        field = self.field
        totals = with_lag(field.panel, window_totals(x_steps, field.windows))
        local = field.smoother.average(totals.reshape(len(field.smoother), -1), points)
        local = local.reshape(len(points), x_steps.shape[2], 2)
        return -np.einsum("pkc,kt->ptc", local, self.slope_errors)

    def by_period(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each step's part in the kernel average of ``values`` over the windows.

        The result is points x steps x columns. For the steps themselves, it sums over
        steps to tau times the field.
        """
        weights = self.field.smoother.probabilities(points)
        starts, ends = (at * values.shape[2] for at in self.field.windows)
        flat = values.reshape(len(values), -1)
        sums = _window_sums(
            weights.indptr, weights.indices, weights.data, starts, ends, flat
        )
        return sums.reshape(len(points), *values.shape[1:])


def _absorbed(shocks: np.ndarray, x: np.ndarray) -> float:
    """The share of the shocks' variance that lies along the lasting part of x.

    Slopes take that share of the units' sums. It is large for regions, or for any
    covariate that is as smooth on the map as the shocks are.
    """
    basis = np.linalg.qr(x.reshape(-1, x.shape[2]))[0].reshape(x.shape)
    along = basis.sum(axis=1).T @ shocks
    return min((along**2).sum() / (x.shape[1] * (shocks**2).sum()), 0.99)


def pooled_ratio(squares: np.ndarray, variances: np.ndarray) -> float:
    """The ratio of two sums over units, weighted so that no volatile unit decides."""
    if not variances.any():
        return 0.0
    weights = 1 / (variances + variances.mean())
    return float(weights @ squares / (weights @ variances))


def random_signs(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Minus one or one, with equal chances."""
    return np.copysign(1.0, rng.random(shape) - 0.5)


@kernel
def _window_sums(
    rows: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    sums = np.zeros((len(rows) - 1, values.shape[1]))
    for point in range(len(sums)):
        for entry in range(rows[point], rows[point + 1]):
            unit, window = divmod(vectors[entry], len(starts))
            weight = weights[entry]
            for at in range(np.uint64(starts[window]), np.uint64(ends[window])):
                sums[point, at] += weight * values[unit, at]
    return sums
