"""The decision, on arrays: one p-value from the link test and the field test.

The null is that nothing depends on direction, whether dependence goes by link or by
distance. Each test is wrong where the other's model holds and spacing is uneven, so the
model with the higher likelihood speaks. Along an axis that spacing favours, a result
counts only if it holds per step, per squared distance and in the field alike.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, expit

from pysal_aniso._warnings import Message
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator
from pysal_aniso.regression.estimators.field.intervals import shape_intervals
from pysal_aniso.regression.estimators.ml.optimiser import climb
from pysal_aniso.regression.inference.angles import angle_and_margin
from pysal_aniso.regression.inference.link_moments import LinkMoments, Score
from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.regression.models.error import ErrorLikelihood
from pysal_aniso.regression.processes.autoregression import Error
from pysal_aniso.weights.divisions import Division, Harmonics
from pysal_aniso.weights.terms import Terms

_NEIGHBOURS = 15
_LEAD = 2.0  # of log-likelihood, which pays for the field's further parameters
_DETECTED = 9.63  # the noncentrality at which a test with 2 df has 80% power
_UNEVEN = 0.05  # share of an axis's term that length explains, for spacing to matter


class Survey:
    """What the tests need of a map and its plain weights, for any data."""

    def __init__(self, plain: Terms) -> None:
        assert plain.locations is not None
        self.plain, self.locations = plain, plain.locations
        self.axes = LinkTerms(_harmonics(plain, "cos2 sin2"), np.eye(3)[1:])
        if not self.axes.present.any():
            fact = "The links do not run in enough directions to compare."
            remedy = "Use more neighbours, or check the coordinates."
            raise ValueError(Message(fact, remedy, "few directions"))

    @cached_property
    def sides(self) -> LinkTerms:
        return LinkTerms(_harmonics(self.plain, "cos2 sin2 cos1 sin1"), np.eye(5)[3:])

    @cached_property
    def by_step(self) -> LinkTerms:
        """Under the null every link counts as the weights say."""
        return LinkTerms(self.axes.terms, np.eye(3)[1:], lengths=False)

    @cached_property
    def by_square(self) -> LinkTerms:
        """Under the null a link counts by its inverse square length."""
        links = self.plain.neighbours
        matrix = self.plain.system.pattern.matrix(
            links.matrix.data * self.axes.decay(2)
        )
        decayed = replace(self.plain, neighbours=replace(links, matrix=matrix))
        return LinkTerms(_harmonics(decayed, "cos2 sin2"), np.eye(3)[1:], lengths=False)

    @cached_property
    def process(self) -> Error:
        """An autoregression whose weights may fall with length."""
        values = self.plain.neighbours.matrix.data[:, None]
        values = np.hstack([values, values * self.axes.decay(2)[:, None]])
        terms = self.plain.with_values(Division(["plain", "decayed"]), values)
        return Error([terms.independent()])

    @cached_property
    def conditioning(self) -> Conditioning:
        return Conditioning(self.locations, _NEIGHBOURS)


class Heading(NamedTuple):
    """Degrees anticlockwise from east, and half the width of their 95% interval."""

    angle: float
    margin: float  # NaN where the data set no limit


class Evidence:
    """The tests of one sample. Scores of an axis are in the frame (cos2, sin2).

    ``field`` may be that of the same sample under other weights.
    """

    def __init__(
        self,
        survey: Survey,
        y: np.ndarray,
        x: np.ndarray,
        field: FieldEstimator | None = None,
    ) -> None:
        self.survey, self.y, self.x = survey, y, x
        self.moments = LinkMoments(survey.axes, y, x)
        self.lag = float(expit(self.moments.lag_evidence()))
        self.links = self.moments.score(self.lag)
        self._field, axes = field, survey.axes
        self.shape = Score(np.empty(0), np.empty((0, 0)), np.empty((0, 0)))
        self.by_field, uneven = False, np.zeros(2, bool)
        if axes.places.shape[0] == len(y):  # the periods of a panel are not one field
            self.shape, self.by_field = self._weigh_field()
            spaced = self.by_field & (axes.explained > _UNEVEN)
            uneven = axes.present & (~axes.visible | spaced)
        self.uneven = axes.directions[:, uneven]
        self._even = axes.directions[:, ~uneven if self.by_field else axes.visible]
        self._speaker = self.shape if self.by_field else self.links
        self.side, self._share = self._test_sides()

    @cached_property
    def _data(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.y - self.y.mean()) / self.y.std(), self.moments.regressors()

    @cached_property
    def field(self) -> FieldEstimator:
        return self._field or FieldEstimator(
            self.survey.conditioning, *self._data, tolerance=0.01
        )

    def _weigh_field(self) -> tuple[Score, bool]:
        """The field's score, and whether it fits better than an autoregression."""
        found, rival = (
            self.field.score(),
            ErrorLikelihood(self.survey.process, *self._data),
        )
        height = climb(rival, np.zeros(rival.m), tolerance=1e-3).height
        better = self.field.isotropic.logll > height + _LEAD
        better = better and self.field.finds_field(anisotropic=False)
        # A positive a shortens the range from west to east.
        shape = Score(-found.score, found.variance, found.information)
        return shape, bool(better and np.isfinite(found.statistic))

    def _test_sides(self) -> tuple[Score | None, float]:
        """The test of symmetry, and the share of the 5% that it is given.

        A side shows only where regressors act through a lag. The share depends on the
        isotropic fit alone, so it does not bias the test.
        """
        if not self.x.shape[1] or not np.ptp(self.x, axis=0).any():
            return None, 0.0
        moments = LinkMoments(self.survey.sides, self.y, self.x)
        score = moments.test(lag=1)
        if not len(score.value):
            return None, 0.0
        seen = (moments.instruments**2).sum() / moments.errors.var()
        enough = seen / (seen + 0.1 * (self.survey.axes.contrasts**2).sum())
        return score, 0.02 + 0.48 * enough * self.lag

    @cached_property
    def across_nulls(self) -> np.ndarray:
        """For each uneven axis, z per step, per squared distance and in the field."""
        if not self.uneven.size:
            return np.empty((0, 3))
        nulls = self.survey.by_step, self.survey.by_square
        scores = [LinkMoments(null, self.y, self.x).score(self.lag) for null in nulls]
        return np.transpose([_z(s, self.uneven) for s in (*scores, self.shape)])

    @cached_property
    def _beyond_spacing(self) -> np.ndarray:
        """The z of each uneven axis that all three nulls grant."""
        z = self.across_nulls
        return np.clip(0, z.min(axis=1), z.max(axis=1))

    @cached_property
    def axis_test(self) -> tuple[float, int, float]:
        """The statistic, its degrees of freedom and the p-value."""
        even = self._speaker.along(self._even).statistic if self._even.size else 0.0
        statistic = even + float(self._beyond_spacing @ self._beyond_spacing)
        df = self._even.shape[1] + self.uneven.shape[1]
        return statistic, df, float(chdtrc(df, statistic)) if df else 1.0

    @property
    def p_value(self) -> float:
        """The axis and the side together, by a weighted Sidak correction."""
        parts = [(self.axis_test[2], 1 - self._share)]
        if self.side is not None:
            parts.append((self.side.p_value, self._share))
        return float(min(-np.expm1(np.log1p(-min(p, 1 - 1e-16)) / w) for p, w in parts))

    @property
    def directional(self) -> bool:
        return self.p_value < 0.05

    @cached_property
    def source(self) -> Heading | None:
        """Where influence comes from, if isotropy and symmetry are both rejected."""
        if not self.directional or self.side is None or not self.side.p_value < 0.05:
            return None
        vector, covariance = self.side.estimate()
        return Heading(*angle_and_margin(self._sign * vector, covariance))

    @cached_property
    def axis(self) -> Heading | None:
        if not self.directional:
            return None
        if self.source is not None and not self.axis_test[2] < 0.05:
            return Heading(self.source.angle % 180, self.source.margin)
        if self.by_field:
            fit = self.field.anisotropic
            limits = shape_intervals(fit, self.field.isotropic, 0.05)[1]
            margin = np.abs(limits - fit.axis).max()
            return Heading(fit.axis, margin if margin < 90 else np.nan)
        if self.survey.axes.visible.all():
            vector, covariance = self.links.estimate()
        else:  # the links show which way each axis leans, and no more
            vector = _unit(self.uneven) @ self._beyond_spacing
            vector += _unit(self._even) @ _z(self.links, self._even)
            covariance = np.full((2, 2), np.nan)
        angle, margin = angle_and_margin(self._sign * vector, covariance)
        return Heading(angle / 2, margin / 2)

    @property
    def _sign(self) -> int:
        """Negative dependence is strongest where it is most negative."""
        return -1 if self.moments.is_negative and not self.by_field else 1

    @property
    def detectable(self) -> float:
        """The amplitude of cos2, or the log range ratio, found four times in five."""
        directions = (
            np.eye(2) if self.by_field else _unit(np.hstack([self._even, self.uneven]))
        )
        score = self._speaker
        if not self.axis_test[1]:
            return np.inf
        if self.uneven.size and not self.by_field:
            score = LinkMoments(self.survey.by_step, self.y, self.x).score(self.lag)
        score = score.along(directions)
        covariance = score._replace(slope=score.slope @ directions).estimate()[1]
        return float(np.sqrt(_DETECTED * np.linalg.eigvalsh(covariance)[-1]))


def _z(score: Score, directions: np.ndarray) -> np.ndarray:
    """Each direction's own z; 0 where it has none."""
    value, variance, _ = score.along(directions)
    return np.nan_to_num(value / np.sqrt(np.maximum(np.diag(variance), 1e-300)))


def _unit(directions: np.ndarray) -> np.ndarray:
    return directions / np.linalg.norm(directions, axis=0)


def _harmonics(plain: Terms, names: str) -> Terms:
    """All these terms, even any that the links lack, so that frames agree."""
    assert plain.bearings is not None
    division = Harmonics.of(names.split())
    values = division.basis(np.nan_to_num(plain.bearings))
    values[np.isnan(plain.bearings)] = division.average
    return plain.with_values(division, values * plain.neighbours.matrix.data[:, None])
