"""The verdict in words. Nothing here decides."""

import numpy as np

from pysal_aniso._display import p_text
from pysal_aniso.geometry.compass import axis_name, compass
from pysal_aniso.regression.inference.link_moments import LinkMoments
from pysal_aniso.regression.results.direction import place_name

from .evidence import Evidence, Heading
from .published import Published

_SPACING = "the spacing of the units"


def finding(evidence: Evidence, dissent: str = "") -> str:
    p, negative = p_text(evidence.p_value), evidence.moments.is_negative
    sign = " Dependence is negative: neighbours differ more than chance." * negative
    if evidence.axis is None:
        return (
            f"There is no clear evidence that dependence is directional ({p});"
            f" {_missed(evidence)}.{dissent}{sign}"
        )
    parts = []
    if evidence.axis_test[2] < 0.05 or evidence.source is None:
        parts.append(f"it is strongest {_heading(evidence.axis, True)}")
        if evidence.by_field:
            ratio = evidence.field.anisotropic.ratio
            parts[0] += f", where it reaches {_times(ratio)} as far as across"
    if evidence.source is not None:
        lead = "influence comes most" if parts else "it is strongest"
        parts.append(f"{lead} {_heading(evidence.source, False)}")
    return f"Dependence is directional ({p}): {', and '.join(parts)}.{sign}"


def _heading(heading: Heading, both_ways: bool) -> str:
    text = place_name(heading.angle, both_ways)
    if np.isnan(heading.margin):
        return text
    point = (axis_name if both_ways else compass)(heading.angle)
    # The compass point is rounded, and the margin must cover that too.
    margin = heading.margin + abs((heading.angle + 11.25) % 22.5 - 11.25)
    return f"{text} ({point}, to within {np.ceil(margin):.0f} degrees)"


def _times(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 1.2 else 1}f} times"


def _missed(evidence: Evidence) -> str:
    size, plain = evidence.detectable, evidence.survey.plain.neighbours
    gap = 2 * size * plain.matrix.sum() / len(plain)
    if not (size < 2 if evidence.by_field else gap < 2):
        return "these data could have missed even a very strong direction"
    what = (
        f"a dependence that is up to {gap:.2g} higher on one axis than across it (its"
        f" mean is {evidence.moments.strength:.2f})"
    )
    if evidence.by_field:
        what = f"a range up to {_times(np.exp(size))} as long on one axis as across it"
    more = ", or more where it follows the spacing" * bool(evidence.uneven.size)
    return f"these data could have missed {what}{more}"


def dissent(evidence: Evidence, published: Published, averaged: bool) -> str:
    """Why another test rejects, if one does."""
    test = published.fit.isotropy
    opening = f" The LR test rejects ({p_text(test.p_value)}), but"
    rejects = test.p_value < 0.05
    for step, _, field in np.abs(evidence.across_nulls):
        if max(step, field) > 1.96:
            scales = ["neighbour", "unit of distance"][:: 1 if step > field else -1]
            clause = f"one axis is stronger per {scales[0]} and not per {scales[1]}"
            if min(step, field) > 1.96:
                clause = "the axes compare differently per neighbour and per distance"
            opening = opening if rejects else " Here"
            return f"{opening} {clause}, which {_SPACING} explains."
    if not rejects:
        return ""
    if averaged and len(published.design.x) > len(evidence.y):
        return f"{opening} it takes repeated rows at one place as independent."
    if causes := _causes(evidence, published):
        return f"{opening} not with allowance for {' and '.join(causes)}."
    return (
        f"{opening} that does not survive the allowances for unequal variances,"
        f" {_SPACING} and a trend, though no one of them explains it."
    )


def _causes(evidence: Evidence, published: Published) -> list[str]:
    """The allowances that alone take a good part off the statistic, largest first."""
    survey, data, lag = evidence.survey, (evidence.y, evidence.x), evidence.lag
    bare = LinkMoments(survey.by_step, *data, trend=False)
    spaced = LinkMoments(survey.axes, *data, trend=False).test(lag, True)
    before = bare.test(lag, equal_variances=True).statistic
    kept = {
        "unequal variances": bare.test(lag).statistic / before,
        _SPACING: np.nan_to_num(spaced.statistic) / before,
    }
    if (trended := published.with_trend(survey.axes.trend)) is not None:
        kept["a trend across the map"] = (
            trended.statistic / published.fit.isotropy.statistic
        )
    return [cause for cause in sorted(kept, key=kept.__getitem__) if kept[cause] < 0.75]
