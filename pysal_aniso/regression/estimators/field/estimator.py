"""The isotropic and the anisotropic fit of a field, and the score between them."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso.regression.inference.covariance import invert_definite

from .conditionals import NUGGET, RANGE, SMOOTHNESS, A, B
from .conditioning import Conditioning
from .filters import filter_weights
from .likelihood import SHAPE, FieldLikelihood, FieldPoint, Scores, shape_of
from .scoring import Bounds, maximise

SMOOTHNESSES = 0.5, 1.0, 1.5, 2.5
# Likelihood ratios against independence that noise seldom reaches. The anisotropic fit
# needs more than chi-squared suggests, as it may pick the best of many thin ellipses.
NOISE, THIN_NOISE = 6.0, 20.0
_ROUGHLY = 0.02  # of log-likelihood: enough to compare two smoothnesses
_HOPELESS = 200.0  # a start this far below the isotropic fit is not climbed
_MOST_ROUNDS = 4  # of choosing neighbours, which need not settle
_MANY_PLACES, _LARGE_MAP = 2000, 50_000
PILOT_PLACES = 5000  # a map with four times as many is searched on about so many first
# In the log-likelihood of the pilot's own places: the least gains that show a field and
# a shape, and how near the best a smoothness must be to be tried on the whole map.
CLEAR_FIELD, CLEAR_SHAPE, _CLOSE = 50.0, 5.0, 10.0
_height = attrgetter("logll")


class ShapeScore(NamedTuple):
    """The score for (a, b), with every other parameter projected out."""

    variance: np.ndarray  # robust: the sum of the places' outer products
    information: np.ndarray  # expected
    by_place: np.ndarray


class Ellipse:
    """What follows from a fit's shape (a, b) and from its places' scores."""

    @property
    def shape(self) -> np.ndarray:
        raise NotImplementedError

    @cached_property
    def scores(self) -> Scores:
        raise NotImplementedError

    @property
    def ratio(self) -> float:
        return float(np.exp(np.hypot(*self.shape)))

    @property
    def axis(self) -> float:
        """Degrees of the longest range; NaN for a circle."""
        a, b = self.shape
        return float(np.degrees(np.arctan2(b, a)) / 2 + 90) % 180 if a or b else np.nan

    @cached_property
    def shape_score(self) -> ShapeScore:
        by_place, information = self.scores
        others = np.delete(np.arange(len(information)), [A, B])
        sizes = np.sqrt(np.diag(information)[others]) + 1e-150
        scaled = information[np.ix_(others, others)] / np.outer(sizes, sizes)
        across = information[others, SHAPE] / sizes[:, None]
        slopes = np.linalg.pinv(scaled, 1e-11, hermitian=True) @ across
        own = by_place[:, SHAPE] - by_place[:, others] / sizes @ slopes
        left = information[SHAPE, SHAPE] - across.T @ slopes
        if np.linalg.eigvalsh(left)[0] <= 1e-9 * np.trace(information[SHAPE, SHAPE]):
            own, left = own * np.nan, left * np.nan
        return ShapeScore(own.T @ own, left, own)

    @property
    def shape_covariance(self) -> np.ndarray:
        """The sandwich, or NaN if the map cannot show a shape."""
        bread = invert_definite(self.shape_score.information)
        return bread @ self.shape_score.variance @ bread


@dataclass(frozen=True, eq=False)
class FieldFit(Ellipse):
    """A maximum of the likelihood, or of the restricted one."""

    likelihood: FieldLikelihood
    point: FieldPoint
    converged: bool
    smoothness_chosen: bool

    @property
    def logll(self) -> float:
        return float(self.point.logll)

    @property
    def smoothness(self) -> float:
        return self.point.smoothness

    @property
    def sig2(self) -> float:
        """The variance of the field, without the nugget."""
        return float(self.point.sig2)

    @property
    def nugget(self) -> float:
        """The variance of each unit's own error."""
        return self.sig2 * float(self.point.theta[NUGGET])

    @property
    def shape(self) -> np.ndarray:
        return shape_of(self.point.theta)

    def inverse_root(self) -> csr_array:
        """The triangle that whitens the means of the places."""
        places, shares = self.likelihood.conditioning, self.likelihood.data[:, -1]
        model = self.point.theta, self.smoothness, 0
        near, unequal = places.neighbours, shares if self.likelihood.repeats else None
        (weights,) = filter_weights(near, places.offsets, *model, unequal)
        # A neighbour that is absent has no weight, and so drops out.
        members = np.column_stack([near.clip(0), np.arange(len(near))]).astype(np.int32)
        starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
        root = csr_array((weights.ravel(), members.ravel(), starts))
        root.eliminate_zeros()
        return root

    @cached_property
    def given_other_places(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each place's residual given all others, and its precision."""
        root = self.inverse_root()
        means = self.likelihood.data[:, :-1] @ np.append(-self.point.shift, 1)
        diagonal = np.bincount(root.indices, root.data**2)
        return means - root.T @ (root @ means) / diagonal, diagonal / self.sig2

    @property
    def range(self) -> float:
        """The longest range."""
        return float(np.exp(self.point.theta[RANGE]) * np.sqrt(self.ratio))

    @property
    def beta(self) -> np.ndarray:
        likelihood = self.likelihood
        return likelihood.from_basis @ (likelihood.least_squares + self.point.shift)

    @property
    def beta_covariance(self) -> np.ndarray:
        back = self.likelihood.from_basis
        return self.sig2 * back @ np.linalg.solve(self.point.gram, back.T)

    @property
    def bounds_reached(self) -> list[str]:
        return list(Bounds.of(self.likelihood.conditioning).reached(self.point.theta))

    @cached_property
    def scores(self) -> Scores:
        """A smoothness that was chosen counts as estimated."""
        return self.likelihood.scores(self.point, SMOOTHNESS + self.smoothness_chosen)


def sides_of(smoothness: float, choices: tuple[float, ...]) -> list[tuple[float, ...]]:
    """The rougher choices and the smoother ones, each with the nearest first."""
    at = choices.index(smoothness)
    return [choices[:at][::-1], choices[at + 1 :]]


class FieldEstimator:
    """Fits on demand. ``x`` has full rank, and holds the constant if there is one.

    ``tolerance`` is the log-likelihood that a fit may leave unclaimed. ``isotropic``
    and ``anisotropic`` are by maximum likelihood, and ``estimate`` follows ``reml``.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        y: np.ndarray,
        x: np.ndarray,
        smoothness: float | None = None,
        tolerance: float = 1e-4,
        reml: bool = False,
    ) -> None:
        self.conditioning, self.reml = conditioning, reml
        self._restricted: dict[bool, FieldFit] = {}
        self.likelihood = FieldLikelihood(conditioning, y, x)
        self._choices = SMOOTHNESSES if smoothness is None else (float(smoothness),)
        self._bounds, is_large = Bounds.of(conditioning), len(conditioning) > _LARGE_MAP
        self._tolerance = max(tolerance, 1e-4) if is_large else tolerance

    @cached_property
    def isotropic(self) -> FieldFit:
        if self._pilot is not None:
            lead = self._pilot.isotropic.point
            return self._fit(
                self.likelihood, self.likelihood(lead.theta, lead.smoothness)
            )
        places = self.conditioning
        short, long = 3 * places.spacing, max(places.extent / 3, 6 * places.spacing)
        starts = (short, 0.3), (np.sqrt(short * long), 0.2), (long, 0.1), (long, 3.0)
        smoothness = self._choices[len(self._choices) > 1]
        points = (
            self.likelihood(np.array([np.log(reach), noise]), smoothness)
            for reach, noise in starts
        )
        return self._fit(self.likelihood, max(points, key=_height))

    @cached_property
    def anisotropic(self) -> FieldFit:
        if self._pilot is None:
            best = self._best_ellipse(self._circle)
        else:
            best = self._climb(self.likelihood, self._led(self._pilot), _ROUGHLY)[0]
        likelihood = self.likelihood
        if len(likelihood.conditioning) > _MANY_PLACES:  # spare the fit in a circle
            likelihood = likelihood.suited_to(best.theta[SHAPE])
            if likelihood is not self.likelihood:
                best = likelihood(best.theta, best.smoothness)
        fit = self._fit_in_own_ellipse(likelihood, best)
        if fit.likelihood is self.likelihood or fit.logll >= self.isotropic.logll:
            return fit
        # The peak was an error of the approximation, and a circle does as well.
        return replace(self.isotropic, point=self._circle)

    @cached_property
    def _circle(self) -> FieldPoint:
        """The isotropic fit, with the slopes by a and b."""
        nested = self.isotropic.point
        return self.likelihood(np.append(nested.theta, [0, 0]), nested.smoothness)

    def _led(self, pilot: "FieldEstimator") -> FieldPoint:
        """The start of the anisotropic fit: the pilot's ellipse, if that is clear."""
        lead, gain = pilot.anisotropic, pilot.anisotropic.logll - pilot.isotropic.logll
        if gain < CLEAR_SHAPE * pilot.likelihood.thinning:
            return self._circle
        point = self.likelihood(lead.point.theta, lead.smoothness)
        return point if point.logll > self.isotropic.logll else self._circle

    def _best_ellipse(self, start: FieldPoint) -> FieldPoint:
        """Roughly, from the isotropic fit."""
        nested = self.isotropic.point
        best = self._climb(self.likelihood, start, _ROUGHLY)[0]
        # A thin ellipse can fall between rows of places, and have a peak of its own.
        a, b = best.theta[SHAPE]
        turns = np.arctan2(b, a) + np.arange(1, 8) * np.pi / 4
        probes = (
            self.likelihood(np.append(nested.theta, shape), nested.smoothness)
            for shape in 1.5 * np.column_stack([np.cos(turns), np.sin(turns)])
        )
        for probe in sorted(probes, key=_height)[-2:]:
            if probe.logll > start.logll - _HOPELESS:
                rival = self._climb(self.likelihood, probe, _ROUGHLY)[0]
                best = rival if rival.logll > best.logll + 5 * _ROUGHLY else best
        return best

    @cached_property
    def _pilot(self) -> "FieldEstimator | None":
        """On a share of a large map's places, where the search for a peak is cheap.

        A panel's pooled likelihood has none.
        """
        thinning = min(len(self.conditioning) // PILOT_PLACES, 16)
        if thinning < 4 or not isinstance(self.likelihood, FieldLikelihood):
            return None
        pilot = copy(self)
        pilot.likelihood = self.likelihood.thinned(thinning)
        pilot._pilot, pilot._tolerance = None, _ROUGHLY  # noqa: SLF001
        gain = pilot.isotropic.logll - pilot._unrelated  # noqa: SLF001
        return pilot if gain > CLEAR_FIELD * thinning else None

    def _plausible(self, start: FieldPoint) -> tuple[float, ...]:
        """The smoothnesses that a pilot does not rule out, and that of the start."""
        if (pilot := self._pilot) is None:
            return self._choices
        lead = pilot.anisotropic if len(start.theta) > A else pilot.isotropic
        close = pilot.rivals(lead, _CLOSE * pilot.likelihood.thinning)
        found = [start.smoothness, *(fit.smoothness for fit in (lead, *close))]
        return tuple(s for s in self._choices if min(found) <= s <= max(found))

    def estimate(self, shaped: bool) -> FieldFit:
        """The fit to report, with an ellipse or with a circle."""
        fit = self.anisotropic if shaped else self.isotropic
        if not self.reml:
            return fit
        if shaped not in self._restricted:
            likelihood = fit.likelihood.restricted()
            start = likelihood(fit.point.theta, fit.smoothness)
            self._restricted[shaped] = self._fit_in_own_ellipse(likelihood, start)
        return self._restricted[shaped]

    def rivals(self, fit: FieldFit, drop: float) -> Iterator[FieldFit]:
        """The fits at other smoothnesses that are no more than ``drop`` below it."""
        for side in sides_of(fit.smoothness, self._choices):
            point = fit.point
            for smoothness in side:
                start = fit.likelihood(point.theta, smoothness)
                point, converged = self._climb(fit.likelihood, start, _ROUGHLY)
                if point.logll < fit.logll - drop:
                    break
                yield FieldFit(fit.likelihood, point, converged, False)

    def _fit_in_own_ellipse(
        self, likelihood: FieldLikelihood, start: FieldPoint
    ) -> FieldFit:
        """Choose neighbours in the ellipse and fit again, until the two agree."""
        fit = self._fit(likelihood, start)
        for _ in range(_MOST_ROUNDS):
            likelihood = fit.likelihood.suited_to(fit.shape)
            if likelihood is fit.likelihood:
                break
            fit = self._fit(likelihood, likelihood(fit.point.theta, fit.smoothness))
        return fit

    @cached_property
    def _unrelated(self) -> float:
        """The log-likelihood if nothing links different places."""
        reach = self._bounds.low[RANGE] - 20
        low, high = (np.array([reach, end[NUGGET]]) for end in self._bounds[:2])
        start = self.likelihood(np.array([reach, 1.0]), self.isotropic.smoothness)
        return maximise(self.likelihood, start, Bounds(low, high), _ROUGHLY)[0].logll

    def finds_field(self, anisotropic: bool = True) -> bool:
        """Whether different places are related at all. If not, a fit means nothing."""
        if self._pilot is not None:  # only a clear field has one
            return True
        if 2 * (self.isotropic.logll - self._unrelated) > NOISE:
            return True
        return (
            anisotropic and 2 * (self.anisotropic.logll - self._unrelated) > THIN_NOISE
        )

    def _climb(
        self, likelihood: FieldLikelihood, start: FieldPoint, tolerance: float
    ) -> tuple[FieldPoint, bool]:
        return maximise(likelihood, start, self._bounds, tolerance)

    def _fit(self, likelihood: FieldLikelihood, start: FieldPoint) -> FieldFit:
        """Climb, then try the next smoothness for as long as that is better."""
        choices, roughly = self._plausible(start), max(_ROUGHLY, self._tolerance)
        best = self._climb(likelihood, start, roughly)[0]
        for side in sides_of(start.smoothness, choices):
            for smoothness in side:
                other = likelihood(best.theta, smoothness)
                point = self._climb(likelihood, other, roughly)[0]
                if point.logll <= best.logll:
                    break
                best = point
            if best.smoothness != start.smoothness:
                break
        point, converged = self._climb(likelihood, best, self._tolerance)
        return FieldFit(likelihood, point, converged, len(self._choices) > 1)
