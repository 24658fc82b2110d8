"""Whether things travel, from where and how fast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.weights.divisions import ByBearing

from .anomalies import Anomalies
from .averages import Bearing
from .estimator import DynamicEstimate, estimate
from .links import Links
from .scales import Scale, at_distances, on_links
from .velocity import Velocity, velocity_of

ANY_DIRECTION = 0.0, 360.0
# Degrees. An axis of the field, or uneven links, turn a scale's side off the travel.
_SIDE_ERROR = 20.0


@dataclass(frozen=True, eq=False)
class Travel(Links):
    """The links' evidence, and that at other distances if the terms have a compass."""

    @cached_property
    def anomalies(self) -> Anomalies:
        return Anomalies(self.estimate.series)

    @cached_property
    def _distances(self) -> tuple[list[Scale], list[complex]]:
        division = self.estimate.series.terms.division
        if isinstance(division, ByBearing) and len(self.odd):
            return at_distances(self.anomalies)
        return [], []

    @cached_property
    def scales(self) -> list[Scale]:
        """The links first. There are none if the weights have no opposites."""
        if not len(self.odd):
            return []
        others = self._distances[0]
        return [on_links(self, self.anomalies, others), *others]

    @property
    def clear(self) -> list[Scale]:
        """Those that reject, the strongest first."""
        clear = [scale for scale in self.scales if scale.test.p_value < LEVEL]
        return sorted(clear, key=lambda scale: scale.test.p_value)

    @cached_property
    def test(self) -> HypothesisTest | None:
        """That of the strongest scale; NaN if the periods are too few for the links."""
        tests = [scale.test for scale in self.scales]
        return min(tests, key=lambda test: test.p_value, default=None)

    @property
    def is_found(self) -> bool:
        return self.test is not None and self.test.p_value < LEVEL

    @cached_property
    def velocity(self) -> Velocity | None:
        starts = self._distances[1]
        if not (starts and self.is_found):
            return None
        return velocity_of(self.anomalies, starts, self.clear)

    @cached_property
    def _beyond_links(self) -> Bearing | None:
        """The source by the velocity, or else by the strongest of the other scales."""
        sides = [scale.bearing for scale in self.clear if scale is not self.scales[0]]
        bearings = [side.widened(_SIDE_ERROR) for side in sides if side]
        if self.velocity:
            bearings.insert(0, self.velocity.bearing)
        return next((own for own in bearings if own.is_bounded), None)

    @cached_property
    def forecasting(self) -> DynamicEstimate:
        """The fit that forecasts.

        The place upwind replaces the links' sides if it explains more than they do.
        They are also left out if they point away from better evidence.
        """
        links, velocity, other = self.estimate, self.velocity, self._beyond_links
        agrees = self.bearing is None or other is None or self.bearing.is_near(other)
        plain = replace(links.series, terms=links.series.terms.isotropic)
        if velocity is None or velocity.is_slow:
            return (
                links if agrees or self.clear[0] is self.scales[0] else estimate(plain)
            )
        offset = velocity.speed * np.exp(1j * np.radians(velocity.bearing.angle))
        upwind = self.anomalies.lattice.reading_at(offset, velocity.error)
        try:
            fit = estimate(replace(plain, upwind=upwind))
        except ValueError:  # it lies off the map for every unit
            fit = estimate(plain)
        is_better = np.sum(fit.residuals**2) < np.sum(links.residuals**2)
        return fit if is_better or not agrees else links

    @cached_property
    def source(self) -> Bearing | None:
        """The links have a say if they show the travel, and it does not outrun them."""
        links = self.bearing and self.bearing.widened(_SIDE_ERROR)
        other = self._beyond_links
        if other is None or not (links and links.is_bounded):
            return other or links
        if self.scales[0] not in self.clear or self.forecasting is not self.estimate:
            return other
        return links.blended(other) if links.is_near(other) else links

    @property
    def interval(self) -> tuple[float, float] | None:
        if (source := self.source) is None:
            return None
        is_known = self.is_found and source.is_bounded
        return (source.lower, source.upper) if is_known else ANY_DIRECTION

    @property
    def dissent(self) -> Scale | None:
        """The strongest scale at which influence clearly comes from another side."""
        for scale in self.clear:
            side, source = scale.bearing, self.source
            if side and source and side.is_bounded and not source.is_near(side):
                return scale
        return None
