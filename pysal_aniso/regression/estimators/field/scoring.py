"""Fisher scoring in a trust region, within bounds."""

from typing import NamedTuple

import numpy as np

from .conditionals import NUGGET, RANGE, A
from .conditioning import Conditioning
from .likelihood import SHAPE, FieldLikelihood, FieldPoint

LARGEST_RATIO = 100.0
_RADIUS = 2.0  # of a step; all its parts are logarithms
_STEPS = 100


class Bounds(NamedTuple):
    """Of the log range and of the nugget over sig2; a profile holds the shape too."""

    low: np.ndarray
    high: np.ndarray
    size: float | None = None  # holds the log ratio
    across: np.ndarray | None = None  # holds the shape at right angles to this

    @classmethod
    def of(cls, places: Conditioning) -> "Bounds":
        low, high = np.log([places.spacing / 4, 20 * places.extent])
        return cls(np.array([low, 1e-8]), np.array([high, 1e3]))

    def clip(self, theta: np.ndarray) -> np.ndarray:
        shape, size = theta[SHAPE], float(np.linalg.norm(theta[SHAPE]))
        if size:
            shape = shape * (self.size or min(size, np.log(LARGEST_RATIO))) / size
        return np.append(theta[:A].clip(self.low, self.high), shape)

    def normals(self, theta: np.ndarray) -> list[np.ndarray]:
        """The directions in which theta may not move."""
        held = theta[SHAPE] / self.size if self.size else self.across
        reached = self.reached(theta)
        if held is None:
            return list(reached.values())
        if self.size:
            reached.pop("greatest ratio", None)
        return [*reached.values(), np.append([0, 0], held), np.append([0, 0], -held)]

    def reached(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The outward normal of each bound that theta is on, by name."""
        found, unit = {}, np.eye(len(theta))
        for at, name, slack in (RANGE, "range", 1e-9), (NUGGET, "nugget", 1e-10):
            if theta[at] <= self.low[at] + slack:
                found[f"least {name}"] = -unit[at]
            elif theta[at] >= self.high[at] - slack:
                found[f"greatest {name}"] = unit[at]
        size = np.linalg.norm(theta[SHAPE])
        if size >= np.log(LARGEST_RATIO) - 1e-9:
            found["greatest ratio"] = np.append([0, 0], theta[SHAPE] / size)
        return found


def maximise(
    likelihood: FieldLikelihood, point: FieldPoint, bounds: Bounds, tolerance: float
) -> tuple[FieldPoint, bool]:
    """Climb until a step promises under ``tolerance``; and whether that happened."""
    radius, before = _RADIUS, None
    for _ in range(_STEPS):
        chart = _Chart(point, likelihood.n)
        gradient, curvature = chart.gradient(point), chart.curvature(before)
        normals = bounds.normals(point.theta)
        step, gain = damped_step(gradient, curvature, normals, _RADIUS)
        if gain < tolerance:
            return point, True
        if np.linalg.norm(step) > radius:
            step = damped_step(gradient, curvature, normals, radius)[0]
        trial = likelihood(bounds.clip(chart.move(step, bounds)), point.smoothness)
        length = float(np.linalg.norm(step))
        if trial.logll > point.logll:
            # Far from the top, a secant says little about the curvature here.
            before = point if trial.logll - point.logll < 2 else None
            point, radius = trial, min(_RADIUS, max(radius, 2 * length))
        elif length < 1e-6:  # what is left is below the rounding of the likelihood
            return point, gain < 1e-2
        else:
            radius, before = length / 4, None
    return point, False


class _Chart:
    """Coordinates about a point, with the nugget as log(nugget + offset).

    The offset is the size below which a nugget hardly matters. So a large one moves
    by factors, along the ridge that it makes with the range, and a small one can go.
    """

    def __init__(self, point: FieldPoint, n: int) -> None:
        self.point = point
        felt = np.sqrt(n / 2 / point.information[NUGGET, NUGGET])
        self.offset = max(felt - point.theta[NUGGET], 0)
        self.origin = self.position(point.theta)

    def position(self, theta: np.ndarray) -> np.ndarray:
        position = theta.copy()
        position[NUGGET] = np.log(theta[NUGGET] + self.offset)
        return position

    def _scales(self, point: FieldPoint) -> np.ndarray:
        scales = np.ones(len(point.theta))
        scales[NUGGET] = point.theta[NUGGET] + self.offset
        return scales

    def gradient(self, point: FieldPoint) -> np.ndarray:
        return point.gradient * self._scales(point)

    def curvature(self, before: FieldPoint | None) -> np.ndarray:
        """The information, corrected by the last step in case the model is wrong."""
        full, scales = self.point.information, self._scales(self.point)
        matrix = full[:-1, :-1] - np.outer(full[-1, :-1], full[-1, :-1] / full[-1, -1])
        matrix *= np.outer(scales, scales)
        if before is not None:
            step = self.origin - self.position(before.theta)
            seen = self.gradient(before) - self.gradient(self.point)
            matrix = with_secant(matrix, step, seen)
        return matrix

    def move(self, step: np.ndarray, bounds: Bounds) -> np.ndarray:
        """Theta after the step, or where the step meets a bound."""
        share = 1.0
        low, high = self.position(bounds.low), self.position(bounds.high)
        for at in RANGE, NUGGET:
            room = (high if step[at] > 0 else low)[at] - self.origin[at]
            if abs(step[at]) > abs(room) > 1e-12:
                share = min(share, room / step[at])
        theta = self.origin + share * step
        theta[NUGGET] = np.exp(theta[NUGGET]) - self.offset
        return theta


def with_secant(matrix: np.ndarray, step: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """BFGS's update for a fall of the gradient, unless that is far too slight."""
    expected = matrix @ step
    if not step @ seen > 0.02 * (step @ expected) > 0:
        return matrix
    matrix = matrix + np.outer(seen, seen / (step @ seen))
    return matrix - np.outer(expected, expected / (step @ expected))


def damped_step(
    gradient: np.ndarray,
    curvature: np.ndarray,
    normals: list[np.ndarray],
    radius: float,
) -> tuple[np.ndarray, float]:
    """A damped Newton step that leaves by no bound, and the gain that it promises."""
    free, step = np.eye(len(gradient)), gradient
    for attempt in range(len(normals) + 1):
        crossed = [normal for normal in normals if normal @ step > 1e-12]
        if attempt and not crossed:
            break
        for normal in crossed:
            free = free - np.outer(free @ normal, normal)
        values, vectors = np.linalg.eigh(free @ curvature @ free)
        values, pull = np.maximum(values, 0), gradient @ free @ vectors
        damping = max(np.max(np.abs(pull) / radius - values), 1e-9)
        while np.linalg.norm(pull / (values + damping)) > 1.01 * radius:
            damping = 1.5 * damping + 0.05 * values.min()
        step = free @ vectors @ (pull / (values + damping))
    return step, float(step @ gradient - step @ curvature @ step / 2)
