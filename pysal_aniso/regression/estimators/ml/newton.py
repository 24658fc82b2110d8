"""The optimiser's arithmetic: tiny and repeated, so the usual path is compiled."""

import numpy as np

from pysal_aniso._kernels.compiling import kernel


@kernel
def newton_step(
    hessian: np.ndarray, gradient: np.ndarray, directions: np.ndarray, floor: float
) -> tuple[np.ndarray, float, float]:
    """The step within the directions, its rise times two, and its length along them.

    The length is negative unless every bend is downwards by more than ``floor``.
    """
    m, free = directions.shape
    system, step = np.zeros((free, free + 1)), np.zeros(m)
    for a in range(free):
        for i in range(m):
            system[a, free] += directions[i, a] * gradient[i]
            pulled = 0.0
            for j in range(m):
                pulled += directions[j, a] * hessian[j, i]
            for b in range(free):
                system[a, b] -= pulled * directions[i, b]
    gap = square = 0.0
    for a in range(free):
        if not system[a, a] > floor:
            return step, 0.0, -1.0
        gap += system[a, free] ** 2 / system[a, a]
        for b in range(a + 1, free):
            multiple = system[b, a] / system[a, a]
            for c in range(a, free + 1):
                system[b, c] -= multiple * system[a, c]
    for a in range(free - 1, -1, -1):
        move = system[a, free] / system[a, a]
        square += move * move
        for b in range(a):
            system[b, free] -= system[b, a] * move
        for i in range(m):
            step[i] += directions[i, a] * move
    return step, gap, np.sqrt(square)


@kernel
def secant_update(
    curvature: np.ndarray,
    step: np.ndarray,
    values: tuple[float, float],
    gradients: tuple[np.ndarray, np.ndarray],
    directions: np.ndarray,
    length: float,
) -> np.ndarray:
    """The symmetric rank-one update, which allows an indefinite curvature."""
    m, (old, new) = len(step), gradients
    bend = slope = 0.0
    for i in range(m):
        bend += (new[i] - old[i]) * step[i]
        slope += old[i] * step[i]
    # The values too give a cubic along the step, and so its bend at the new end.
    cubic = 6 * (values[0] - values[1] + slope) + 3 * bend
    trusted = 1e-10 * (1 + abs(values[1])) < abs(cubic) < 0.5 * abs(bend)
    miss, along, size = np.zeros(m), 0.0, 0.0
    for i in range(m):
        miss[i] = (new[i] - old[i]) * (1 + cubic / bend if trusted else 1.0)
        for j in range(m):
            miss[i] -= curvature[i, j] * step[j]
        along += miss[i] * step[i]
    for a in range(directions.shape[1]):
        scaled = 0.0
        for i in range(m):
            scaled += miss[i] * directions[i, a]
        size += scaled * scaled
    share = 1 / along if along * along > 1e-4 * length * length * size else 0.0
    updated = np.zeros((m, m))
    for i in range(m):
        for j in range(m):
            updated[i, j] = curvature[i, j] + miss[i] * miss[j] * share
    return updated


def uphill_step(
    hessian: np.ndarray,
    gradient: np.ndarray,
    directions: np.ndarray,
    floor: float,
    leave: bool,
) -> tuple[np.ndarray, float, float, float]:
    """As ``newton_step`` where some bend is flat or upwards; also gives the least.

    With ``leave``, the step gets off a saddle even though the gradient vanishes.
    """
    bends, axes = np.linalg.eigh(-directions.T @ hessian @ directions)
    slopes = gradient @ directions @ axes
    moves = slopes / np.maximum(np.abs(bends), floor)
    gap = float(slopes @ moves)
    if leave:
        moves[0] = np.copysign(0.1, slopes[0])
    return directions @ axes @ moves, gap, float(np.sqrt(moves @ moves)), bends[0]
