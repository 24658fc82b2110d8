"""Whether a direction improves prediction."""

from typing import NamedTuple

from scipy.special import stdtr

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.regression.inference.hypotheses import LEVEL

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

    improves: bool  # whether the gain is beyond chance, and due to a direction
    gain: float  # the share of the isotropic RMSE that is saved, net of ``optimism``
    std_err: float  # of the gain
    p_value: float  # one-sided, against no gain
    optimism: float  # what the extra parameters would save by fitting noise
    directional: float  # the RMSEs, at the fitted parameters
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
    baseline, fair = rmse(isotropic), validation.fair_rmse(directional, isotropic)
    patches = validation.patches()
    gain = 1 - fair / baseline
    std_err = paired_std_err(directional, isotropic, patches) / baseline
    p_value = float(stdtr(patches.max(), -gain / std_err)) if std_err > 1e-9 else 1.0
    return PredictionGain(
        improves=p_value < LEVEL and found_direction,
        gain=gain,
        std_err=std_err,
        p_value=p_value,
        optimism=(fair - rmse(directional)) / baseline,
        directional=rmse(directional),
        isotropic=baseline,
        non_spatial=rmse(plain),
    )
