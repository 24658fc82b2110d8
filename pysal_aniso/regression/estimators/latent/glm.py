"""The ordinary generalised linear model, and the check that it has an estimate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import linprog

from pysal_aniso._display import row_text, some
from pysal_aniso.regression.design.families import Counts


class GLMFit(NamedTuple):
    beta: np.ndarray
    eta: np.ndarray  # with the offset
    logll: float


def safe_share(move: float) -> float:
    """The share of a Newton step that surely climbs, if it moves eta this far at most.

    A weight changes by no more than a factor of exp(move), in both families.
    """
    return 1.0 if move < 0.5 else float(np.log1p(move) / move)


def fit_glm(counts: Counts, x: np.ndarray) -> GLMFit:
    """Maximum likelihood with no field and no overdispersion."""
    basis, triangle = np.linalg.qr(x)
    root = np.sqrt(counts.weight(counts.rough_predictor()))
    rough = counts.rough_predictor() - counts.offset
    slopes = np.linalg.lstsq(basis * root[:, None], rough * root, rcond=None)[0]
    eta = basis @ slopes + counts.offset
    logll = counts.log_density(eta).sum()
    for _ in range(200):
        gradient = basis.T @ (counts.y - counts.mean(eta))
        curvature = (basis.T * counts.weight(eta)) @ basis
        step = np.linalg.lstsq(curvature, gradient, rcond=None)[0]
        move = basis @ step
        if counts.log_density(eta + move).sum() < logll:
            step = step * safe_share(np.abs(move).max())
        slopes = slopes + step
        eta = basis @ slopes + counts.offset
        logll = counts.log_density(eta).sum()
        if step @ gradient < 1e-11:
            break
    return GLMFit(np.linalg.solve(triangle, slopes), eta, float(logll))


def added_up(counts: Counts, x: np.ndarray, place: np.ndarray) -> Counts:
    """One count a place, to go with the mean of its rows of ``x``.

    The offset makes a GLM expect of a place what it expects of its rows together. So a
    regressor that varies within places, such as an age group, is still allowed for.
    """
    glm, rows = fit_glm(counts, x), np.bincount(place)
    trials: np.ndarray = np.ones(len(rows))
    if counts.family == "binomial":
        trials = np.bincount(place, counts.trials)
    expected = counts.link(np.bincount(place, counts.mean(glm.eta)) / trials)
    trend = np.bincount(place, x @ glm.beta) / rows
    return type(counts)(np.bincount(place, counts.y), expected - trend, trials)


def require_overlap(
    counts: Counts,
    x: np.ndarray,
    names: Sequence[str],
    labels: Sequence[Any] | pd.Index | None = None,
) -> None:
    """Refuse regressors that predict some units perfectly, as their slopes run away."""
    direction = separating_direction(counts, x)
    if direction is None:
        return
    push = np.abs(x @ direction)
    index = pd.RangeIndex(len(x)) if labels is None else pd.Index(labels)
    parts = np.abs(direction) * np.linalg.norm(x, axis=0)
    involved = [name for name, part in zip(names, parts) if part > 1e-6 * parts.max()]
    involved = [name for name in involved if name != "CONSTANT"] or involved
    outcome = "the zeros" if counts.family == "poisson" else "the outcome"
    raise ValueError(
        f"Perfect separation: the regressors {some(involved)} predict {outcome} exactly"
        f" in {row_text(index[push > 1e-6 * push.max()])}, so their coefficients have"
        " no finite estimate. Remove them, merge a category that has no cases (or"
        " nothing but cases) with another, or leave out its units."
    )


def separating_direction(counts: Counts, x: np.ndarray) -> np.ndarray | None:
    """A change of beta along which the likelihood rises for ever, if there is one."""
    if not x.shape[1]:
        return None
    if (counts.weight(fit_glm(counts, x).eta) / counts.trials).min() > 1e-7:
        return None
    basis, triangle = np.linalg.qr(x)
    sides = counts.extremes
    inner = basis[sides == 0]
    free = np.eye(x.shape[1])
    if len(inner):  # their predictor must stay as it is
        free = null_space(np.linalg.qr(inner, mode="r"), rcond=1e-9)
    if not free.shape[1]:
        return None
    gains = np.sqrt(len(x)) * (sides[:, None] * basis)[sides != 0] @ free
    best = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
    if best.x is None or (gains @ best.x).max() < 1e-4:
        return None
    return np.linalg.solve(triangle, free @ best.x)
