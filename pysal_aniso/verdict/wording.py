"""A finding in words. Nothing here decides."""

import numpy as np

from pysal_aniso._display import length_text, p_text
from pysal_aniso.regression.evidence.heading import Heading
from pysal_aniso.regression.evidence.null_model import Trend
from pysal_aniso.regression.results.direction import place_name

from .finding import Finding, Span

_LARGE_RATIO = 10  # beyond it, an estimate says little more than its lower limit does


def headline(found: Finding) -> str:
    """The answer to "does it have a direction?", in a few words."""
    if found.has_axis:
        return f"Yes, {place_name(found.axis.angle, True)}"
    if found.source is not None:
        return f"Yes, {place_name(found.source.angle, False)}"
    return "No clear direction"


def paragraph(found: Finding) -> str:
    """The answer, then any other axis, a negative sign and a trend."""
    said = [_direction(found) if found.directional else _lean(found)]
    if found.other is not None:
        heading, span = found.other
        said.append(
            f"Between places {_apart(span, found.unit)} the axis is another: dependence"
            f" is strongest {_heading(heading)}."
        )
    if found.is_negative:
        said.append("Dependence is negative: neighbours differ more than chance.")
    elif found.is_weak and not found.directional:
        said.append("Neighbours are hardly alike, so these data say little about it.")
    if found.trend is not None:
        said.append(_trend(found.trend))
    return " ".join(said)


def _direction(found: Finding) -> str:
    opening = f"Dependence is directional ({p_text(found.p_value)}): it is strongest"
    if found.source is not None and not found.has_axis:
        return f"{opening} {_heading(found.source, False)}, between neighbours."
    said = f"{opening} {_heading(found.axis)}"
    if found.span is not None and not found.span.is_shortest:
        said += f", between places {_apart(found.span, found.unit)}"
    if found.limits[0] > _LARGE_RATIO:
        said += ". There is next to no dependence across that axis"
    elif found.ratio <= 1:  # the fitted field is stretched along another axis
        said += ". The data do not show that it reaches farther that way"
    elif np.isfinite(found.ratio):
        said += f". It reaches {_ratio(found)}"
    if found.source is not None:
        said += f". Influence comes most {_heading(found.source, False)}"
    return f"{said}."


def _lean(found: Finding) -> str:
    axis = _heading(found.axis, unsure="though any axis is possible")
    said = f"The data lean to a dependence that is strongest {axis}"
    if found.ratio > _LARGE_RATIO and np.isinf(found.limits[1]):
        said += ", and leave it open how much farther it reaches that way"
    elif np.isfinite(found.ratio):
        said += f", and reaches {_ratio(found)}"
    cause = "chance, or the wider spacing of the units that way"
    return (
        f"{said}. But that could be {cause if found.follows_spacing else 'chance'}"
        f" ({p_text(found.p_value)}), so there is no clear evidence of a direction."
    )


def _heading(heading: Heading, both_ways: bool = True, unsure: str = "roughly") -> str:
    """In compass words, and in degrees."""
    angle = round(heading.angle) % (180 if both_ways else 360)
    interval = unsure
    if np.isfinite(heading.margin):
        interval = f"give or take {np.ceil(heading.margin):.0f}"
    return f"{place_name(angle, both_ways)} ({angle} degrees from east, {interval})"


def _ratio(found: Finding) -> str:
    digits = 2 if found.ratio < 1.2 else 1
    least, most = (f"{limit:.{digits}f}" for limit in found.limits)
    interval = f"{least} to {most}" if found.limits[1] < 100 else f"{least} or more"
    times = f"about {found.ratio:.{digits}f}"
    if found.ratio > _LARGE_RATIO:
        times = f"over {_LARGE_RATIO}"
    return f"{times} times as far that way as across (95% interval {interval})"


def distance_text(distance: float, unit: str) -> str:
    """To two digits."""
    if unit == "m" and distance >= 1000:
        distance, unit = distance / 1000, "km"
    return length_text(float(f"{distance:.2g}"), unit or "map units")


def _apart(span: Span, unit: str) -> str:
    near, far = (distance_text(distance, unit) for distance in span[:2])
    return f"about {near} apart" if near == far else f"about {near} to {far} apart"


def _trend(trend: Trend) -> str:
    what = "Values follow a curved trend across the map"
    if np.isfinite(trend.towards):
        way = place_name(trend.towards, False).removeprefix("from ")
        kind = "curved trend" if trend.is_curved else "trend"
        what = (
            f"There is a strong {kind}: values rise towards {way}"
            f" ({round(trend.towards) % 360} degrees from east)"
        )
    return (
        f"{what}. That accounts for {trend.share:.0%} of the unexplained variation, and"
        " was removed before testing."
    )
