"""Compiled sums of the Epanechnikov kernel.

Coordinates (u, v) are whitened and divided by the bandwidth, so that a vector with
``sharpness`` 1 reaches over the unit disc. In general it reaches 1 / sqrt(sharpness).
``sources`` has one column a vector and the rows u, v, sharpness, dy and dWy. It is
sorted so that each chunk of columns lies in a small box, which most points can skip.
"""

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import helper

_CHUNK, _GROUP = 64, 32  # vectors in a chunk, and chunks that one test can skip

Boxes = tuple[np.ndarray, np.ndarray]  # of the chunks, and of their groups


@kernel
def weight(across: float, up: float, sharpness: float) -> float:
    """The kernel, up to a constant."""
    return max(1.0 - (across * across + up * up) * sharpness, 0.0) * sharpness


def chunk_boxes(sources: np.ndarray) -> Boxes:
    return _boxes(sources, _CHUNK), _boxes(sources, _CHUNK * _GROUP)


def _boxes(sources: np.ndarray, length: int) -> np.ndarray:
    """For each run: the limits of u and of v, and the longest squared reach."""
    starts = np.arange(0, sources.shape[1], length)
    low = np.minimum.reduceat(sources[:3], starts, axis=1)
    high = np.maximum.reduceat(sources[:2], starts, axis=1)
    return np.array([low[0], high[0], low[1], high[1], 1.001 / low[2]])


@helper
def _may_reach(boxes: np.ndarray, at: int, across: float, up: float) -> bool:
    gap_u = max(boxes[0, at] - across, across - boxes[1, at], 0.0)
    gap_v = max(boxes[2, at] - up, up - boxes[3, at], 0.0)
    return gap_u * gap_u + gap_v * gap_v < boxes[4, at]


@kernel
def _runs_in_reach(
    across: float, up: float, boxes: Boxes, size: int, edges: np.ndarray
) -> int:
    """Fill ``edges`` with the start and end of each run of chunks that may reach."""
    chunks, groups = boxes
    found, inside = 0, False
    for group in range(groups.shape[1]):
        # Of a group out of reach, the first chunk is enough to end a run.
        length = _GROUP if _may_reach(groups, group, across, up) else 1
        first = group * _GROUP
        for chunk in range(first, min(first + length, chunks.shape[1])):
            near = _may_reach(chunks, chunk, across, up)
            edges[found] = chunk * _CHUNK
            found += near != inside
            inside = near
    edges[found] = size
    return (found + 1) // 2


@kernel
def point_sums(points: np.ndarray, sources: np.ndarray, boxes: Boxes) -> np.ndarray:
    """Total weight, weighted dy and weighted dWy at each point."""
    sums = np.empty((3, len(points)))
    u, v, sharpness = sources[0], sources[1], sources[2]
    move_y, move_wy = sources[3], sources[4]
    # Unsigned indices need no test for wrapping, which lets the loop vectorise.
    edges = np.empty(boxes[0].shape[1] + 1, np.uint64)
    for point in range(len(points)):
        across, up = points[point, 0], points[point, 1]
        total = dy = dwy = 0.0
        if np.isfinite(across + up):
            for run in range(_runs_in_reach(across, up, boxes, len(u), edges)):
                for at in range(edges[2 * run], edges[2 * run + 1]):
                    share = weight(u[at] - across, v[at] - up, sharpness[at])
                    total += share
                    dy += share * move_y[at]
                    dwy += share * move_wy[at]
        sums[0, point], sums[1, point], sums[2, point] = total, dy, dwy
    return sums


@kernel
def point_units(
    points: np.ndarray, u: np.ndarray, v: np.ndarray, sharpness: np.ndarray
) -> np.ndarray:
    """How many units reach each point.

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
            found += away < radius**2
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
    points: np.ndarray, sources: np.ndarray, boxes: Boxes, names: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probability of each vector at each point, as the parts of a CSR matrix."""
    room = len(points) * len(names) + 1
    edges = np.empty(boxes[0].shape[1] + 1, np.uint64)
    values, columns = np.empty(room), np.empty(room, np.int32)
    ends = np.zeros(len(points) + 1, np.int32)
    filled = 0
    for point in range(len(points)):
        across, up, total = points[point, 0], points[point, 1], 0.0
        for run in range(_runs_in_reach(across, up, boxes, len(names), edges)):
            for at in range(edges[2 * run], edges[2 * run + 1]):
                share = weight(
                    sources[0, at] - across, sources[1, at] - up, sources[2, at]
                )
                values[filled], columns[filled] = share, names[at]
                filled += share > 0
                total += share
        for entry in range(ends[point], filled):
            values[entry] /= total
        ends[point + 1] = filled
    return values[:filled], columns[:filled], ends
