"""Signs that data do not hold what a model expects. Every model shares them."""

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import AnisoWarning, Caution

from . import family_advice
from .sample import Sample

_GROSS = 8  # robust standard deviations


def screen(sample: Sample) -> list[Caution]:
    """What a model says of the units that it fits."""
    formula = sample.formula
    cautions = [*sample.cautions, *(formula.cautions if formula else ())]
    if sample.family == "gaussian":
        caller = "ML_CAR" if sample.blocks else "ML_Matern"
        if sample.y.ndim > 1:
            caller = "panel"
        cautions += family_advice.response_cautions(
            sample.y, sample.name_y, formula, caller
        )
    return cautions


def outlier_cautions(y: pd.Series, x: pd.DataFrame) -> list[Caution]:
    """Whether some y are very far from the least-squares fit."""
    columns = (x - x.mean()).to_numpy()
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left = y.to_numpy() - y.mean()
    left = left - columns @ np.linalg.lstsq(columns, left, rcond=1e-10)[0]
    size = np.abs(left - np.median(left))
    # The upper quantile serves where most values tie, as in sparse counts.
    spread = max(np.median(size) / 0.6745, np.quantile(size, 0.9) / 1.645)
    gross = size > _GROSS * spread
    if not gross.any() or y.nunique() == 2:
        return []
    advice = "check the data"
    if y.min() > 0 and "log" not in str(y.name):
        advice += ", or take logarithms"
    worst = y.index[np.argsort(-size)[: gross.sum()]]
    fact = (
        f"{y.name} has {counted(len(worst), 'gross outlier')}, over {_GROSS} robust"
        f" standard deviations from the regression: {some(worst)}. Outliers can"
        f" mislead a fitted model, though the verdict resists them; {advice}."
    )
    return [Caution(AnisoWarning, fact)]
