"""The cells of a grid that was given as points."""

import numpy as np
from scipy.spatial import KDTree

_SAMPLE = 400  # points on which a grid is recognised
_NEAREST = 24  # enough to reach the next row of cells ten times as long as wide


def grid_cells(points: np.ndarray) -> np.ndarray | None:
    """Each point's cell, as points x corners x 2, or None if they are scattered.

    The grid may be oblong, turned, hexagonal, bent by a projection, or have holes.
    """
    if len(points) < 9:
        return None
    tree = KDTree(points)
    sample = points[:: -(-len(points) // _SAMPLE)]
    steps = _steps(tree, sample)
    if steps is None:
        return None
    # A step to another row must be told from one that also moves along the row.
    room = 0.35 * np.hypot(*steps[0])
    if any(np.mean(_own_steps(tree, sample, s, room)[1]) < 0.9 for s in steps):
        return None
    own = np.stack([_own_steps(tree, points, s, room)[0] for s in steps], axis=1)
    return points[:, None] + _corners(steps) @ own


def _steps(tree: KDTree, sample: np.ndarray) -> np.ndarray | None:
    """The shortest step between points, and the shortest that is across it."""
    near = tree.query(sample, min(_NEAREST, tree.n))[1]
    offsets = (tree.data[near] - sample[:, None]) @ [1, 1j]
    lengths, rows = np.abs(offsets), np.arange(len(sample))
    usual = np.median(np.where(lengths > 0, lengths, np.inf).min(axis=1))
    crowded = ((lengths > 0) & (lengths < 0.6 * usual)).any(axis=1)
    if not np.isfinite(usual) or crowded.mean() > 0.02:
        return None
    first = _commonest(offsets[rows, (lengths > 0).argmax(axis=1)])
    across = np.abs((offsets / first).imag) * np.abs(first) > 0.7 * lengths
    if across.any(axis=1).mean() < 0.9:
        return None
    second = _commonest(offsets[rows, across.argmax(axis=1)][across.any(axis=1)])
    if (second / first).real < 0:
        second = -second
    return np.array([[first.real, first.imag], [second.real, second.imag]])


def _commonest(steps: np.ndarray) -> complex:
    """The one that most others, or their opposites, are close to."""
    gaps = np.minimum(np.abs(steps[:, None] - steps), np.abs(steps[:, None] + steps))
    return steps[np.minimum(gaps, 0.3 * np.median(np.abs(steps))).sum(axis=1).argmin()]


def _own_steps(
    tree: KDTree, points: np.ndarray, step: np.ndarray, room: float
) -> tuple[np.ndarray, np.ndarray]:
    """The step as it is at each point, and whether a neighbour showed it."""
    total, count = np.zeros_like(points), np.zeros(len(points))
    for sign in 1, -1:
        near = tree.query(points + sign * step, distance_upper_bound=room)[1]
        found = near < tree.n
        total[found] += sign * (tree.data[near[found]] - points[found])
        count += found
    total[count == 0] = step
    return total / np.maximum(count, 1)[:, None], count > 0


def _corners(steps: np.ndarray) -> np.ndarray:
    """Those of the ground nearest to a point, as multiples of the two steps."""
    gram = steps @ steps.T
    if gram[0, 1] < 0.4 * gram[0, 0]:
        return np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) / 2
    ring = np.array([[1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
    pairs = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
    halves = np.einsum("pki,ij,pkj->pk", pairs, gram, pairs) / 2
    return np.linalg.solve(pairs @ gram, halves[..., None])[..., 0]
