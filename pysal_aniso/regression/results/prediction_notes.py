"""What to say of predictions that are absent, or that cannot be."""

from collections.abc import Hashable, Mapping

import numpy as np

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution, DroppedDataWarning
from pysal_aniso.inputs.ratios import look_like_counts

_GOOD_PART = 0.01  # of the predictions


def why_unusable(unseen: Mapping[str, list[Hashable]]) -> str:
    """``unseen`` has the classes of each variable that the fit has not seen."""
    classes = "; ".join(f"{name} {some(own)}" for name, own in unseen.items())
    no_value = "a term with no finite value, such as the logarithm of zero"
    if not classes:
        return no_value
    return f"a class that the fit has not seen ({classes}), or {no_value}"


def unusable_cautions(
    count: int, noun: str, unseen: Mapping[str, list[Hashable]]
) -> list[Caution]:
    """Of places whose regressors were given, but are of no use to the model."""
    if not count:
        return []
    fact = (
        f"No prediction (NaN) for {counted(count, noun)} with {why_unusable(unseen)}."
    )
    remedy = "To predict a class, sample it, or merge it with one like it."
    return [Caution(DroppedDataWarning, fact, remedy if unseen else "")]


def negative_cautions(
    y: np.ndarray, predicted: np.ndarray, noun: str, is_transformed: bool = False
) -> list[Caution]:
    """Whether a response that is never negative often is in ``predicted``.

    With ``is_transformed``, y is a root, or a logarithm with something added.
    """
    predicted = predicted[~np.isnan(predicted)]
    count = int(np.sum(predicted < -1e-6 * y.std()))
    if y.min() < 0 or count <= _GOOD_PART * len(predicted):
        return []
    fact = (
        f"The response is never negative, but its prediction is in"
        f" {counted(count, noun)} of {len(predicted):,}, down to {predicted.min():.3g}."
    )
    if is_transformed:
        remedy = "Fit sqrt(y), and predict with original_scale=True."
    elif np.isin(y, (0, 1)).all():
        remedy = 'Fit ML_Matern or ML_CAR with family="binomial".'
    elif look_like_counts(y):
        remedy = 'If these are counts, fit ML_Matern or ML_CAR with family="poisson".'
    else:
        curve = "log(y)" if y.min() > 0 else "sqrt(y), which allows zeros"
        remedy = (
            f"Fit {curve}. ML_Matern then gives the mean of y itself with"
            " original_scale=True."
        )
    return [Caution(AnisoWarning, fact, remedy)]
