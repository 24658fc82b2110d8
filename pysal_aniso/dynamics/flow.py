"""Paths along the expected movement, dz/dt = mu(z), and where they end.

All distances are in bandwidths, so that nothing depends on the unit of y.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .smoother import Smoother, mean_moves

_ROUNDS, _STEPS = 200, 10
_LONGEST = 0.2  # step
_ERROR = 1e-3  # allowed in one step
_CLOSE = 0.02  # to an attractor, for a path to have arrived
_MANY_VECTORS = 10_000  # from which paths read the field from a mesh
_NODES, _HALF_SIDE = 64, 24  # of the mesh: to a bandwidth, and bandwidths from the mean
_SMOOTH = 50  # total weight, that of about 100 vectors, from which the mesh is used

Velocity = Callable[[np.ndarray], np.ndarray]


class _Mesh:
    """The field, interpolated between nodes that are computed as paths come to them.

    A path then costs the same however many vectors there are. Where few are in reach,
    the field is rough but cheap, and is computed exactly.
    """

    def __init__(self, smoother: Smoother) -> None:
        self._smoother, self._side = smoother, 2 * _HALF_SIDE * _NODES + 1
        self._sums = np.zeros((self._side**2, 3))
        self._known = np.zeros(self._side**2, bool)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        sums, inside = np.zeros((3, len(points))), _length(points) < _HALF_SIDE - 1
        cells, shares = np.divmod((points[inside] + _HALF_SIDE) * _NODES, 1)
        first = cells.astype(int) @ [self._side, 1]
        nodes = np.add.outer([0, 1, self._side, self._side + 1], first)
        new = np.unique(nodes[~self._known[nodes]])
        places = np.column_stack(np.divmod(new, self._side)) / _NODES - _HALF_SIDE
        self._sums[new], self._known[new] = self._smoother.sums(places).T, True
        u, v = shares.T
        weights = np.array([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
        sums[:, inside] = np.einsum("cp,cpk->kp", weights, self._sums.take(nodes, 0))
        rough = sums[0] < _SMOOTH
        sums[:, rough] = self._smoother.sums(points[rough])
        return mean_moves(sums) @ self._smoother.whitening.T


def destinations(
    smoother: Smoother, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stable zeros that are reached, their rates, and each start's zero or -1."""
    zeros, rates = np.empty((0, 2)), np.empty(0)
    reached = np.full(len(starts), -1)
    moving, points = np.arange(len(starts)), smoother.whiten(starts)
    durations = np.full(len(starts), np.inf)
    field: Velocity = partial(_velocity, smoother)
    if len(smoother) >= _MANY_VECTORS:
        field = _Mesh(smoother)
    for _ in range(_ROUNDS):
        before = points
        points, durations, velocity = _advance(field, points, durations)
        alive = np.isfinite(velocity).all(axis=1) & velocity.any(axis=1)
        slow = alive & (_length(points - before) < _CLOSE)
        # Paths crowd together as they slow down: one from each crowd is enough.
        crowds = np.unique((points[slow] / _CLOSE).round(), axis=0, return_index=True)
        for point in points[slow][crowds[1]]:
            if (_length(zeros - point) < _CLOSE).any():
                continue
            zero, rate = _stable_zero(smoother, point)
            if rate > 0 and not (_length(zeros - zero) < _CLOSE).any():
                zeros, rates = np.vstack([zeros, zero]), np.append(rates, rate)
        for number, zero in enumerate(zeros):
            arrived = _length(points - zero) < _CLOSE
            reached[moving[arrived]] = number
            alive &= ~arrived
        moving, points, durations = moving[alive], points[alive], durations[alive]
        if not len(moving):
            break
    places = zeros @ np.linalg.inv(smoother.whitening).T + smoother.centre
    return places, rates, reached


def _velocity(smoother: Smoother, points: np.ndarray) -> np.ndarray:
    return mean_moves(smoother.sums(points)) @ smoother.whitening.T


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.hypot(vectors[..., 0], vectors[..., 1])


def _advance(
    field: Velocity, points: np.ndarray, durations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Heun steps, each path with its own step size. NaN marks one out of reach."""
    velocity = field(points)
    for _ in range(_STEPS):
        speed = np.maximum(_length(velocity), 1e-100)
        durations = np.minimum(durations, _LONGEST / speed)
        step = durations[:, None] * velocity
        ahead = durations[:, None] * field(points + step)
        error = _length(ahead - step) / 2
        # Only a short step may leave the data: a long one could be cutting a corner.
        outside = np.isnan(error)
        taken = np.where(outside, ~(_length(step) > _ERROR), error <= _ERROR)
        points = np.where(taken[:, None], points + (step + ahead) / 2, points)
        velocity[taken] = field(points[taken])
        factor = np.clip(0.9 * np.sqrt(_ERROR / np.maximum(error, 1e-12)), 0.2, 3)
        durations = durations * np.where(outside, 0.25, factor)
    return points, durations, velocity


def _stable_zero(smoother: Smoother, start: np.ndarray) -> tuple[np.ndarray, float]:
    """A zero near ``start`` by Newton's method, and its slowest rate of attraction.

    The rate is not positive if there is none, or if it does not attract.
    """
    point, nudge = start, 1e-6
    probes = nudge * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    for _ in range(20):
        around = _velocity(smoother, point + probes)
        jacobian = (around[1:3] - around[3:]).T / (2 * nudge)
        if not abs(np.linalg.det(np.nan_to_num(jacobian))) > 1e-8 * (jacobian**2).sum():
            break
        step = np.linalg.solve(jacobian, around[0])
        point = point - step
        if _length(point - start) > 5 * _CLOSE:
            break
        if _length(step) < 1e-9:
            return point, -np.linalg.eigvals(jacobian).real.max()
    return point, 0.0
