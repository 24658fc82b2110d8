"""A dynamic fit without its trend and seasons, and its cautions."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._warnings import (
    BoundaryWarning,
    Caution,
    DroppedDataWarning,
    DroppedTermWarning,
    IslandWarning,
    WeakIdentificationWarning,
)
from pysal_aniso.inputs.periods import Calendar, calendar_of
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.terms import Terms

from .clock import Clock
from .estimator import DynamicEstimate, Series, estimate, residuals_at
from .links import Links
from .patterns import CLEAR, FAINT, Patterns, clear_patterns, pattern_p_values
from .travel import Travel
from .wording import finding

_NEARLY_UNSTABLE = 0.95


@dataclass(frozen=True, eq=False)
class SpaceTimeFit:
    """Everything is in the order of the weights."""

    given: Series
    travel: Travel
    calendar: Calendar
    clock: Clock

    @property
    def estimate(self) -> DynamicEstimate:
        return self.travel.estimate

    @property
    def series(self) -> Series:
        """With the patterns that were removed, and the regressors that they leave."""
        return self.estimate.series

    @cached_property
    def isotropic_level(self) -> float:
        """f of the time lag in the model without directions."""
        terms = self.series.terms.isotropic
        nested = Links(estimate(replace(self.series, terms=terms)))
        return nested.total(terms.division.average[None])[0].item()

    @cached_property
    def doubts(self) -> list[str]:
        """Why travel that was found may not be real."""
        return [
            f"the data have a cycle of about {self.clock.span(scale.wave.cycle)}, and"
            " nothing tells whether that is a season"
            for scale in self.travel.clear
            if scale.wave and scale.wave.cycle and not self.clock.is_known
        ]

    @cached_property
    def finding(self) -> str:
        return finding(self.travel, self.clock, self.doubts)

    @cached_property
    def cautions(self) -> list[Caution]:
        found = [*self.calendar.cautions, *self._of_data(), *self._of_dynamics()]
        test = self.travel.test
        if test is not None and np.isnan(test.p_value):
            fact = (
                f"{counted(self.series.periods, 'period')} of changes are too few to"
                f" test {test.df} odd terms, so travel is not tested."
            )
            options = ["Give more periods"]
            if self.series.lags > 1:
                options.append("use fewer lags")
            if test.df > 2 * self.series.lags:
                options.append("use FourierWeights with one harmonic")
            remedy = f"{', or '.join(options)}."
            found.append(
                Caution(WeakIdentificationWarning, fact, remedy, "few periods")
            )
        return found

    def _of_data(self) -> list[Caution]:
        links, found = self.series.terms.neighbours, []
        if links.islands.any():
            fact = (
                f"The weights have islands ({some(links.labels[links.islands])}). They"
                " follow only their own past."
            )
            found.append(Caution(IslandWarning, fact))
        if len(idle := links.labels[~self.series.used.any(axis=1)]):
            fact = (
                f"There are too few consecutive periods in {counted(len(idle), 'unit')}"
                f" ({some(idle)}). These are only neighbours, and have no forecast."
            )
            found.append(Caution(DroppedDataWarning, fact))
        if lost := [x for x in self.given.name_x if x not in self.series.name_x]:
            fact = f"Dropped {some(lost)}: each unit's own trend or season holds it."
            found.append(Caution(DroppedTermWarning, fact))
        return found

    def _of_dynamics(self) -> list[Caution]:
        growth = self.estimate.transition.growth
        if growth >= _NEARLY_UNSTABLE:
            fact = (
                f"The fit is {'nearly ' if growth < 1 else ''}unstable: a shock is"
                f" multiplied by {growth:.3f} each period, as with a unit root. The"
                " test of travel holds, but the coefficients' intervals may not."
            )
        elif not self.estimate.is_corrected:
            fact = (
                "The series are too persistent for their length for the bias of a short"
                " panel to be removed in full. The coefficients of the lags may be too"
                " small."
            )
        else:
            return []
        return [Caution(BoundaryWarning, fact, "Fit changes or growth rates.")]


def analysed(series: Series, clock: Clock) -> Travel:
    """The fit and its tests, once each unit has lost any trend or season."""
    residuals = _unexplained(series)
    p_values = pattern_p_values(residuals, clock.seasons(series.y.shape[1]))
    clear, faint = (clear_patterns(p_values, level) for level in (CLEAR, FAINT))
    travel = Travel(estimate(_less(series, clear)))
    # A pattern that is too faint to be sure of matters if the travel goes with it.
    if faint != clear and travel.is_found:
        with suppress(ValueError):
            other = Travel(estimate(_less(series, faint)))
            if other.test and other.test.p_value > 0.2:
                return other
    return travel


def _unexplained(series: Series) -> np.ndarray:
    """Residuals in which a trend or a season still shows.

    Directions would absorb a season that crosses the map, and lags much of a trend. So
    the fit is isotropic, and allows for a trend if there is room.
    """
    plain = replace(series, terms=series.terms.isotropic)
    if series.periods > 15:
        with suppress(ValueError):
            trending = estimate(replace(plain, patterns=Patterns((0.0,))))
            return residuals_at(plain, trending.values)
    return residuals_at(plain, estimate(plain).values)


def _less(series: Series, patterns: Patterns) -> Series:
    """With these patterns, and without the regressors that they make up."""
    if patterns and series.name_x:
        x = np.nan_to_num(patterns.removed_from(series.x)).reshape(len(series.x), -1)
        sizes = np.sqrt(np.nansum(series.x**2, axis=(1, 2)))
        kept = independent_columns(x.T, sizes, 1e-7)
        series = series.with_regressors(list(compress(series.name_x, kept)))
    return replace(series, patterns=patterns)


def fit_spacetime(
    terms: Terms,
    y: np.ndarray,
    x: np.ndarray | None = None,
    periods: pd.Index | None = None,
    lags: int = 1,
    name_x: list[str] | None = None,
    offset: np.ndarray | None = None,
) -> SpaceTimeFit:
    """Fit and check the model. It gives no warning; read ``cautions``.

    ``y`` and ``offset`` are units x periods and ``x`` units x periods x regressors, in
    the order of the weights and with NaN in the gaps. A ValueError says why data cannot
    be fitted.
    """
    x = np.empty((*y.shape, 0)) if x is None else x
    name_x = name_x or [f"x{at + 1}" for at in range(x.shape[2])]
    calendar = calendar_of(pd.RangeIndex(y.shape[1]) if periods is None else periods)
    y, x = calendar.spread(y), calendar.spread(np.moveaxis(x, 2, 0))
    offset = None if offset is None else calendar.spread(offset)
    with threads_for(len(terms.system.values)):
        series, clock = Series(terms, y, x, name_x, lags, offset), Clock.of(calendar)
        fit = SpaceTimeFit(series, analysed(series, clock), calendar, clock)
        _ = fit.cautions
    terms.plain.system.release()
    return fit
