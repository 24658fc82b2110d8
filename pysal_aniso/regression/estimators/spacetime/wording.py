"""What was found about travel, in words."""

import numpy as np

from pysal_aniso._display import length_text, p_text
from pysal_aniso.geometry.compass import compass
from pysal_aniso.weights.words import COMPASS

from .clock import Clock
from .patterns import Patterns
from .travel import Travel


def finding(travel: Travel, clock: Clock, doubts: list[str]) -> str:
    """Does anything travel, from where, and how fast."""
    if (test := travel.test) is None:
        return "These weights have no opposite directions, so cannot show travel."
    if np.isnan(test.p_value):
        return "There are too few periods to test for travel."
    p_value = p_text(test.p_value)
    if travel.is_found:
        verb = "seems to travel" if doubts else "travels"
        said = [f"Influence {verb} ({p_value}){_source(travel)}."]
        said += _speed(travel, clock), _dissent(travel)
        if all(scale.wave for scale in travel.clear):
            said.append("The evidence is that peaks come earlier on one side.")
    else:
        said = [f"There is no clear evidence that anything travels ({p_value})."]
    said.append(_removed(travel.estimate.series.patterns, clock))
    if doubts:
        said.append(f"But {'; '.join(doubts)}. Dates as the periods' labels would.")
    return " ".join(filter(None, said))


def _source(travel: Travel) -> str:
    if side := travel.side:
        return f": it comes {side}"
    if (source := travel.source) is None or not source.is_bounded:
        return ", but no single source can be named"
    lower, upper = (
        f"{round(limit) % 360} ({compass(limit)})"
        for limit in (source.lower, source.upper)
    )
    return (
        f": it comes {COMPASS.place(source.angle, False)}, at"
        f" {round(source.angle) % 360} degrees anticlockwise from east, 95% interval"
        f" {lower} to {upper}"
    )


def _length(travel: Travel, distance: float) -> str:
    unit = travel.anomalies.lattice.locations.unit or "map units"
    return length_text(distance, unit)


def _speed(travel: Travel, clock: Clock) -> str:
    if (velocity := travel.velocity) is None:
        has_distances = len(travel.scales) > 1
        return "Its speed cannot be measured from these data." if has_distances else ""
    lower, upper = velocity.limits
    if velocity.is_fast:
        least = _length(travel, lower)
        return f"It is too fast to measure on this map: over {least} {clock.each}."
    if velocity.is_slow:
        most = _length(travel, upper)
        return f"It is too slow to measure on this map: under {most} {clock.each}."
    speed, least, most = (_length(travel, d) for d in (velocity.speed, lower, upper))
    if least.partition(" ")[2] == most.partition(" ")[2]:
        least = least.partition(" ")[0]
    return f"It moves about {speed} {clock.each}, 95% interval {least} to {most}."


def _dissent(travel: Travel) -> str:
    if (scale := travel.dissent) is None or scale.bearing is None:
        return ""
    return (
        f"The scales disagree: at about {_length(travel, scale.distance)} it comes"
        f" {COMPASS.place(scale.bearing.angle, False)} ({p_text(scale.test.p_value)})."
    )


def _removed(patterns: Patterns, clock: Clock) -> str:
    names = ["trend"] if 0 in patterns.frequencies else []
    if lengths := patterns.seasons:
        noun = "seasons" if lengths[1:] else "season"
        names.append(f"{noun} of {' and '.join(map(clock.span, lengths))}")
    if not names:
        return ""
    verb = "were" if names[1:] or lengths[1:] else "was"
    return f"Each unit's own {' and '.join(names)} {verb} removed first."
