"""The one optimiser: Newton's method, with secant updates for the costly part.

A concentrated log-likelihood is a sum of squares, whose Hessian is cheap and exact,
plus log-determinants, whose Hessian (the *curvature*) costs a factorisation a term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .newton import newton_step, secant_update, uphill_step

TOLERANCE = 1e-12  # squared distance from the peak, in standard errors
_MOST_STEPS = 200


@dataclass(eq=False, slots=True)
class Iterate:
    """The concentrated log-likelihood at r."""

    r: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray  # without the curvature
    determinant: float  # the log-determinants' part of the value
    determinant_gradient: np.ndarray
    squares: Any


@dataclass(eq=False, slots=True)
class Peak:
    """Where a climb ended."""

    point: Iterate
    converged: bool
    curvature: np.ndarray  # as last estimated
    remaining: float = 0.0  # the rise that one more step would bring

    @property
    def height(self) -> float:
        return self.point.value + self.remaining


class Objective(Protocol):
    """What the optimiser needs of a likelihood."""

    n: int
    directions: np.ndarray  # unit steps along these change S by about one
    null_curvature: np.ndarray
    cheap_curvature: bool

    def evaluate(
        self, r: np.ndarray, origin: np.ndarray | None = None
    ) -> Iterate | None:
        """None outside the admissible region; see ``System.factor`` for ``origin``."""

    def curvature(self, r: np.ndarray) -> np.ndarray:
        """The exact Hessian of the log-determinants."""


def climb(
    objective: Objective,
    start: np.ndarray,
    curvature: np.ndarray | None = None,
    within: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    known: Sequence[Peak] = (),
) -> Peak:
    """Maximise from an admissible start, moving only in the span of ``within``.

    A climb that is plainly on its way to a ``known`` peak returns that one.
    """
    point = objective.evaluate(start, start)
    if point is None:
        raise np.linalg.LinAlgError("The likelihood is not defined at the start.")
    directions = objective.directions
    if within is not None:
        directions = directions @ np.linalg.qr(np.linalg.solve(directions, within))[0]
    curvature = objective.null_curvature if curvature is None else curvature
    if not directions.shape[1]:
        return Peak(point, True, curvature)

    directions, floor = np.ascontiguousarray(directions), 1e-9 * objective.n
    radius, stale, walls, close, exact = 0.8, 0, 0, 0, False
    before = np.inf
    for _ in range(_MOST_STEPS):
        for peak in known:
            if _leads_to(peak, point, directions, floor):
                return peak
        if stale >= 8:
            curvature, stale, exact = objective.curvature(point.r), 0, True
        problem = point.hessian + curvature, point.gradient, directions, floor
        (step, gap, length), least = newton_step(*problem), floor
        if length < 0:
            step, gap, length, least = uphill_step(*problem, leave=False)
        close += gap < 1e-8  # rounding error may keep it above the tolerance
        if gap < tolerance or close > 5:
            if least > -100 * floor:
                return Peak(point, True, curvature, gap / 2)
            if not exact:  # a saddle, unless the curvature is off
                stale = 8
                continue
            (step, gap, length, least), close = uphill_step(*problem, leave=True), 0
        if exact and least < -1e10:  # rising without limit towards the boundary
            break
        if length > radius:
            step *= radius / length
        # Failed pivots are only a hint of the boundary; look harder if they persist.
        found, share, walled = _backtrack(objective, point, step, careful=walls >= 3)
        walls += walled
        if found is None:
            if exact and walls > 3:
                return Peak(point, gap < 1e-6, curvature)
            stale, walls = 8, 4
            continue
        taken = share * min(length, radius)
        radius = max(radius, 2 * taken) if share == 1 else 2 * taken
        values = point.determinant, found.determinant
        gradients = point.determinant_gradient, found.determinant_gradient
        curvature = secant_update(
            curvature, share * step, values, gradients, directions, taken
        )
        point, exact = found, False
        if objective.cheap_curvature:
            stale += 8
        elif share < 1 or not gap < min(1e-5, 0.01 * before):  # unless closing in fast
            stale += 1 if share == 1 else 3
        before = gap
    return Peak(point, False, curvature)


def _leads_to(peak: Peak, point: Iterate, directions: np.ndarray, floor: float) -> bool:
    """Whether the peak's own parabola gives the slope at the point, to a quarter.

    The miss must be small both in standard errors and as a change of S.
    """
    hessian = peak.point.hessian + peak.curvature
    step, _, length = newton_step(hessian, point.gradient, directions, floor)
    if not peak.converged or length < 0 or point.value > peak.height:
        return False
    way = peak.point.r - point.r
    both = np.column_stack([step - way, way])
    miss, distance = np.linalg.norm(np.linalg.pinv(directions) @ both, axis=0)
    squared_miss, squared_distance = -np.diag(both.T @ hessian @ both)
    return bool(miss < distance / 4 and squared_miss < squared_distance / 16)


def _backtrack(
    objective: Objective, point: Iterate, step: np.ndarray, careful: bool
) -> tuple[Iterate | None, float, bool]:
    """Halve the step until it rises. Also says whether it met the boundary."""
    rise, share, walled = float(point.gradient @ step), 1.0, False
    # Close to the peak the rise is below the rounding error of the value.
    noise = 1e-11 * objective.n if rise < 1e-6 else 0.0
    while share > 1e-9:
        found = objective.evaluate(point.r + share * step, point.r if careful else None)
        if (
            found is not None
            and found.value - point.value > 1e-4 * share * rise - noise
        ):
            return found, share, walled
        walled |= found is None
        share /= 2
    return None, share, walled
