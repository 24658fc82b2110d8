"""Climbing Laplace's likelihood within limits, and its curvature at the top."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pysal_aniso.regression.design.families import Predictor
from pysal_aniso.regression.estimators.field.scoring import damped_step, with_secant
from pysal_aniso.regression.inference.covariance import invert_definite

from .laplace import Curvature, LaplacePoint, LatentData, LatentModel, Parameters
from .priors import Prior, Unrelated

LARGEST_SIG2, LARGEST_NUGGET = 1e3, 1e2
PENALTY = 0.5  # of log sig2, where it must be kept from zero
_SMALLEST_SIG2 = 1e-8  # times the noise of the counts
_RADIUS = 2.0
_SHORT = 0.4  # a longer step along a limit may lead to another peak
_LOCAL = 0.03  # over a longer step, the curvature changes
_STEPS = 80
_PATIENCE = 12  # steps, after which the curvature is measured at each
_SECANTS = 4
_HALVINGS = 10  # of a step that leaves the admissible region
MANY_PLACES = 10_000


@dataclass(frozen=True, eq=False)
class Limits:
    """The least and the greatest of each value. Equal ones hold it."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, data: LatentData, low: np.ndarray, high: np.ndarray) -> Self:
        """From those of the structure."""
        least = np.log(_SMALLEST_SIG2 * data.noise), 0
        nugget = 0 if data.counts.is_binary else LARGEST_NUGGET
        most = np.log(LARGEST_SIG2), np.log1p(nugget / data.noise)
        free = np.full(data.k, np.inf)
        return cls(np.r_[low, least, -free], np.r_[high, most, free])

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Within the limits, and on any that is missed by a rounding error."""
        values = np.where(values <= self.low + 1e-9, self.low, values)
        return np.where(values >= self.high - 1e-9, self.high, values)

    def reached(self, values: np.ndarray) -> np.ndarray:
        """Which values are on a limit."""
        return (values <= self.low + 1e-9) | (values >= self.high - 1e-9)

    def normals(self, values: np.ndarray) -> list[np.ndarray]:
        """The directions in which the values may not move."""
        unit = np.eye(len(values))
        return [*-unit[values <= self.low + 1e-9], *unit[values >= self.high - 1e-9]]

    def room(self, values: np.ndarray, step: np.ndarray) -> float:
        """The share of a step that stays within the limits."""
        gaps = np.abs(np.where(step > 0, self.high, self.low) - values)
        crossing = (np.abs(step) > gaps) & (gaps > 1e-9)
        return float(np.min(gaps[crossing] / np.abs(step[crossing]), initial=1))


class Secant(NamedTuple):
    """How far the gradient fell over a step."""

    step: np.ndarray
    fall: np.ndarray

    @classmethod
    def between(cls, start: LaplacePoint, end: LaplacePoint) -> "Secant":
        return cls(end.values - start.values, start.gradient - end.gradient)

    def stands_for(self, free: np.ndarray, errors: np.ndarray) -> int | None:
        """Which of the ``free`` values it shows the curvature in, if any."""
        sizes = np.abs(self.step) / errors
        least = max(0.05, 2 * np.delete(sizes, free).max(initial=0))
        if np.abs(self.step).max() > _LOCAL or sizes[free].max(initial=0) < least:
            return None
        return int(free[sizes[free].argmax()])


@dataclass(frozen=True, eq=False)
class LatentLikelihood:
    """One sample under one kind of field."""

    data: LatentData
    prior: Prior
    limits: Limits
    penalty: float = 0.0  # times log sig2 is added, to keep sig2 from zero
    has_edge: bool = False  # whether some structures within the limits have no field
    is_near_edge: ClassVar[bool] = False  # whether the peak is likely to be

    @property
    def is_large(self) -> bool:
        """Whether each value of the likelihood is dear enough for short cuts."""
        return False

    def __call__(self, values: np.ndarray, guess: np.ndarray) -> LaplacePoint | None:
        """None where there is no model. ``guess`` is of eta, and only saves time."""
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                model = LatentModel(self.data, self.prior, values)
                point = model.point(guess, self.is_large)
        except np.linalg.LinAlgError:
            return None
        return self.with_penalty(point, self.penalty)

    def along(self, origin: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Where a step ends. It may be bent, to follow an edge."""
        return origin + step

    def with_penalty(self, point: LaplacePoint, penalty: float) -> LaplacePoint:
        """Plus so many times log sig2."""
        at, gradient = self.data.at_sig2, point.gradient.copy()
        gradient[at] += penalty
        logll = point.logll + penalty * point.values[at]
        return point._replace(logll=logll, gradient=gradient)

    def start(
        self, parameters: Parameters, guess: np.ndarray | None = None
    ) -> LaplacePoint | None:
        values = self.limits.clip(self.data.pack(parameters))
        return self(values, self.data.glm.eta if guess is None else guess)

    def observed_information(
        self, point: LaplacePoint, free: np.ndarray, last: Secant | None = None
    ) -> np.ndarray:
        """From differences of the gradient in the ``free`` values, else the average.

        The ``last`` step of a climb may stand in for one of those differences.
        """
        average, unit = point.information, np.eye(len(point.values))
        errors = 1 / np.sqrt(1 + np.diag(average).clip(0))
        size = 0.1 if self.is_large else 1e-3  # of those errors
        spared = last.stands_for(free, errors) if last and self.is_large else None
        steps, falls = np.empty((2, len(free), len(unit)))
        for row, at in enumerate(free):
            step = size * errors[at] * unit[at]
            if (secant := last if at == spared else self._probe(point, step)) is None:
                return average
            steps[row], falls[row] = secant
        # What the average misses is taken as zero among the other values.
        missed, others = np.zeros_like(average), steps.copy()
        others[:, free] = 0
        missed[free] = np.linalg.solve(steps[:, free], falls - steps @ average)
        missed[free] -= np.linalg.solve(steps[:, free], others @ missed.T)
        missed[np.ix_(free, free)] /= 2
        return average + missed + missed.T

    def _probe(self, point: LaplacePoint, step: np.ndarray) -> Secant | None:
        """Along this step, or back, or less far, wherever there is a model."""
        for share in 1, -1, 0.01, -0.01:
            values = point.values + share * step
            if (near := self(values, point.guess(values))) is not None:
                return Secant(share * step, point.gradient - near.gradient)
        return None

    def climb(
        self,
        point: LaplacePoint,
        tolerance: float,
        until_limit: int | None = None,
        to_beat: float = -np.inf,
        earlier: "LatentFit | None" = None,
    ) -> "LatentFit":
        """Until a step promises under ``tolerance``, or that value is on a limit.

        It also gives up where the top is plainly below ``to_beat``. ``earlier`` is a
        climb that this one carries on, with what it knew of the curvature.
        """
        limits, radius, k = self.limits, _RADIUS, self.data.k
        recent: list[LaplacePoint] = []
        measured, last = (earlier.bend, earlier.last) if earlier else (None, None)
        is_dear, is_stale = self.prior.pattern.n > MANY_PLACES, False
        # The values in which the curvature is measured.
        structure = np.arange(len(point.values))[: self.data.at_sig2]
        watched = structure if self.is_near_edge else structure[:0]
        for count in range(_STEPS):
            if until_limit is not None and limits.reached(point.values)[until_limit]:
                break
            if count == _PATIENCE:
                free = np.flatnonzero(limits.low < limits.high)
                measured, watched = None, free[: len(free) - k]
            if len(watched) and measured is None:
                measured = self._measured(point, watched)
            curvature = _with_secants(point, recent) if measured is None else measured
            normals = limits.normals(point.values)
            step, gain = damped_step(point.gradient, curvature, normals, _RADIUS)
            # Along the limit on the local variance, the likelihood is all but flat.
            if gain < tolerance or (point.is_held and gain < 1e-2):
                bend = curvature if is_dear else None
                return LatentFit(self, point, True, bend=bend, last=last)
            if point.logll + 3 * gain + 1 < to_beat:
                break
            trial, length = self._step(point, curvature, radius)
            if trial is not None and trial.logll > point.logll:
                # Far from the top, a secant says little about the curvature here.
                recent = [*recent, point] if trial.logll - point.logll < 3 else []
                # On a large map, each measured curvature serves a second step.
                is_stale = is_dear and measured is not None and not is_stale
                last = Secant.between(point, trial)
                measured = with_secant(curvature, *last) if is_stale else None
                point = trial
                radius = min(_RADIUS, max(radius, 2 * length))
            elif length < 1e-6:  # what is left is below the rounding of the likelihood
                return LatentFit(self, point, gain < 1e-2)
            elif is_stale:
                measured, is_stale = None, False
            elif self.has_edge and measured is None:
                # The average information misses how steeply it falls at the edge.
                watched = structure
            else:
                radius = length / 3
                if trial is not None and point.logll - trial.logll < 3:
                    recent.append(trial)
            recent = recent[-_SECANTS:]
        return LatentFit(self, point, False)

    def _step(
        self, point: LaplacePoint, curvature: np.ndarray, radius: float
    ) -> tuple[LaplacePoint | None, float]:
        """Where a step leads, and its length.

        If some values cannot go all the way, the others make the best of that.
        """
        limits, origin = self.limits, point.values
        normals, unit = limits.normals(origin), np.eye(len(origin))

        def given(held: np.ndarray, moves: np.ndarray) -> np.ndarray:
            pull = point.gradient - curvature @ (moves * held)
            barred = [*normals, *unit[held], *-unit[held]]
            return moves * held + damped_step(pull, curvature, barred, radius)[0]

        step = damped_step(point.gradient, curvature, normals, radius)[0]
        allowed = (origin + step).clip(limits.low, limits.high) - origin
        is_cut = np.abs(allowed - step) > 1e-9
        if is_cut.sum() == 1 and np.linalg.norm(step) < _SHORT:
            step = given(is_cut, allowed)
        is_structure = np.arange(len(origin)) < len(origin) + self.data.at_sig2
        for _ in range(_HALVINGS if self.has_edge else 1):
            taken = step * limits.room(origin, step)
            values = limits.clip(self.along(origin, taken))
            if (trial := self(values, point.guess(values))) is not None:
                break
            step = given(is_structure, step / 2)
        return trial, float(np.linalg.norm(taken))

    def _measured(self, point: LaplacePoint, watched: np.ndarray) -> np.ndarray:
        """The observed information about these values, with no negative curvature."""
        information = self.observed_information(point, watched)
        inside = np.ix_(*[~self.limits.reached(point.values)] * 2)
        sizes, ways = np.linalg.eigh(information[inside])
        curvature = np.diag(np.abs(np.diag(information)))
        curvature[inside] = ways * np.abs(sizes) @ ways.T
        return curvature


def fit_unrelated(data: LatentData, place: np.ndarray) -> "LatentFit":
    """Overdispersion, and an effect for each place that units share, but no field."""
    limits = Limits.of(data, np.empty(0), np.empty(0))
    if place.max() + 1 == len(place):  # the nugget is the place's effect
        limits.high[data.at_sig2] = limits.low[data.at_sig2]
    likelihood = LatentLikelihood(data, Unrelated(place), limits)
    half = data.spare_variance / 2
    start = likelihood.start(Parameters(np.empty(0), half, half, data.glm.beta))
    return likelihood.climb(highest([start]), 1e-3)


def highest(points: Iterable[LaplacePoint | None]) -> LaplacePoint:
    """The best of some starts."""
    found = [point for point in points if point is not None]
    if not found:
        raise ValueError(
            "The fit did not converge: the likelihood cannot be evaluated at any start."
            " Look for extreme counts, exposures or regressors."
        )
    return max(found, key=attrgetter("logll"))


def _with_secants(point: LaplacePoint, recent: list[LaplacePoint]) -> np.ndarray:
    """The average information, corrected by how the gradient has lately changed."""
    matrix, path = point.information, [*recent, point]
    for before, after in zip(path, path[1:]):
        matrix = with_secant(matrix, *Secant.between(before, after))
    return matrix


@dataclass(frozen=True, eq=False)
class LatentFit:
    """Where a climb ended."""

    likelihood: LatentLikelihood
    point: LaplacePoint
    converged: bool
    penalised: bool = False  # in finding the point; its logll has no penalty
    bend: np.ndarray | None = None  # on a large map, the climb's last curvature
    last: Secant | None = None  # the step that led to the point

    @property
    def logll(self) -> float:
        return self.point.logll

    @property
    def data(self) -> LatentData:
        return self.likelihood.data

    @cached_property
    def parameters(self) -> Parameters:
        return self.data.unpack(self.point.values)

    def model(self) -> LatentModel:
        return LatentModel(self.data, self.likelihood.prior, self.point.values)

    def gains_from(self, x: np.ndarray, needed: float) -> bool:
        """Whether these regressors, which span its own, add so much log-likelihood."""
        data, own = LatentData(self.data.counts, x), self.likelihood.limits
        free, first = np.full(data.k, np.inf), len(own.low) - self.data.k
        low, high = np.r_[own.low[:first], -free], np.r_[own.high[:first], free]
        limits = replace(own, low=low, high=high)
        likelihood = replace(self.likelihood, data=data, limits=limits)
        slopes = self.data.x @ self.parameters.beta @ data.basis / data.n
        start = likelihood(
            np.r_[self.point.values[:first], slopes], self.point.mode.eta
        )
        goal = self.logll + needed
        return (
            likelihood.climb(highest([start]), needed / 20, to_beat=goal).logll > goal
        )

    def curvature(self) -> Curvature:
        curvature = Curvature(self.model(), self.point.mode.eta)
        curvature.field_variance = self.point.field_variance  # spares an inversion
        return curvature

    @property
    def working_response(self) -> np.ndarray:
        """Net of the offset. It is about Gaussian, with ``working_noise`` added."""
        counts, eta = self.data.counts, self.point.mode.eta
        return eta - counts.offset + (counts.y - counts.mean(eta)) * self.working_noise

    @property
    def working_noise(self) -> np.ndarray:
        """Each unit's extra nugget: one over its weight."""
        return 1 / np.maximum(self.data.counts.weight(self.point.mode.eta), 1e-12)

    @property
    def runs_away(self) -> bool:
        """Whether a variance is at its upper limit."""
        values, high, data = self.point.values, self.likelihood.limits.high, self.data
        top = (values >= high - 1e-9) & (high > 0)
        return bool(top[data.at_sig2] or top[data.at_nugget])

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of ``point.values``. One that is on a limit is taken as known, and has zeros.

        Where the likelihood is too flat for the observed information to be definite,
        the average information stands in. If that fails too, only beta has errors.
        """
        return self.covariance_for(np.arange(len(self.point.values)))

    def covariance_for(self, wanted: np.ndarray) -> np.ndarray:
        """The same, with the information observed in the ``wanted`` values alone."""
        point, size = self.point, len(self.point.values)
        free = np.flatnonzero(~self.likelihood.limits.reached(point.values))
        slopes = np.arange(size - self.data.k, size)
        # About Poisson slopes, the two informations agree on a large map.
        measured = np.intersect1d(free, wanted)
        if self.likelihood.is_large and self.data.counts.family == "poisson":
            measured = np.setdiff1d(measured, slopes)
        observed = self.likelihood.observed_information(point, measured, self.last)
        self.likelihood.prior.pattern.spares.release()
        covariance = np.zeros((size, size))
        for information, kept in (
            (observed, free),
            (point.information, free),
            (point.information, slopes),
        ):
            block = np.ix_(kept, kept)
            if len(kept):
                covariance[block] = invert_definite(information[block])
            if np.isfinite(covariance[block]).all():
                break
        return covariance

    def trend_at(self, x: np.ndarray) -> Predictor:
        """X beta and its variance."""
        basis, first = x @ self.data.from_basis, len(self.covariance) - self.data.k
        variance = (basis @ self.covariance[first:, first:] * basis).sum(axis=1)
        return Predictor(basis @ self.point.values[first:], variance)

    def covariance_with(self, slopes: np.ndarray) -> np.ndarray:
        """Of beta, and then of functions of the values with these rows of slopes.

        One that depends on known values alone has NaN.
        """
        data = self.data
        beta = np.hstack(
            [np.zeros((data.k, slopes.shape[1] - data.k)), data.from_basis]
        )
        rows = np.vstack([beta, slopes])
        matrix = rows @ self.covariance @ rows.T
        known = np.diag(matrix) == 0
        matrix[known] = matrix[:, known] = np.nan
        return matrix
