"""What a fitted field says in words."""

import numpy as np

from pysal_aniso._display import length_text
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest, brief

from .direction import place_name

NO_FIELD = (
    "There is no clear evidence that nearby places are alike, and so none of a "
    "direction."
)


def opening(test: HypothesisTest) -> str:
    """The outcome of the test of isotropy, as the start of a sentence."""
    if np.isnan(test.p_value):
        return "Whether dependence is directional could not be tested"
    if test.p_value < LEVEL:
        return f"Dependence is directional ({brief(test)})"
    return f"There is no clear evidence that dependence is directional ({brief(test)})"


def field_finding(
    test: HypothesisTest,
    axis: float,
    ratio: float,
    longest: float,
    unit: str,
    limits: np.ndarray,
) -> str:
    """Is the field directional, along which axis, and how surely.

    ``limits`` are the 95% intervals of the ratio and of the axis. ``longest`` is
    infinite if the range goes beyond what the map can show.
    """
    (least, most), (first, last) = limits
    ratios = f"{least:.3g} " + (f"to {most:.3g}" if np.isfinite(most) else "or more")
    verdict, is_directional = opening(test), test.p_value < LEVEL
    if last - first > 179:
        unclear = ", but this field leaves its axis unclear" if is_directional else ""
        return f"{verdict}{unclear}. The ratio of ranges is {ratios} (95% interval)."
    link = ": it reaches" if is_directional else ", though the likelihood has it reach"
    ranges = "The range is longer than this map can show, with"
    if np.isfinite(longest):
        along, across = (length_text(d, unit) for d in (longest, longest / ratio))
        ranges = f"The range is {along} along it and {across} across it,"
    return (
        f"{verdict}{link} farthest {place_name(axis, True)} ({axis:.0f} degrees "
        f"from east, 95% interval {first:z.0f} to {last:.0f}). {ranges}"
        f" a ratio of {ratio:.3g} ({ratios})."
    )
