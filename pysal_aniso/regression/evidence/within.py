"""What a panel's units, periods and regressors leave unexplained.

Arrays are units by periods, and then by regressors. A gap has a weight of zero.
"""

import numpy as np
from scipy import sparse

from pysal_aniso.regression.design.families import Counts
from pysal_aniso.sparse.matrices import neighbour_means
from pysal_aniso.sparse.rank import independent_columns

_RARE = 1e-4  # a count of less variance than this is settled by the effects
_FILLS = 20


def demeaned(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Less the effects of units and of periods, and zero in the gaps."""
    seen = weights > 0
    columns = np.where(seen[..., None], np.atleast_3d(values), 0.0)
    for column in np.moveaxis(columns, 2, 0):
        nothing = 1e-24 * np.sum(weights * column**2)
        for _ in range(1000):  # with gaps, the two means must be removed in turn
            before = np.sum(weights * column**2)
            for axis in 1, 0:
                totals = weights.sum(axis, keepdims=True) + 1e-300
                column -= seen * (weights * column).sum(axis, keepdims=True) / totals
            after = np.sum(weights * column**2)
            if after > (1 - 1e-10) * before or after <= nothing:
                break
    return columns.reshape(values.shape)


def through_gaps(
    left: np.ndarray, shapes: np.ndarray, links: sparse.csr_array
) -> np.ndarray:
    """What to add to each unit's fit of some shapes in time, such as a trend.

    ``left`` is what that fit leaves, with NaN in the gaps. Units with the same gaps
    share an error in it, and gaps often come in stripes. So the fit is made again, with
    the neighbours' residuals in the gaps.
    """
    gaps, walk, solver = np.isnan(left), neighbour_means(links), np.linalg.pinv(shapes)
    left, further = np.nan_to_num(left), np.zeros((len(left), len(shapes)))
    for _ in range(_FILLS if gaps.any() else 0):
        left = np.where(gaps, walk @ left, left)
        further += (step := left @ solver)
        left -= step @ shapes
    return further


def varying(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The regressors that the effects do not absorb, demeaned and of one size."""
    sizes = np.linalg.norm(x[weights > 0], axis=0)
    x = demeaned(x, weights)
    x = x[..., independent_columns(x[weights > 0], sizes, 1e-7)]
    return x / np.sqrt(np.mean(x**2, axis=(0, 1)))


def explained(y: np.ndarray, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The fit of weighted least squares, with slopes that all periods share."""
    weighted = x * weights[..., None]
    gram, right = (np.tensordot(weighted, v, ((0, 1), (0, 1))) for v in (x, y))
    return x @ np.linalg.lstsq(gram, right, rcond=1e-12)[0]


def working_residuals(counts: Counts, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a GLM with both effects, on the scale of its link, and their precisions.

    A unit or a period with no cases, or nothing but cases, says nothing, and is a gap.
    """
    seen, before = ~np.isnan(counts.y), None
    parts = (counts.y, 0), (counts.offset, 0), (counts.trials, 1)
    counts = type(counts)(*(np.where(seen, part, fill) for part, fill in parts))
    while seen.sum() != before:
        before = seen.sum()
        for axis in 0, 1:
            ends = np.abs((counts.extremes * seen).sum(axis, keepdims=True))
            seen = seen & (ends < seen.sum(axis, keepdims=True))
    x, eta = varying(x, seen), counts.rough_predictor()
    for _ in range(30):
        weights = seen * np.maximum(counts.weight(eta), _RARE / 10)
        residuals = seen * (counts.y - counts.mean(eta)) / (weights + ~seen)
        left = demeaned(eta - counts.offset + residuals, weights)
        step = residuals - left + explained(left, demeaned(x, weights), weights)
        if np.abs(step * np.sqrt(weights)).max() < 1e-3:
            break
        eta = eta + step.clip(-3, 3)
    weights *= weights > _RARE
    return residuals * (weights > 0), weights
