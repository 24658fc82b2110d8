"""What the verdict found, as numbers and flags. ``wording`` puts it into sentences."""

from typing import NamedTuple, Self

import numpy as np

from pysal_aniso.regression.evidence.evidence import SAME_AXIS, Evidence
from pysal_aniso.regression.evidence.heading import Heading, axis_gap
from pysal_aniso.regression.evidence.null_model import Trend

_OTHER_AXIS = 30.0  # degrees
_HARDLY_ALIKE = 0.15  # the dependence on neighbours


class Span(NamedTuple):
    """The distances at which an axis shows."""

    near: float
    far: float
    is_shortest: bool  # whether it shows in the links or in the field


class Finding(NamedTuple):
    """Angles are degrees anticlockwise from east, and distances are in ``unit``."""

    p_value: float
    directional: bool
    has_axis: bool  # whether that is more than a pull from one side
    axis: Heading  # the best estimate, significant or not
    ratio: float  # NaN if dependence is negative
    limits: tuple[float, float]
    source: Heading | None
    span: Span | None  # None if no distance shows the axis by itself
    other: tuple[Heading, Span] | None  # another axis, at other distances
    trend: Trend | None
    is_negative: bool
    is_weak: bool  # whether neighbours are hardly alike
    follows_spacing: bool  # whether the units are farther apart along the axis
    unit: str

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        null, lean = evidence.null, evidence.lean
        clear = evidence.clear if evidence.has_axis else []
        differing = [name for name in clear if _differs(evidence, name)]
        agreeing = [name for name in clear if name not in differing]
        other = None
        if differing:
            other = (
                evidence.scales[differing[0]].heading,
                _span(evidence, differing[:1]),
            )
        spacing = evidence.terms.spacing_shape
        wide = Heading.of_axis(-spacing, np.eye(2)).angle if spacing.any() else np.nan
        return cls(
            p_value=evidence.p_value,
            directional=evidence.directional,
            has_axis=evidence.has_axis,
            axis=lean.axis,
            ratio=lean.ratio,
            limits=lean.limits,
            source=evidence.source,
            span=_span(evidence, agreeing) if agreeing else None,
            other=other,
            trend=null.trend,
            is_negative=evidence.is_negative,
            is_weak=not null.is_field and abs(null.strength) < _HARDLY_ALIKE,
            follows_spacing=axis_gap(wide, lean.axis.angle) < SAME_AXIS,
            unit=evidence.terms.locations.unit,
        )


def _differs(evidence: Evidence, name: str) -> bool:
    """Whether this scale's axis is not the verdict's, by more than chance."""
    own, named = evidence.scales[name].heading, evidence.lean.axis
    margins = np.nan_to_num([own.margin, named.margin], nan=_OTHER_AXIS)
    is_far = axis_gap(own.angle, named.angle) > max(_OTHER_AXIS, np.hypot(*margins))
    return is_far and name != evidence.clearest


def _span(evidence: Evidence, names: list[str]) -> Span:
    distances = [evidence.scales[name].distance for name in names]
    return Span(min(distances), max(distances), bool({"links", "field"} & set(names)))
