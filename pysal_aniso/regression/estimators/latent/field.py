"""The isotropic and the anisotropic fit of a latent Matern field."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import (
    CLEAR_FIELD,
    CLEAR_SHAPE,
    NOISE,
    SMOOTHNESSES,
    THIN_NOISE,
    sides_of,
)
from pysal_aniso.regression.estimators.field.scoring import Bounds

from .field_fit import (
    LATENT_SHAPE,
    LatentFieldFit,
    MaternLikelihood,
    ShapeLimits,
    likelihood_of,
)
from .laplace import LaplacePoint, LatentData, Parameters
from .optimiser import MANY_PLACES, LatentFit, Limits, fit_unrelated, highest
from .vecchia import MaternPrior, Neighbourhoods

# The field has no noise of its own, so fewer neighbours screen off the rest.
LATENT_NEIGHBOURS = 10
_ROUGHLY = 0.02  # of log-likelihood: enough to compare two smoothnesses
_HOPELESS = 20.0  # a start this far below the isotropic fit is not climbed
_MOST_ROUNDS = 2  # of choosing neighbours, which need not settle
# A pilot's shares of the map. Patches show the smoothness, and spread places the range.
_IN_PATCHES, _SPREAD = 0.12, 0.02
_PATCH = 200  # places
_CLOSE = 6.0  # a smoothness that the pilot puts this near the best is tried on the map


class _Start(NamedTuple):
    smoothness: float
    values: np.ndarray
    eta: np.ndarray


class Peak(NamedTuple):
    """Enough of a fit to start another on its map, with other regressors."""

    smoothness: float
    parameters: Parameters
    points: np.ndarray
    predictors: np.ndarray  # the trend and eta of each of those, net of the offset

    @classmethod
    def of(cls, fit: LatentFieldFit) -> "Peak":
        latent, places = fit.latent, fit.likelihood.conditioning
        eta = latent.point.mode.eta - latent.data.counts.offset
        predictors = places.averaging @ np.column_stack([latent.data.x @ fit.beta, eta])
        return cls(fit.smoothness, latent.parameters, places.points, predictors)

    def start(self, data: LatentData, places: Conditioning) -> _Start:
        nearest = KDTree(self.points).query(places.points)[1]
        trend, eta = self.predictors[nearest[places.place]].T
        beta = data.from_basis @ (trend @ data.basis) / data.n
        values = data.pack(self.parameters._replace(beta=beta))
        return _Start(self.smoothness, values, eta + data.counts.offset)


class LatentField:
    """Fits on demand. ``tolerance`` is the log-likelihood that may be left.

    On a large map the climbs start from ``peaks``, if given: a round and a shaped one.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        counts: Counts,
        x: np.ndarray,
        smoothness: float | None = None,
        tolerance: float = 1e-6,
        peaks: tuple[Peak, ...] = (),
    ) -> None:
        self.conditioning, self.data = conditioning, LatentData(counts, x)
        self._peaks = peaks
        self.neighbourhoods = Neighbourhoods(conditioning)
        self.choices = SMOOTHNESSES if smoothness is None else (float(smoothness),)
        is_large = len(conditioning) > MANY_PLACES
        self._tolerance = max(tolerance, 1e-3) if is_large else tolerance
        low, high = (end[:1] for end in Bounds.of(conditioning)[:2])
        self._round = Limits.of(self.data, low, high)
        self._shaped = ShapeLimits.of(
            self.data, np.append(low, [-np.inf] * 2), np.append(high, [np.inf] * 2)
        )

    @cached_property
    def isotropic(self) -> LatentFieldFit:
        places, data = self.conditioning, self.data
        prior = MaternPrior(self.neighbourhoods, self.choices[0])
        likelihood = MaternLikelihood(data, prior, self._round)
        if self._pilot is not None:
            return self._finish(self._led(likelihood, self._pilot.isotropic))
        short, long = 4 * places.spacing, max(places.extent / 3, 8 * places.spacing)
        _, shared, own, beta = self.unrelated.parameters
        variance = max(shared + own, data.spare_variance)
        guess, starts = self.unrelated.point.mode.eta, []
        for reach, share in (np.sqrt(short * long), 0.8), (short, 0.9), (long, 0.3):
            parameters = Parameters(
                np.log([reach]), share * variance, (1 - share) * variance, beta
            )
            if (start := likelihood.start(parameters, guess)) is not None:
                starts.append(start)
                guess = start.mode.eta
        best = likelihood.climb(first := highest(starts), _ROUGHLY)
        if 2 * (best.logll - self.unrelated.logll) < NOISE:
            # The field may have shrunk to noise, and a longer one may do better.
            rival = likelihood.climb(starts[0 if first is starts[-1] else -1], _ROUGHLY)
            best = rival if rival.logll > best.logll + _ROUGHLY else best
        return self._finish(self._with_best_smoothness(best))

    @cached_property
    def anisotropic(self) -> LatentFieldFit:
        nested = self.isotropic.latent
        likelihood = replace(likelihood_of(nested), limits=self._shaped)
        if (pilot := self._pilot) is not None:
            leader = pilot.anisotropic
            is_clear = leader.logll - pilot.isotropic.logll > CLEAR_SHAPE
            if is_clear or leader.smoothness != self.isotropic.smoothness:
                best = self._led(likelihood.suited_to(leader.shape), leader)
            elif self._peaks:
                best = self._led(likelihood, leader)
            else:  # its ellipse is mostly noise, and the circle's mode is known
                circle = highest([self._stretched(likelihood, np.zeros(2))])
                best = likelihood.climb(circle, _ROUGHLY)
                best = self._with_best_smoothness(best, leader.latent)
            best = self._in_own_ellipse(best)
        else:
            best = self._in_own_ellipse(self._best_ellipse(likelihood))
            best = self._with_best_smoothness(best)
        fit = self._finish(best)
        if fit.logll >= nested.logll:
            return fit
        # The peak was an error of the approximation.
        circle = highest([self._stretched(likelihood, np.zeros(2))])
        return self._show(LatentFit(likelihood, circle, nested.converged))

    def _stretched(
        self, likelihood: MaternLikelihood, shape: np.ndarray
    ) -> LaplacePoint | None:
        """The isotropic fit, given this shape."""
        point = self.isotropic.latent.point
        return likelihood(
            np.insert(point.values, LATENT_SHAPE.start, shape), point.mode.eta
        )

    def _best_ellipse(self, likelihood: MaternLikelihood) -> LatentFit:
        circle = highest([self._stretched(likelihood, np.zeros(2))])
        best = likelihood.climb(circle, _ROUGHLY)
        if best.logll - circle.logll < _HOPELESS:
            # A thin ellipse can fall between rows of places, with a peak of its own.
            a, b = best.point.values[LATENT_SHAPE]
            turns = np.arctan2(b, a) + np.arange(1, 4) * np.pi / 2
            shapes = 1.5 * np.column_stack([np.cos(turns), np.sin(turns)])
            found = (self._stretched(likelihood, shape) for shape in shapes)
            probes = [probe for probe in found if probe is not None]
            if probes and highest(probes).logll > circle.logll - _HOPELESS:
                rival = likelihood.climb(highest(probes), _ROUGHLY)
                best = rival if rival.logll > best.logll + 5 * _ROUGHLY else best
        return best

    def stretched_up_to(self, shape: np.ndarray) -> LatentFieldFit:
        """The best fit whose shape lies between a circle and this one."""
        nested = self.isotropic.latent
        low, high = self._shaped.low.copy(), self._shaped.high.copy()
        low[LATENT_SHAPE], high[LATENT_SHAPE] = np.sort([0 * shape, shape], axis=0)
        across = np.array([-shape[1], shape[0]]) / np.hypot(*shape)
        limits = replace(self._shaped, low=low, high=high, across=across)
        likelihood = replace(likelihood_of(nested), limits=limits)
        if self._pilot is not None:
            leader = self._pilot.stretched_up_to(shape)
            return self._finish(self._led(likelihood, leader))
        start = highest([self._stretched(likelihood, shape / 2)])
        best = self._with_best_smoothness(likelihood.climb(start, _ROUGHLY))
        return self._finish(best)

    @cached_property
    def _pilot(self) -> "LatentField | None":
        """The model on patches of a large map, where the search for a peak is cheap."""
        if len(self.conditioning) <= MANY_PLACES:
            return None
        n = len(self.conditioning)
        count, spread = round(_IN_PATCHES * n / _PATCH), round(_SPREAD * n)
        places, rows = self.conditioning.patches(count, _PATCH, spread)
        trend = self.data.trend(self.unrelated.point.values)
        counts = replace(self.data.counts, offset=trend).take(rows)
        if abs(counts.extremes.sum()) == len(rows):
            return None
        smoothness = None if len(self.choices) > 1 else self.choices[0]
        pilot = LatentField(
            places, counts, np.ones((len(rows), 1)), smoothness, _ROUGHLY
        )
        gain = pilot.isotropic.logll - pilot.unrelated.logll
        return pilot if gain > CLEAR_FIELD else None

    def _led(self, likelihood: MaternLikelihood, leader: LatentFieldFit) -> LatentFit:
        """The climb from a known peak, or else from this fit of the pilot."""
        guide, (smoothness, values, eta) = leader.latent, self._lead(leader)
        if not leader.is_round:
            assert self._pilot is not None
            led, found = self._lead(self._pilot.isotropic), self.isotropic
            # The lead errs as it did in a circle, if like is compared with like.
            if led.smoothness in (smoothness, found.smoothness):
                error = found.latent.point.values - led.values
                values = values + np.insert(error, LATENT_SHAPE.start, [0, 0])
                eta = eta + found.latent.point.mode.eta - led.eta
            if led.smoothness == smoothness:
                smoothness = found.smoothness
        if smoothness != leader.smoothness:
            guide = next(_in_turn(guide, (smoothness,)), guide)
        likelihood = likelihood.with_smoothness(smoothness)
        start = highest([likelihood(likelihood.limits.clip(values), eta)])
        return self._with_best_smoothness(likelihood.climb(start, _ROUGHLY), guide)

    def _lead(self, leader: LatentFieldFit) -> _Start:
        if self._peaks:
            return self._peaks[not leader.is_round].start(self.data, self.conditioning)
        near = self.unrelated.point
        values = np.r_[_of_field(leader.latent), self.data.slopes(near.values)]
        return _Start(leader.smoothness, values, near.mode.eta)

    def _in_own_ellipse(self, fit: LatentFit) -> LatentFit:
        """Choose neighbours in the ellipse and climb again, until the two agree."""
        for _ in range(_MOST_ROUNDS):
            likelihood = likelihood_of(fit).suited_to(fit.point.values[LATENT_SHAPE])
            if likelihood is fit.likelihood:
                break
            if (start := likelihood(fit.point.values, fit.point.mode.eta)) is None:
                break
            fit = likelihood.climb(start, _ROUGHLY)
        return fit

    def peaks(self) -> tuple[Peak, ...]:
        """None of a faint field, whose peaks may be chance."""
        if self._pilot is None:
            return ()
        return Peak.of(self.isotropic), Peak.of(self.anisotropic)

    def estimate(self, shaped: bool) -> LatentFieldFit:
        """The fit to report, with an ellipse or with a circle."""
        return self.anisotropic if shaped else self.isotropic

    def rivals(self, fit: LatentFieldFit, drop: float) -> Iterator[LatentFieldFit]:
        """The fits at other smoothnesses that are no more than ``drop`` below it."""
        for side in sides_of(fit.smoothness, self.choices):
            for rival in _in_turn(fit.latent, side):
                if rival.logll < fit.logll - drop:
                    break
                yield LatentFieldFit(rival, smoothness_chosen=False)

    def _with_best_smoothness(
        self, first: LatentFit, leader: LatentFit | None = None
    ) -> LatentFit:
        """Try the next smoothness for as long as that is better."""
        best = first
        for side in sides_of(likelihood_of(first).prior.smoothness, self.choices):
            rivals = _guided(first, leader, side) if leader else _in_turn(first, side)
            for rival in rivals:
                if rival.logll <= best.logll + _ROUGHLY:
                    break
                best = rival
            if best is not first:
                break
        return best

    def _finish(self, fit: LatentFit) -> LatentFieldFit:
        top = fit.likelihood.climb(fit.point, self._tolerance, earlier=fit)
        fit.likelihood.prior.pattern.spares.release()
        return self._show(top)

    def _show(self, fit: LatentFit) -> LatentFieldFit:
        return LatentFieldFit(fit, smoothness_chosen=len(self.choices) > 1)

    @cached_property
    def unrelated(self) -> LatentFit:
        """The fit in which nothing links different places."""
        return fit_unrelated(self.data, self.conditioning.place)

    def finds_field(self, anisotropic: bool = True) -> bool:
        """Whether different places are related at all. If not, a fit means nothing."""
        level = self.unrelated.logll
        if 2 * (self.isotropic.logll - level) > NOISE:
            return True
        return anisotropic and 2 * (self.anisotropic.logll - level) > THIN_NOISE


def _of_field(fit: LatentFit) -> np.ndarray:
    """Its values, without the slopes."""
    return fit.point.values[: len(fit.point.values) - fit.data.k]


def _guided(
    fit: LatentFit, guide: LatentFit, smoothnesses: tuple[float, ...]
) -> Iterator[LatentFit]:
    """As ``_in_turn``, for as long as a pilot's fit does not rule them out."""
    least = guide.logll - _CLOSE
    for smoothness, rival in zip(smoothnesses, _in_turn(guide, smoothnesses)):
        if rival.logll < least:
            return
        likelihood = likelihood_of(fit).with_smoothness(smoothness)
        change = np.r_[_of_field(rival) - _of_field(guide), np.zeros(fit.data.k)]
        values = likelihood.limits.clip(fit.point.values + change)
        if (start := likelihood(values, fit.point.mode.eta)) is None:
            return
        fit, guide = likelihood.climb(start, _ROUGHLY, to_beat=fit.logll), rival
        yield fit


def _in_turn(fit: LatentFit, smoothnesses: tuple[float, ...]) -> Iterator[LatentFit]:
    """A fit at each smoothness, climbed from the one before, until one has no mode."""
    for smoothness in smoothnesses:
        likelihood = likelihood_of(fit).with_smoothness(smoothness)
        if (start := likelihood(fit.point.values, fit.point.mode.eta)) is None:
            return
        yield (fit := likelihood.climb(start, _ROUGHLY))
