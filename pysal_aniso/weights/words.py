"""What angles are called: compass points, or places beside a unit's reference."""

from dataclasses import dataclass

import numpy as np

from pysal_aniso.geometry.compass import axis_name, compass

_POINTS = "east north-east north north-west west south-west south south-east"


def _eighth(angle: float) -> int:
    return int(np.floor(angle / 45 + 0.5)) % 8


class AngleNames:
    """Names for degrees anticlockwise from east."""

    column = "compass"  # the head of these names in a table
    step = 22.5  # degrees between names
    note = ""  # for summaries

    def name(self, angle: float, both_ways: bool = False) -> str:
        """In a word, for terms and labels."""
        return (axis_name if both_ways else compass)(angle)

    def place(self, angle: float, both_ways: bool) -> str:
        """``from the north``, or ``along the south to north axis``."""
        points, at = _POINTS.split(), _eighth(angle)
        if both_ways:
            return f"along the {points[at % 4 + 4]} to {points[at % 4]} axis"
        return f"from the {points[at]}"

    def exact(self, angle: float, both_ways: bool) -> str:
        """More closely than ``place``."""
        return self.name(angle, both_ways)


@dataclass(frozen=True)
class RelativeAngleNames(AngleNames):
    """Names for degrees anticlockwise from each unit's reference."""

    what: str
    phrases: tuple[str, str]  # where a neighbour lies at 0 degrees, and at 180
    ahead: str = "along"
    behind: str = "against"
    axis: str = "along"

    column, step = "relative", 45.0

    @property
    def note(self) -> str:  # type: ignore[override]
        return (
            f"Angles run anticlockwise from {self.what} at each unit: a neighbour at 0"
            f" degrees lies {self.phrases[0]}, and one at 180 {self.phrases[1]}."
        )

    def name(self, angle: float, both_ways: bool = False) -> str:
        at = _eighth(angle)
        if both_ways:
            return (self.axis, "diagonal_left", "across", "diagonal_right")[at % 4]
        ahead, behind = self.ahead, self.behind
        way = (ahead, ahead, "across", behind, behind)[min(at, 8 - at)]
        if at % 4:
            way += "_left" if at < 4 else "_right"
        return way

    def place(self, angle: float, both_ways: bool) -> str:
        at, across = _eighth(angle), f"across {self.what}"
        if both_ways:
            slant = f"at a slant to {self.what}"
            return (f"along {self.what}", slant, across, slant)[at % 4]
        ahead, behind = self.phrases
        way = (ahead, ahead, across, behind, behind)[min(at, 8 - at)]
        if at % 4:
            way += " and to the left" if at < 4 else " and to the right"
        return f"from neighbours that lie {way}"

    def exact(self, angle: float, both_ways: bool) -> str:
        turn = 180 if both_ways else 360
        return f"{round(angle) % turn} degrees anticlockwise from it"


COMPASS = AngleNames()
ALONG = RelativeAngleNames(
    "the reference", ("along the reference", "against the reference")
)
WIND = RelativeAngleNames(
    "the wind", ("along the wind, downwind", "against the wind, upwind")
)
TOWARDS = RelativeAngleNames(
    "the line to the point",
    ("towards the point", "away from the point"),
    ahead="towards",
    behind="away",
    axis="towards-away",
)
