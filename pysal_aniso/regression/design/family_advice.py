"""The caution for a response that a Poisson or binomial model would suit better."""

import numpy as np

from pysal_aniso._warnings import AnisoWarning, Caution
from pysal_aniso.inputs.formulas import FittedFormula, quoted
from pysal_aniso.inputs.ratios import look_like_counts

TOPIC = "family"
_CALLS = {
    "ML_CAR": ("ML_CAR.from_formula({!r}, data, w, {})", "ML_CAR({}, x, w, {})"),
    "ML_Matern": (
        "ML_Matern.from_formula({!r}, data, {})",
        "ML_Matern({}, x, geometry, {})",
    ),
    "verdict": ("isotropy_report(data, {!r}, {})", "ML_CAR({}, x, w, {})"),
}


def response_cautions(
    y: np.ndarray, name: str, formula: FittedFormula | None, caller: str
) -> list[Caution]:
    """Whether y looks like yes and no, a ratio of two columns, or counts.

    ``caller`` is "ML_CAR", "ML_Matern" or "verdict", whose call the remedy then gives,
    or "panel" for a model that has no family.
    """
    values = y[np.isfinite(y)]
    if not len(values):
        return []
    low, high = values.min(), values.max()
    left, right = (formula.response.text, formula.right_text) if formula else ("y", "")
    further = ""
    if low < high and ((values == low) | (values == high)).all():
        fact = f"{name} is binary, so this describes a linear model of a probability."
        family = "binomial"
        if (low, high) != (0, 1):
            left = f"I({left} > {low:.15g})" if formula else f"y > {low:.15g}"
    elif formula is not None and formula.ratio is not None:
        top, bottom, is_share = formula.ratio
        fact = (
            f"{name} is a ratio of {top} to {bottom}, and is modelled as if it were"
            f" equally precise whatever {bottom} is."
        )
        top, bottom = quoted(top), quoted(bottom)
        if is_share:
            family, left = "binomial", f"cbind({top}, {bottom} - {top})"
        else:
            family, left = "poisson", top
            right = f"{right} + offset(log({bottom}))".removeprefix("1 + ")
    elif low < high and look_like_counts(values):
        fact = f"{name} looks like counts, and is modelled as if it were continuous."
        family = "poisson"
        if formula is None:
            further = " If units differ in exposure, add offset=np.log(exposure)."
        elif formula.offsets is None:
            further = " If units differ in exposure, add + offset(log(exposure))."
    else:
        return []
    option = f'family="{family}"'
    if caller == "panel":
        remedy = f"This model has no family, but isotropy_report takes {option}."
        return [Caution(AnisoWarning, fact, remedy, "options of a model")]
    with_formula, with_arrays = _CALLS[caller]
    if formula is None:
        remedy = f"Call {with_arrays.format(left, option)}.{further}"
        return [Caution(AnisoWarning, fact, remedy, TOPIC)]
    better = f"{left} ~ {right}"
    if caller == "verdict":  # the command shows the fact with a remedy of its own
        fact += f" The {family} family suits it, with the formula {better!r}.{further}"
        further = ""
    remedy = f"Call {with_formula.format(better, option)}.{further}"
    return [Caution(AnisoWarning, fact, remedy, TOPIC)]
