"""A dynamic fit with its checks, and what it says in words."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, p_text, some
from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._warnings import (
    BoundaryWarning,
    Caution,
    DroppedDataWarning,
    IslandWarning,
    WeakIdentificationWarning,
)
from pysal_aniso.geometry.compass import compass
from pysal_aniso.inputs.periods import Calendar, calendar_of
from pysal_aniso.regression.inference.hypotheses import brief
from pysal_aniso.weights.terms import Terms
from pysal_aniso.weights.words import COMPASS

from .estimator import DynamicEstimate, Series, estimate, residuals_at
from .patterns import Patterns, find_patterns
from .travel import ANY_DIRECTION, Travel

_NEARLY_UNSTABLE = 0.95


@dataclass(frozen=True, eq=False)
class SpaceTimeFit:
    """Everything is in the order of the weights."""

    estimate: DynamicEstimate
    calendar: Calendar

    @property
    def series(self) -> Series:
        return self.estimate.series

    @cached_property
    def travel(self) -> Travel:
        return Travel(self.estimate)

    @cached_property
    def isotropic_level(self) -> float:
        """f of the time lag in the model without directions."""
        terms = self.series.terms.isotropic
        nested = Travel(estimate(replace(self.series, terms=terms)))
        return nested.total(terms.division.average[None])[0].item()

    @property
    def is_stable(self) -> bool:
        return self.estimate.transition.growth < _NEARLY_UNSTABLE

    @cached_property
    def _check(self) -> tuple[Patterns, Travel | None]:
        """The patterns to warn of, and the fit once each unit's own are removed."""
        series, values = self.series, self.estimate.values
        # Lags absorb much of a trend, so take them from a fit that has none.
        if series.periods > 15 and (other := _without(series, Patterns(trend=True))):
            same_regressors = len(other.estimate.values) == len(values)
            values = other.estimate.values if same_regressors else values
        residuals = residuals_at(series, values)
        if clear := find_patterns(residuals, 0.0005):
            return clear, _without(series, clear)
        # One too faint to be sure of matters if the travel goes with it. In a short
        # series, removing any pattern at all takes much of the evidence away.
        level = 0.5 if series.periods >= 50 else 0.02
        if self.travel.is_found and (faint := find_patterns(residuals, level)):
            other = _without(series, faint)
            if other and other.test and self.travel.test and not other.is_found:
                halved = 2 * other.test.statistic < self.travel.test.statistic
                return (faint, other) if halved else (clear, None)
        return clear, None

    patterns = property(lambda self: self._check[0])
    _adjusted = property(lambda self: self._check[1])

    @cached_property
    def _pattern_names(self) -> list[str]:
        lengths = [1 / frequency for frequency in self.patterns.frequencies]
        cycles = [length for length in lengths if 2 * length <= self.calendar.length]
        names = ["a trend"] if self.patterns.trend or cycles != lengths else []
        if cycles:
            names.append(f"a season or cycle of about {cycles[0]:.3g} periods")
        return names

    def _agrees(self, other: Travel | None, within: float) -> bool:
        """Whether another fit finds travel too, within so many degrees of this one."""
        if other is None or not other.is_found:
            return False
        ours, theirs = self.travel.source, other.source
        if ours is None or theirs is None:
            return True
        return abs((ours - theirs + 180) % 360 - 180) < within

    @cached_property
    def _is_reversible(self) -> bool:
        if not self.travel.is_found or self.travel.source is None:
            return False
        with suppress(ValueError):
            backwards = estimate(self.series.during(slice(None, None, -1)))
            return self._agrees(Travel(backwards), 60)
        return False

    @cached_property
    def doubts(self) -> list[str]:
        """Why travel that was found may not be real."""
        if not self.travel.is_found:
            return []
        doubts = [] if self.is_stable else ["the fit is unstable or nearly so"]
        if self.patterns and not self._agrees(self._adjusted, 45):
            doubts.append(f"{' and '.join(self._pattern_names)} may account for it")
        if self._is_reversible:
            doubts.append("it is the same with time reversed")
        return doubts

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
        if self._is_reversible:
            fact = (
                "With time reversed, influence seems to come from the same side, which"
                " travel would not do. Units that differ in persistence or in noise can"
                " look like this."
            )
            found.append(Caution(WeakIdentificationWarning, fact))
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
        return found

    def _of_dynamics(self) -> list[Caution]:
        growth, found = self.estimate.transition.growth, []
        remedy = "Remove each unit's trend, or fit changes or growth rates."
        if not self.is_stable:
            fact = (
                f"The fit is {'nearly ' if growth < 1 else ''}unstable: a shock is"
                f" multiplied by {growth:.3f} each period. A trend or a unit root is"
                " the usual cause, and then tests and intervals are unreliable."
            )
            found.append(Caution(BoundaryWarning, fact, remedy))
        elif not self.estimate.is_corrected:
            fact = (
                "The series are too persistent for their length, as with a trend, for"
                " the bias of a short panel to be removed in full. The coefficients of"
                " the lags may be too small."
            )
            found.append(Caution(BoundaryWarning, fact, remedy))
        if self.patterns:
            fact = (
                f"The data have {' and '.join(self._pattern_names)} that the model does"
                " not explain. Where its timing varies across the map, that can look"
                " like travel."
            )
            if (adjusted := self._adjusted) is not None and adjusted.test is not None:
                outcome = "no clear travel"
                if adjusted.is_found:
                    outcome = f"travel{_from(adjusted.source)}"
                fact += (
                    f" With each unit's own removed there is {outcome}"
                    f" ({p_text(adjusted.test.p_value)})."
                )
            remedy = "Remove it from each unit's series before fitting or forecasting."
            found.append(Caution(WeakIdentificationWarning, fact, remedy))
        return found

    @property
    def finding(self) -> str:
        """Does anything travel, from where, and how surely."""
        travel = self.travel
        test, source, interval = travel.test, travel.source, travel.interval
        if test is None:
            return "These weights have no opposite directions, so cannot show travel."
        if np.isnan(test.p_value):
            return "There are too few periods to test for travel."
        if not self.travel.is_found:
            return f"There is no clear evidence that anything travels ({brief(test)})."
        verb = "seems to travel" if self.doubts else "travels"
        text = f"Influence {verb} ({brief(test)})"
        if travel.relative_source:
            text += f": it comes {travel.relative_source}."
        elif source is None or interval is None or interval == ANY_DIRECTION:
            text += ", but no single source can be named."
        else:
            lower, upper = (f"{round(a) % 360} ({compass(a)})" for a in interval)
            text += (
                f": it comes{_from(source)}, at {round(source) % 360}"
                f" degrees anticlockwise from east, 95% interval {lower} to {upper}."
            )
        if self.doubts:
            text += f" Do not rely on it: {'; '.join(self.doubts)}."
        return text


def _without(series: Series, patterns: Patterns) -> Travel | None:
    """The fit once each unit's own patterns are removed, if it can be made."""
    x = np.reshape([patterns.removed_from(x) for x in series.x], series.x.shape)
    # A regressor that is itself a pattern is gone.
    left = np.nansum(x**2, axis=(1, 2)) > 1e-12 * np.nansum(series.x**2, axis=(1, 2))
    names = [name for name, kept in zip(series.name_x, left) if kept]
    y = patterns.removed_from(series.y)
    offset = None if series.offset is None else patterns.removed_from(series.offset)
    with suppress(ValueError):
        return Travel(
            estimate(replace(series, y=y, x=x[left], name_x=names, offset=offset))
        )
    return None


def _from(source: float | None) -> str:
    return "" if source is None else f" {COMPASS.place(source, False)}"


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
        fit = SpaceTimeFit(
            estimate(Series(terms, y, x, name_x, lags, offset)), calendar
        )
        _ = fit.cautions
    terms.plain.system.release()
    return fit
