"""The isotropic and the anisotropic fit of a latent Matern field."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import SMOOTHNESSES
from pysal_aniso.regression.estimators.field.scoring import LARGEST_RATIO, Bounds

from .laplace import LatentData, Parameters
from .optimiser import LatentFit, LatentLikelihood, Limits, highest
from .vecchia import MaternPrior, Neighbourhoods

# The field has no noise of its own, so fewer neighbours screen off the rest.
NEIGHBOURS = 10
SHAPE = slice(1, 3)  # a and b follow the log range
_ROUGHLY = 0.02  # of log-likelihood: enough to compare two smoothnesses


class WorkingFit(NamedTuple):
    """Counts as a Gaussian problem: z = X beta + field + noise of two variances."""

    z: np.ndarray  # the working response, net of the offset
    noise: np.ndarray  # each unit's extra nugget, 1 / w
    range: float
    smoothness: float
    sig2: float
    nugget: float  # overdispersion; 0 for yes/no data
    beta: np.ndarray
    logll: float
    converged: bool


def fit_working(
    conditioning: Conditioning,
    counts: Counts,
    x: np.ndarray,
    smoothness: float | None = 0.5,
) -> WorkingFit:
    """A quick isotropic fit. ``x`` has full rank, and holds any constant."""
    places = copy(conditioning)
    places.neighbours = np.ascontiguousarray(places.neighbours[:, :NEIGHBOURS])
    places.offsets = np.ascontiguousarray(places.offsets[:, :NEIGHBOURS])
    fit = LatentField(places, counts, x, smoothness, _ROUGHLY).isotropic
    structure, sig2, nugget, beta = fit.parameters
    return WorkingFit(
        z=fit.working_response,
        noise=fit.working_noise,
        range=float(np.exp(structure[0])),
        smoothness=prior_of(fit).smoothness,
        sig2=sig2,
        nugget=nugget,
        beta=beta,
        logll=fit.logll,
        converged=fit.converged,
    )


def prior_of(fit: LatentFit) -> MaternPrior:
    return cast(MaternPrior, fit.likelihood.prior)


@dataclass(frozen=True, eq=False)
class ShapeLimits(Limits):
    """The ratio has its limit too. A profile holds the ratio or the axis."""

    size: float | None = None  # holds the log ratio
    across: np.ndarray | None = None  # holds the shape at right angles to this

    def clip(self, values: np.ndarray) -> np.ndarray:
        values, size = super().clip(values), np.hypot(*values[SHAPE])
        if size:
            values[SHAPE] *= (self.size or min(size, np.log(LARGEST_RATIO))) / size
        return values

    def reached(self, values: np.ndarray) -> np.ndarray:
        found = super().reached(values)
        found[SHAPE] = np.hypot(*values[SHAPE]) >= np.log(LARGEST_RATIO) - 1e-9
        return found

    def normals(self, values: np.ndarray) -> list[np.ndarray]:
        normals, plane = super().normals(values), np.eye(len(values))[SHAPE]
        if self.size or self.reached(values)[SHAPE].any():
            outwards = values[SHAPE] @ plane / np.hypot(*values[SHAPE])
            normals += [outwards, -outwards] if self.size else [outwards]
        if self.across is not None:
            normals += [self.across @ plane, -self.across @ plane]
        return normals


class LatentField:
    """Fits on demand. ``tolerance`` is the log-likelihood that may be left."""

    def __init__(
        self,
        conditioning: Conditioning,
        counts: Counts,
        x: np.ndarray,
        smoothness: float | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        self.conditioning, self.data = conditioning, LatentData(counts, x)
        self.neighbourhoods = Neighbourhoods(conditioning)
        self.choices = SMOOTHNESSES if smoothness is None else (float(smoothness),)
        self._tolerance = tolerance
        low, high = (end[:1] for end in Bounds.of(conditioning)[:2])
        self._round = Limits.of(self.data, low, high)
        self._shaped = ShapeLimits.of(
            self.data, np.append(low, [-np.inf] * 2), np.append(high, [np.inf] * 2)
        )

    @cached_property
    def isotropic(self) -> LatentFit:
        places, data = self.conditioning, self.data
        prior = MaternPrior(self.neighbourhoods, self.choices[0])
        likelihood = LatentLikelihood(data, prior, self._round)
        short, long = 4 * places.spacing, max(places.extent / 3, 8 * places.spacing)
        variance, guess, starts = data.spare_variance, None, []
        for reach, share in (np.sqrt(short * long), 0.8), (short, 0.9), (long, 0.5):
            parameters = Parameters(
                np.log([reach]), share * variance, (1 - share) * variance, data.glm.beta
            )
            if (start := likelihood.start(parameters, guess)) is not None:
                starts.append(start)
                guess = start.mode.eta
        return self._with_best_smoothness(likelihood.climb(highest(starts), _ROUGHLY))

    def _with_best_smoothness(self, best: LatentFit) -> LatentFit:
        """Try the next smoothness for as long as that is better, and finish."""
        first = best
        at = self.choices.index(prior_of(best).smoothness)
        for side in self.choices[:at][::-1], self.choices[at + 1 :]:
            for smoothness in side:
                prior = prior_of(best)._replace(smoothness=smoothness)
                likelihood = replace(best.likelihood, prior=prior)
                start = likelihood(best.point.values, best.point.mode.eta)
                if start is None:
                    break
                rival = likelihood.climb(start, _ROUGHLY)
                if rival.logll <= best.logll + _ROUGHLY:
                    break
                best = rival
            if best is not first:
                break
        return best.likelihood.climb(best.point, self._tolerance)
