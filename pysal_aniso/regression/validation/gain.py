"""Whether a direction improves prediction, in one sentence."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from pysal_aniso._display import p_text
from pysal_aniso._kernels.threads import one_blas_thread

from .comparison import (
    DIRECTIONAL,
    ISOTROPIC,
    NON_SPATIAL,
    Validation,
    paired_std_err,
    rmse,
)


class PredictionGain(NamedTuple):
    """From leaving out one unit at a time."""

    sentence: str
    improves: bool  # whether the sentence claims an improvement
    gain: float  # the share of the isotropic RMSE that is saved, net of ``optimism``
    std_err: float  # of the gain
    p_value: float  # one-sided, against no gain
    optimism: float  # what the extra parameters would save by fitting noise
    directional: float  # the RMSEs of cross_validate()
    isotropic: float
    non_spatial: float


def gain_of(
    validation: Validation, found_direction: bool = True
) -> PredictionGain | None:
    """None for a model without directions.

    Without ``found_direction`` no gain is put down to direction: on an unevenly spaced
    map, directional terms also help isotropic data, by telling long links from short.
    """
    with one_blas_thread():
        predictions = validation.leave_one_out()
    if DIRECTIONAL not in predictions:
        return None
    directional, isotropic, plain = (
        validation.errors(predictions[row])
        for row in (DIRECTIONAL, ISOTROPIC, NON_SPATIAL)
    )
    # Parameters that have seen a unit flatter its prediction. Each of the extra ones
    # takes twice the squared change that one standard error of it makes off the MSE.
    statistic, extra = validation.likelihood_ratio()
    flattery = (
        2 * np.mean((directional - isotropic) ** 2) * extra / max(statistic, extra)
    )
    baseline, fair = rmse(isotropic), float(np.sqrt(np.mean(directional**2) + flattery))
    patches = validation.patches()
    gain = 1 - fair / baseline
    std_err = paired_std_err(directional, isotropic, patches) / baseline
    p_value = float(stdtr(patches.max(), -gain / std_err)) if std_err > 1e-9 else 1.0
    return PredictionGain(
        sentence=_sentence(gain, p_value, found_direction),
        improves=p_value < 0.05 and found_direction,
        gain=gain,
        std_err=std_err,
        p_value=p_value,
        optimism=(fair - rmse(directional)) / baseline,
        directional=rmse(directional),
        isotropic=baseline,
        non_spatial=rmse(plain),
    )


def _sentence(gain: float, p_value: float, found_direction: bool) -> str:
    size = f"{abs(gain):.0%}" if abs(gain) >= 0.095 else f"{abs(gain):.1%}"
    if abs(gain) < 0.0005:
        size = "less than 0.1%"
    change = (
        "predicting each unit from the others, the directional model's error (RMSE) is"
        f" {size} {'lower' if gain > 0 else 'higher'} than the isotropic one's, after"
        " allowing for its extra parameters"
    )
    evidence = f"one-sided {p_text(p_value)}"
    if gain <= 0:
        return f"Direction does not improve prediction: {change}."
    if p_value >= 0.05:
        return (
            f"There is no clear evidence that direction improves prediction: {change},"
            f" which could be chance ({evidence})."
        )
    if not found_direction:
        return (
            f"There is no clear evidence that direction improves prediction: {change}"
            f" ({evidence}), but that may be due to the units' spacing or a trend."
        )
    return (
        f"Direction improves prediction: {change}, which is beyond chance ({evidence})."
    )
