"""The optimiser's arithmetic."""

import math

import numpy as np
from scipy.linalg.lapack import dposv


def newton_step(
    hessian: np.ndarray, gradient: np.ndarray, directions: np.ndarray, floor: float
) -> tuple[np.ndarray, float, float]:
    """The step within the directions, its rise times two, and its length along them.

    The length is negative unless every bend is downwards by more than ``floor``.
    """
    slopes = gradient.dot(directions)
    root, moves, failed = dposv(-directions.T.dot(hessian).dot(directions), slopes)
    if failed or not min(root.diagonal().tolist()) ** 2 > floor:
        return np.zeros(len(gradient)), 0.0, -1.0
    return directions.dot(moves), float(slopes.dot(moves)), math.sqrt(moves.dot(moves))


def secant_update(
    curvature: np.ndarray,
    step: np.ndarray,
    values: tuple[float, float],
    gradients: tuple[np.ndarray, np.ndarray],
    directions: np.ndarray,
    length: float,
) -> np.ndarray:
    """The symmetric rank-one update, which allows an indefinite curvature."""
    change = gradients[1] - gradients[0]
    bend = float(change.dot(step))
    # The values too give a cubic along the step, and so its bend at the new end.
    cubic = 6 * (values[0] - values[1] + float(gradients[0].dot(step))) + 3 * bend
    if 1e-10 * (1 + abs(values[1])) < abs(cubic) < 0.5 * abs(bend):
        change *= 1 + cubic / bend
    miss = change - curvature.dot(step)
    along, scaled = float(miss.dot(step)), miss.dot(directions)
    if along * along > 1e-4 * length * length * scaled.dot(scaled):
        return curvature + miss[:, None] * miss / along
    return curvature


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
