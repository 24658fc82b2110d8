"""What a fitted field says in words."""

import numpy as np

from pysal_aniso._display import length_text
from pysal_aniso.regression.inference.hypotheses import HypothesisTest, brief

from .direction import place_name

NO_FIELD = (
    "There is no clear evidence that nearby places are alike, and so none of a "
    "direction."
)


def field_finding(
    test: HypothesisTest,
    axis: float,
    ratio: float,
    longest: float,
    unit: str,
    limits: np.ndarray,
) -> str:
    """Is the field directional, along which axis, and how surely.

    ``limits`` are the 95% intervals of the ratio and of the axis.
    """
    (least, most), (first, last) = limits
    if np.isnan(test.p_value):
        return "The test of isotropy is undefined: these places cannot show a shape."
    ratios = f"{least:.3g} " + (f"to {most:.3g}" if np.isfinite(most) else "or more")
    verdict = f"Dependence is directional ({brief(test)})"
    if test.p_value >= 0.05:
        verdict = f"There is no clear evidence that d{verdict[1:]}"
    if last - first > 179:
        unclear = ", but its axis is unclear" if test.p_value < 0.05 else ""
        return f"{verdict}{unclear}. The ratio of ranges is {ratios} (95% interval)."
    link = (
        ": it reaches"
        if test.p_value < 0.05
        else ", though the likelihood has it reach"
    )
    along, across = (length_text(d, unit) for d in (longest, longest / ratio))
    return (
        f"{verdict}{link} farthest {place_name(axis, True)} ({axis:.0f} degrees "
        f"from east, 95% interval {first:.0f} to {last:.0f}). The range is "
        f"{along} along it and {across} across it,"
        f" a ratio of {ratio:.3g} ({ratios})."
    )
