"""How long a period is, and so which cycles are the calendar's."""

from dataclasses import dataclass

import numpy as np

from pysal_aniso.inputs.periods import Calendar, timeline_of

_YEAR = 365.2425
_DAYS = {"year": _YEAR, "half-year": _YEAR / 2, "quarter": _YEAR / 4}
_DAYS |= {"month": _YEAR / 12, "week": 7, "business day": 7 / 5, "day": 1}
_DAYS |= {"hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
# For periods that are only numbered: the usual lengths of a year, a week and a day.
_USUAL: list[list[float]] = [[12], [4], [7], [24], [52, _YEAR / 7], [365, _YEAR]]


@dataclass(frozen=True)
class Clock:
    """A period is ``step`` times the ``unit``."""

    step: float = 1.0
    unit: str = "period"

    @classmethod
    def of(cls, calendar: Calendar) -> "Clock":
        timeline = timeline_of(calendar.labels)
        if timeline is None or timeline.unit not in _DAYS or calendar.length < 2:
            return cls()
        step, unit = np.ptp(timeline.times) / (calendar.length - 1), timeline.unit
        if unit == "day" and (step < 0.999 or step == 7):
            unit = next(
                (
                    name
                    for name in ("week", "hour", "minute")
                    if step > 0.999 * _DAYS[name]
                ),
                "second",
            )
            step /= _DAYS[unit]
        if unit == "year" and step < 0.999:  # such as 2001.083
            step, unit = 12 * step, "month"
        return cls(float(f"{step:.3g}"), unit)

    @property
    def is_known(self) -> bool:
        return self.unit in _DAYS

    def seasons(self, periods: int) -> list[list[float]]:
        """The lengths that each season may have, if so many periods can show it."""
        if not self.is_known:
            return [list(own) for own in _USUAL if 2 * own[0] <= periods]
        lengths = np.round(np.array([_YEAR, 7, 1]) / self.step / _DAYS[self.unit], 6)
        # Dekads and composites start again each year, so a whole number may fit.
        return [
            [length, np.floor(length), np.ceil(length)][: 3 if length < 100 else 1]
            for length in lengths
            if 2 <= length <= 2 * periods
        ]

    def span(self, periods: float) -> str:
        """``12 months``."""
        length = periods * self.step
        return f"{length:{',.0f' if length >= 100 else '.3g'}} {self.unit}s"

    @property
    def each(self) -> str:
        """``a year``, or ``every 10 minutes``."""
        if self.step != 1:
            return f"every {self.span(1)}"
        return f"{'an' if self.unit == 'hour' else 'a'} {self.unit}"
