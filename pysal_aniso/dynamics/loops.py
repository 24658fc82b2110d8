"""Compiled sums of the Epanechnikov kernel.

Coordinates (u, v) are whitened and divided by the bandwidth, so that a vector with
``sharpness`` 1 reaches over the unit disc. In general it reaches 1 / sqrt(sharpness).
"""

import numpy as np

from .._compile import kernel


@kernel
def weight(across: float, up: float, sharpness: float) -> float:
    """The kernel, up to a constant."""
    return max(1.0 - (across * across + up * up) * sharpness, 0.0) * sharpness


@kernel
def point_sums(
    points: np.ndarray, spans: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    """Total weight, weighted dy and weighted dWy at any points.

    ``sources`` has the rows u, v, sharpness, dy and dWy. Each point looks at the
    columns in its span.
    """
    sums = np.empty((3, len(points)))
    u, v, sharpness = sources[0], sources[1], sources[2]
    move_y, move_wy = sources[3], sources[4]
    for point in range(len(points)):
        across, up = points[point, 0], points[point, 1]
        total = dy = dwy = 0.0
        # Unsigned indices need no test for wrapping, which lets the loop vectorise.
        for at in range(np.uint64(spans[point, 0]), np.uint64(spans[point, 1])):
            share = weight(u[at] - across, v[at] - up, sharpness[at])
            total += share
            dy += share * move_y[at]
            dwy += share * move_wy[at]
        sums[0, point], sums[1, point], sums[2, point] = total, dy, dwy
    return sums


@kernel
def point_units(
    points: np.ndarray, u: np.ndarray, v: np.ndarray, sharpness: np.ndarray, enough: int
) -> np.ndarray:
    """How many units reach each point, counting up to ``enough``.

    ``u``, ``v`` and ``sharpness`` are units x windows.
    """
    counts = np.zeros(len(points), np.int64)
    candidates = np.empty(len(points), np.int64)
    for unit in range(len(u)):
        # A unit's origins lie close together, so one disc rules out most points.
        middle = u.shape[1] // 2
        centre_u, centre_v, radius = u[unit, middle], v[unit, middle], 0.0
        for at in range(u.shape[1]):
            away = (u[unit, at] - centre_u) ** 2 + (v[unit, at] - centre_v) ** 2
            radius = max(radius, np.sqrt(away) + 1.001 / np.sqrt(sharpness[unit, at]))
        found = 0
        for point in range(len(points)):
            away = (points[point, 0] - centre_u) ** 2 + (
                points[point, 1] - centre_v
            ) ** 2
            candidates[found] = point
            found += (away < radius**2) & (counts[point] < enough)
        for point in candidates[:found]:
            across, up, total = points[point, 0], points[point, 1], 0.0
            for at in range(u.shape[1]):
                total += weight(
                    u[unit, at] - across, v[unit, at] - up, sharpness[unit, at]
                )
            counts[point] += total > 0
    return counts


@kernel
def point_weights(
    points: np.ndarray, spans: np.ndarray, sources: np.ndarray, names: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probability of each vector at each point, as the parts of a CSR matrix."""
    room = (spans[:, 1] - spans[:, 0]).sum() + 1
    values, columns = np.empty(room), np.empty(room, np.int32)
    ends = np.zeros(len(points) + 1, np.int32)
    filled = 0
    for point in range(len(points)):
        across, up, total = points[point, 0], points[point, 1], 0.0
        for at in range(spans[point, 0], spans[point, 1]):
            share = weight(sources[0, at] - across, sources[1, at] - up, sources[2, at])
            values[filled], columns[filled] = share, names[at]
            filled += share > 0
            total += share
        values[ends[point] : filled] /= total
        ends[point + 1] = filled
    return values[:filled].copy(), columns[:filled].copy(), ends
