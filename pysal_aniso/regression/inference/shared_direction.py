"""The hypothesis that regions share one direction, as linear restrictions.

With a_g the departure of region g's f from its own mean, it is a_g = k_g u, for one
shape u and any k_g >= 0. So regions may differ in strength and in how marked the
direction is. The sign matters: -u is the axis at right angles to u, or the opposite
source.

That set is a cone. The restrictions are its tangent space at the point nearest to the
estimate, with k_g held at zero where the bound binds. They are counted as they bind,
which makes the statistic chi-squared given that count.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from pysal_aniso._display import some
from pysal_aniso.weights.groups import Grouped

from .covariance import invert_definite
from .link_moments import Score

_MOST_STARTS = 6


def restrictions(rows: np.ndarray, score: Score) -> np.ndarray:
    """Rows on r, perhaps none. ``score`` measures the departures that ``rows`` give."""
    precision = invert_definite(score.variance)
    if not precision.size or np.isnan(precision).any():
        raise ValueError(
            "These data do not measure the regions' directions, so they cannot be"
            " compared. Use fewer terms or regions."
        )
    whiten = np.linalg.cholesky(precision).T
    slopes = (whiten @ score.slope).reshape(len(whiten), *rows.shape[:2])
    target, estimates = whiten @ score.value, score.estimate()[0].reshape(len(rows), -1)
    sizes = np.linalg.norm((slopes * estimates).sum(axis=2), axis=0)
    starts = estimates[np.argsort(-sizes)[:_MOST_STARTS]]
    found = (_nearest(slopes, target, start) for start in starts)
    _, amounts, shape = min(found, key=lambda fit: fit[0])
    stretch = np.kron(np.eye(len(rows))[amounts > 0], shape)
    turn = np.kron(amounts, null_space(shape[None]).T)
    return null_space(np.vstack([stretch, turn])).T @ np.concatenate(rows)


def departures(groups: Grouped) -> np.ndarray:
    """For each group that has a direction, rows that give a_g in one set of axes."""
    parts = {label: p for label, p in groups.parts.items() if len(p.names) > 1}
    if len(parts) < 2:
        raise ValueError(
            "Fewer than two regions have terms for a direction, so there is nothing to"
            " compare. Use larger regions, or fewer terms."
        )
    angles = np.radians(np.arange(0.37, 360))
    bases = {label: p.shape.basis(angles) for label, p in parts.items() if p.shape}
    label, first = next(iter(parts.items()))
    unlike = [
        other
        for other, part in parts.items()
        if (part.names, part.words) != (first.names, first.words)
        or np.abs(bases[other] - bases[label]).max() > 0.1
    ]
    if unlike:
        raise ValueError(
            f"The terms of {some(unlike)} differ from those of {label!r}, so their"
            " directions cannot be compared. Use terms that the links of every region"
            " identify, or state the restriction with test(...)."
        )
    unit, spans = np.eye(len(groups.names)), groups.spans
    return np.array([first.isotropy @ unit[spans[label]] for label in parts])


def _nearest(
    slopes: np.ndarray, target: np.ndarray, shape: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The distance to the cone, k and u, by alternating least squares."""
    before = np.inf
    for _ in range(500):
        shape = shape / (np.linalg.norm(shape) or 1)
        amounts, distance = nnls(slopes @ shape, target)
        if before - distance < 1e-11 or not amounts.any():
            break
        before, shape = distance, np.linalg.lstsq(amounts @ slopes, target, 1e-10)[0]
    return distance, amounts, shape
