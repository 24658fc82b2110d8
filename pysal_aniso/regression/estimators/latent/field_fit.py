"""A fitted latent Matern field: its parameters, their errors, and new places."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from pysal_aniso.regression.estimators.field.conditionals import (
    NUGGET,
    SMOOTHNESS,
    Conditionals,
    by_chunks,
    conditionals,
)
from pysal_aniso.regression.estimators.field.conditioning import (
    Conditioning,
    offsets_from,
)
from pysal_aniso.regression.estimators.field.correlation import (
    spline_table,
    stretch_slopes,
)
from pysal_aniso.regression.estimators.field.estimator import Ellipse
from pysal_aniso.regression.estimators.field.intervals import Profile, directions
from pysal_aniso.regression.estimators.field.likelihood import Scores, metric_of
from pysal_aniso.regression.estimators.field.scoring import LARGEST_RATIO, Bounds

from .extra_zeros import ExtraZeros
from .optimiser import MANY_PLACES, LatentFit, LatentLikelihood, Limits
from .vecchia import JITTER, MaternPrior, Neighbourhoods, as_matrix, filter_rows

LATENT_SHAPE = slice(1, 3)  # a and b follow the log range
WORKING_NEIGHBOURS = 30  # a noisy response needs more than the field does


@dataclass(frozen=True, eq=False)
class ShapeLimits(Limits):
    """The ratio has its limit too. A profile holds the ratio or the axis."""

    size: float | None = None  # holds the log ratio
    across: np.ndarray | None = None  # holds the shape at right angles to this

    def clip(self, values: np.ndarray) -> np.ndarray:
        values, size = super().clip(values), np.hypot(*values[LATENT_SHAPE])
        if size:
            values[LATENT_SHAPE] *= (
                self.size or min(size, np.log(LARGEST_RATIO))
            ) / size
        return values

    def reached(self, values: np.ndarray) -> np.ndarray:
        found = super().reached(values)
        found[LATENT_SHAPE] = (
            np.hypot(*values[LATENT_SHAPE]) >= np.log(LARGEST_RATIO) - 1e-9
        )
        return found

    def normals(self, values: np.ndarray) -> list[np.ndarray]:
        normals, plane = super().normals(values), np.eye(len(values))[LATENT_SHAPE]
        if self.size or self.reached(values)[LATENT_SHAPE].any():
            outwards = values[LATENT_SHAPE] @ plane / np.hypot(*values[LATENT_SHAPE])
            normals += [outwards, -outwards] if self.size else [outwards]
        if self.across is not None:
            normals += [self.across @ plane, -self.across @ plane]
        return normals


class MaternLikelihood(LatentLikelihood):
    """With what ``FieldLikelihood`` says of the map."""

    prior: MaternPrior

    @property
    def n(self) -> int:
        return self.data.n

    @property
    def conditioning(self) -> Conditioning:
        return self.prior.neighbourhoods.conditioning

    @property
    def is_large(self) -> bool:
        return len(self.conditioning) > MANY_PLACES

    def with_smoothness(self, smoothness: float) -> "MaternLikelihood":
        return replace(self, prior=self.prior._replace(smoothness=smoothness))

    def suited_to(self, shape: np.ndarray) -> "MaternLikelihood":
        """With neighbours that serve a field of this shape; itself if its own do."""
        conditioning = self.conditioning.suited_to(shape)
        if conditioning is self.conditioning:
            return self
        prior = self.prior._replace(neighbourhoods=Neighbourhoods(conditioning))
        return replace(self, prior=prior)


def likelihood_of(fit: LatentFit) -> MaternLikelihood:
    return cast(MaternLikelihood, fit.likelihood)


class LatentFieldFit(Ellipse):
    """It has the members of ``FieldFit`` that a model shows."""

    def __init__(self, latent: LatentFit, smoothness_chosen: bool) -> None:
        self.latent, self.likelihood = latent, likelihood_of(latent)
        self.logll, self.converged = latent.logll, latent.converged
        self.structure, self.sig2, self.nugget, self.beta = latent.parameters
        if not latent.data.counts.is_binary:
            self.nugget += JITTER * self.sig2
        self.smoothness = self.likelihood.prior.smoothness
        self.smoothness_chosen = smoothness_chosen

    @property
    def is_round(self) -> bool:
        return len(self.structure) == 1

    @property
    def shape(self) -> np.ndarray:
        return np.zeros(2) if self.is_round else self.structure[LATENT_SHAPE]

    @property
    def range(self) -> float:
        """The longest range."""
        return float(np.exp(self.structure[0]) * np.sqrt(self.ratio))

    @property
    def bounds_reached(self) -> list[str]:
        """Of the range and the ratio, and the lower one of the nugget."""
        theta = np.insert(self.structure, NUGGET, 1)
        reached = list(Bounds.of(self.likelihood.conditioning).reached(theta))
        if not self.latent.parameters.nugget and not self.latent.data.counts.is_binary:
            reached.append("least nugget")
        return reached

    @cached_property
    def scores(self) -> Scores:
        """Those of the working response, as if it were Gaussian."""
        latent, places = self.latent, self.likelihood.conditioning
        places = places.with_neighbours(
            max(WORKING_NEIGHBOURS, places.neighbours.shape[1])
        )
        weight = 1 / (self.nugget + latent.working_noise)
        residual = latent.working_response - latent.data.x @ self.beta
        total = np.bincount(places.place, weight)
        mean = np.bincount(places.place, weight * residual) / total
        data = np.column_stack([mean / np.sqrt(self.sig2), 1 / (self.sig2 * total)])
        metric = metric_of(np.insert(self.structure, NUGGET, 1))
        model = metric, 1.0, spline_table(self.smoothness), SMOOTHNESS

        def condition(rows: slice) -> Conditionals:
            near, offsets = places.neighbours[rows], places.offsets[rows]
            return conditionals(data[rows], data, near, offsets, *model)

        *by_place, between = zip(*by_chunks(condition, len(data)))
        _, spread_slopes, (innovations,), slopes = (
            np.concatenate(part, axis=-1) for part in by_place
        )
        scores = innovations * slopes[:, 0] - spread_slopes
        scores = np.vstack([scores, (innovations**2 - 1) / 2])
        information = block_diag(np.sum(between, axis=0), len(data) / 2)
        information[-1, :-1] = information[:-1, -1] = spread_slopes.sum(axis=1)
        turn = block_diag(np.eye(2), stretch_slopes(self.shape), 1)
        return Scores(scores.T @ turn, turn @ information @ turn)

    @cached_property
    def shape_spread(self) -> np.ndarray:
        """The covariance of a and b, from the observed information.

        They are nearly orthogonal to the rest. So on a large map, the average
        information serves for that.
        """
        latent = self.latent
        if not self.likelihood.is_large:
            return latent.covariance[LATENT_SHAPE, LATENT_SHAPE]
        return latent.covariance_for(np.r_[LATENT_SHAPE])[LATENT_SHAPE, LATENT_SHAPE]

    @cached_property
    def extra_zeros(self) -> ExtraZeros:
        return ExtraZeros(self.latent)

    def covariance(self, anisotropic: bool) -> np.ndarray:
        """Of beta, range, sig2 and nugget, and perhaps of ratio and axis.

        A parameter on a limit is taken as known, and has NaN.
        """
        data, size = self.latent.data, np.hypot(*self.shape)
        inner = self.latent.covariance
        slopes = np.zeros((5 if anisotropic else 3, len(inner)))
        slopes[0, 0], slopes[1, data.at_sig2] = self.range, self.sig2
        slopes[2, data.at_nugget] = self.nugget + data.noise
        if anisotropic and size:
            along, across = directions(np.arctan2(*self.shape[::-1]))
            slopes[0, LATENT_SHAPE] = self.range * along / 2
            slopes[3, LATENT_SHAPE] = self.ratio * along
            slopes[4, LATENT_SHAPE] = np.degrees(across / size) / 2
        matrix = self.extra_zeros.covariance_with(slopes)
        if not inner[0, 0]:
            matrix[data.k] = matrix[:, data.k] = np.nan
        return matrix

    def kriging_weights(
        self, points: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The field at ``cartesian`` points, as weights on the places and a spread."""
        places = self.likelihood.conditioning
        ranks = range(1, min(2 * places.neighbour_count, len(places)) + 1)
        tree = KDTree(places.for_search(self.shape))
        near = tree.query(places.for_search(self.shape, points), ranks)[1]
        offsets = offsets_from(points, places.points[near], places.radius)
        rows = filter_rows(near, offsets, self.structure, self.smoothness)[0]
        weights = as_matrix(near, -rows[:, :-1] / rows[:, -1:], len(places))
        return weights, 1 / rows[:, -1]


class LatentProfile(Profile):
    """Laplace's profile, widened as the working response's robust variance asks."""

    def __init__(self, fit: Any, alpha: float) -> None:
        super().__init__(fit, alpha)
        self.latent: LatentFit = fit.latent
        self._inside: np.ndarray | None = None  # the last peak at an accepted ratio
        if self.latent.data.n > 5000:  # each point of the profile costs seconds
            self.quadratic = 0.1
        self.excess = np.nan_to_num(self.excess, nan=1.0)
        ways = directions(np.arctan2(*fit.shape[::-1]))
        variances = np.diag(ways @ fit.shape_spread @ ways.T)
        if (variances > 0).all():
            self.errors = self.excess * np.sqrt(variances)

    def _hidden(self) -> float:
        return 0.0  # the residuals of counts are never normal

    def _root(self, shape: np.ndarray, bounds: Bounds) -> float:
        likelihood, point = likelihood_of(self.latent), self.latent.point
        held: dict[str, Any] = {"size": bounds.size, "across": bounds.across}
        limits = replace(likelihood.limits, **held)
        likelihood = replace(likelihood.suited_to(shape), limits=limits)
        values = point.values.copy()
        values[LATENT_SHAPE] = shape
        starts, roots = [values], []
        if bounds.size and self._inside is not None:
            # A thin ellipse has several peaks, so a rejection gets a second start.
            starts.append(limits.clip(self._inside))
        for values in starts:
            if (start := likelihood(values, point.mode.eta)) is None:
                return 0.0  # no evidence, so the interval goes on
            top = likelihood.climb(start, 5e-3)
            roots.append(float(np.sqrt(2 * max(point.logll - top.logll, 0))))
            if roots[-1] < self.z * self.excess[0]:
                self._inside = top.point.values if bounds.size else self._inside
                break
        return min(roots)
