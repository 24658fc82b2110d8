"""The verdict in words. Nothing here decides."""

import numpy as np

from pysal_aniso._display import length_text, p_text
from pysal_aniso.geometry.compass import axis_name, compass
from pysal_aniso.regression.evidence.decision import LEVEL, Decision
from pysal_aniso.regression.evidence.heading import Heading, axis_gap
from pysal_aniso.regression.evidence.null_model import RangeEllipse, Trend
from pysal_aniso.regression.results.direction import place_name


def finding(evidence: Decision) -> str:
    """The answer, then any other axis, a negative sign and a trend."""
    sentences = [_answer(evidence), *_other_axes(evidence)]
    if evidence.is_negative:
        sentences.append("Dependence is negative: neighbours differ more than chance.")
    if evidence.trend is not None:
        sentences.append(_trend(evidence.trend))
    return " ".join(sentences)


def _answer(evidence: Decision) -> str:
    p, axis, source = p_text(evidence.p_value), evidence.axis, evidence.source
    if axis is None:
        opening = f"There is no clear evidence that dependence is directional ({p})."
        return f"{opening} {_missed(evidence)}"
    opening = f"Dependence is directional ({p}): it is strongest"
    if not evidence.has_axis and source is not None:
        return f"{opening} {heading_text(source, False)}, between neighbours."
    answer = f"{opening} {heading_text(axis)}, {_scale(evidence)}."
    if evidence.ellipse is not None:
        answer += f" It reaches {_ratio(evidence.ellipse)} as far that way as across."
    if source is not None:
        answer += f" Influence comes most {heading_text(source, False)}."
    return answer


def heading_text(heading: Heading, both_ways: bool = True) -> str:
    """In compass words, and in degrees."""
    point = (axis_name if both_ways else compass)(heading.angle)
    degrees = f"{round(heading.angle) % (180 if both_ways else 360)} degrees from east"
    if np.isfinite(heading.margin):
        degrees += f", to within {np.ceil(heading.margin):.0f}"
    return f"{place_name(heading.angle, both_ways)} ({point}, {degrees})"


def _differs(evidence: Decision, name: str) -> bool:
    """Whether this scale's axis is not the verdict's, by more than chance."""
    own, named = evidence.scales[name].heading, evidence.axis
    if named is None or name == evidence.clearest:
        return False
    margins = np.nan_to_num([own.margin, named.margin], nan=30)
    return axis_gap(own.angle, named.angle) > max(30, np.hypot(*margins))


def _distance(evidence: Decision, name: str) -> str:
    distance = float(f"{evidence.scales[name].distance:.2g}")
    unit = evidence.terms.locations.unit
    return length_text(distance, unit or "map units")


def _at(evidence: Decision, names: list[str]) -> str:
    """``between neighbours``, ``at about 40 km``, or a span of those."""
    names = sorted(names, key=lambda name: evidence.scales[name].distance)
    near, far = (_distance(evidence, name) for name in (names[0], names[-1]))
    if names == ["links"]:
        return "between neighbours"
    if "links" in names:
        return f"between neighbours and out to about {far}"
    return f"at about {far}" if near == far else f"from about {near} to {far}"


def _scale(evidence: Decision) -> str:
    if agreeing := [name for name in evidence.clear if not _differs(evidence, name)]:
        return _at(evidence, agreeing)
    singles = [name for name in evidence.scales if name != "all scales"]
    if len(singles) == 1:
        return _at(evidence, singles)
    return f"when all scales, {_at(evidence, singles)}, are taken together"


def _other_axes(evidence: Decision) -> list[str]:
    if not evidence.has_axis:
        return []
    others = [name for name in evidence.clear if _differs(evidence, name)]
    if not others:
        return []
    heading = evidence.scales[others[0]].heading
    alike = [
        name
        for name in others
        if axis_gap(evidence.scales[name].heading.angle, heading.angle) <= 30
    ]
    return [
        f"The scales differ in their axis: {_at(evidence, alike)} dependence is"
        f" strongest {heading_text(heading)}."
    ]


def _times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 1.2 else 1}f} times"


def _ratio(ellipse: RangeEllipse) -> str:
    """A large estimate says little more than its lower limit does."""
    if ellipse.ratio > 10:
        return f"at least {_times(ellipse.least_ratio)}"
    return _times(ellipse.ratio)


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


def _missed(evidence: Decision) -> str:
    size, w = evidence.detectable, evidence.terms.w
    subject = "These data"
    if evidence.trend is not None:
        subject = "Beyond the trend, these data"
    if evidence.field_fits:
        what = f"a range up to {_times(np.exp(min(size, 2)))} as long on one axis as"
        is_blind = not size < 2
    else:
        gap, strength = 2 * size * w.sum() / w.shape[0], abs(evidence.strength)
        if strength < 0.15 and not gap < 2 * strength:
            left = ", once the trend is removed" if evidence.trend is not None else ""
            return (
                f"Neighbours are hardly alike here{left}, so these data say little"
                " about direction."
            )
        what = (
            f"a dependence on neighbours, {evidence.strength:.2f} on average, that is"
            f" up to {gap:.2g} higher on one axis than"
        )
        is_blind = not gap < 2
    if is_blind:
        return f"{subject} could have missed even a very strong direction."
    more = ", or more where it follows the spacing" if evidence.terms.is_uneven else ""
    return f"{subject} could have missed {what} across it{more}."


def lone_test(evidence: Decision) -> str:
    """Where the verdict finds nothing, the one test that would have, taken alone."""
    tests = evidence.scales | ({} if evidence.side is None else {"side": evidence.side})
    name = min(tests, key=lambda name: tests[name].p_value)
    if evidence.directional or not tests[name].p_value < LEVEL:
        return ""
    what = {"side": "for a pull from one side", "all scales": "of all scales together"}
    return (
        f"Taken alone, the test {what.get(name) or _at(evidence, [name])} would reject"
        f" ({p_text(tests[name].p_value)}), but that is the smallest of {len(tests)}"
        " p-values."
    )
