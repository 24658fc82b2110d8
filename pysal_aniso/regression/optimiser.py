"""The one optimiser: Newton's method, with secant updates for the costly part.

A concentrated log-likelihood is a sum of squares, whose Hessian is cheap and exact,
plus log-determinants, whose Hessian (the *curvature*) costs a factorisation a term.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import dsyev

TOLERANCE = 1e-12  # squared distance from the peak, in standard errors
_MOST_STEPS = 200


@dataclass(eq=False, slots=True)
class Point:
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

    point: Point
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

    def evaluate(self, r: np.ndarray, origin: np.ndarray | None = None) -> Point | None:
        """None outside the admissible region; see ``System.factor`` for ``origin``."""

    def curvature(self, r: np.ndarray) -> np.ndarray:
        """The exact Hessian of the log-determinants."""


def climb(
    objective: Objective,
    start: np.ndarray,
    curvature: np.ndarray | None = None,
    within: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
) -> Peak:
    """Maximise from an admissible start, moving only in the span of ``within``."""
    point = objective.evaluate(start, start)
    if point is None:
        raise np.linalg.LinAlgError("The likelihood is not defined at the start.")
    directions = objective.directions
    if within is not None:
        directions = directions @ np.linalg.qr(np.linalg.solve(directions, within))[0]
    curvature = objective.null_curvature if curvature is None else curvature
    if not directions.shape[1]:
        return Peak(point, True, curvature)

    radius, stale, walls, close, exact = 0.8, 0, 0, 0, False
    for _ in range(_MOST_STEPS):
        if stale >= 8:
            curvature, stale, exact = objective.curvature(point.r), 0, True
        bends, axes, _ = dsyev(-directions.T @ (point.hessian + curvature) @ directions)
        axes = directions @ axes
        slopes = point.gradient @ axes
        moves = slopes / np.maximum(np.abs(bends), 1e-9 * objective.n)
        gap = float(slopes @ moves)
        close += gap < 1e-8  # rounding error may keep it above the tolerance
        saddle = bends[0] < -1e-7 * objective.n
        if gap < tolerance or close > 5:
            if not saddle:
                return Peak(point, True, curvature, gap / 2)
            if not exact:
                stale = 8
                continue
            moves[0], close = np.copysign(0.1, slopes[0]), 0
        if exact and bends[0] < -1e10:  # rising without limit towards the boundary
            break
        length = float(np.sqrt(moves @ moves))
        step = axes @ moves * min(1, radius / length)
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
        curvature = _secant(curvature, point, found, directions, taken)
        point, exact = found, False
        stale += 8 if objective.cheap_curvature else 1 if share == 1 else 3
    return Peak(point, False, curvature)


def _backtrack(
    objective: Objective, point: Point, step: np.ndarray, careful: bool
) -> tuple[Point | None, float, bool]:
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


def _secant(
    curvature: np.ndarray, old: Point, new: Point, directions: np.ndarray, length: float
) -> np.ndarray:
    """The symmetric rank-one update, which allows an indefinite curvature."""
    step = new.r - old.r
    change = new.determinant_gradient - old.determinant_gradient
    # The values too give a cubic along the step, and so its bend at the new end.
    bend = change @ step
    cubic = (
        6 * (old.determinant - new.determinant + old.determinant_gradient @ step)
        + 3 * bend
    )
    if 1e-10 * (1 + abs(new.determinant)) < abs(cubic) < 0.5 * abs(bend):
        change = change * (1 + cubic / bend)
    miss = change - curvature @ step
    along, scaled = miss @ step, miss @ directions
    if along * along <= 1e-4 * length * length * (scaled @ scaled):
        return curvature
    return curvature + miss[:, None] * (miss / along)
