"""A latent conditional autoregression as an ``Estimator``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import (
    Caution,
    ConvergenceWarning,
    Noted,
    WeakIdentificationWarning,
)
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.families import Counts, Predictor
from pysal_aniso.regression.estimators.field.estimator import NOISE, THIN_NOISE
from pysal_aniso.regression.inference.hypotheses import wald
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.processes.conditional import Conditional
from pysal_aniso.regression.protocols import Estimate
from pysal_aniso.resampling.runner import ReplicationFailed

from .car_prior import CARMatrices, CARPrecision, CARPrior
from .cautions import latent_cautions
from .extra_zeros import ExtraZeros
from .laplace import LatentData, Parameters
from .optimiser import (
    MANY_PLACES,
    PENALTY,
    LatentFit,
    LatentLikelihood,
    Limits,
    highest,
)
from .posterior import Posterior, draw_counts
from .priors import Unrelated

_TOLERANCE, _FOR_REPLICATIONS = 1e-7, 1e-3  # of log-likelihood
_NEAR = 10.0  # how far sig2 may fall without the penalty
_FLAT = 100.0  # a standard error, in widths of the admissible region
_NO_FIELD = Caution(
    WeakIdentificationWarning,
    "Neighbours' rates cannot be told from independent ones, so the spatial"
    " coefficients mean little and there is no direction to test.",
    "The slopes and rates() still hold, and allow for overdispersion.",
    "no field",
)


class _NearEdge(LatentLikelihood):
    """The edge of the admissible region is curved, so straight steps would crawl."""

    prior: CARPrior
    is_near_edge = True

    def along(self, origin: np.ndarray, step: np.ndarray) -> np.ndarray:
        values, own = origin + step, slice(self.data.at_sig2)
        values[own] /= 1 + self.prior.at(origin[own]).overshoot(step[own])
        return values


@dataclass(frozen=True, eq=False)
class _Observed:
    """The covariance of beta and r, and then of sig2 and the nugget."""

    fit: LatentFit
    zeros: ExtraZeros
    matrices: CARMatrices
    name: str = "observed"

    @cached_property
    def with_variances(self) -> np.ndarray:
        fit, data = self.fit, self.fit.data
        variances = fit.parameters.sig2, fit.parameters.nugget + data.noise
        own = np.r_[self.matrices.units, variances * np.array([self.matrices.scale, 1])]
        slopes = np.hstack([np.diag(own), np.zeros((len(own), data.k))])
        with one_blas_thread():
            matrix = self.zeros.covariance_with(slopes)
        # Without a field, the likelihood is flat in r.
        at = data.k + np.arange(len(self.matrices.units))
        if (matrix[at, at] > (_FLAT * self.matrices.units) ** 2).any():
            matrix[at] = matrix[:, at] = np.nan
        return matrix

    @property
    def matrix(self) -> np.ndarray:
        return self.with_variances[:-2, :-2]


class LatentCAREstimator:
    """``Estimator`` and ``CountEstimator`` document the members."""

    methods: tuple[str, ...] = ("lr", "wald", "score")
    weakly_identified = False  # the terms of a CAR have no opposites

    def __init__(
        self,
        design: Design,
        counts: Counts,
        matrices: CARMatrices | None = None,
        tolerance: float = _TOLERANCE,
    ) -> None:
        self.design, self.data = design, LatentData(counts, design.x)
        self.name = f"MAXIMUM LIKELIHOOD {counts.family.upper()}"
        self.matrices = matrices or CARMatrices(Conditional(design.sample.blocks))
        self.process: Process = self.matrices.process
        is_large = len(design.x) > MANY_PLACES
        self._tolerance = max(tolerance, 1e-4) if is_large else tolerance

    def on(self, design: Design) -> "LatentCAREstimator":
        return LatentCAREstimator(design, design.sample.counts)

    @cached_property
    def _nested_matrices(self) -> CARMatrices:
        return CARMatrices(self.matrices.process.isotropic)

    @cached_property
    def isotropic(self) -> "LatentCAREstimator":
        if not self.process.is_directional:
            return self
        counts, matrices = self.data.counts, self._nested_matrices
        return LatentCAREstimator(self.design, counts, matrices, self._tolerance)

    # The fits.

    @cached_property
    def _is_near_edge(self) -> bool:
        """Whether the isotropic fit of a large map is, as under any wide field."""
        if self.data.n <= MANY_PLACES or not self.process.is_directional:
            return False
        r = _in_coefficients(self.isotropic.fit).structure
        return self.process.near_boundary(self.process.embedding @ r)

    def _likelihood(self, prior: CARPrior) -> LatentLikelihood:
        free = np.full(prior.directions.shape[1], np.inf)
        limits = Limits.of(self.data, -free, free)
        kind = _NearEdge if len(free) > 1 and self._is_near_edge else LatentLikelihood
        return kind(self.data, prior, limits, has_edge=bool(len(free)))

    def _climb(
        self, prior: CARPrior, starts: list[Parameters], near: LatentFit
    ) -> LatentFit:
        """From the best of the starts, whose structure is all the coefficients.

        The likelihood may have no maximum: as sig2 falls to zero and r nears the edge
        of the admissible region, the field becomes one fixed pattern. So the climb is
        first to a penalised maximum, which stands unless there is a plain one near it.
        """
        plain, at = self._likelihood(prior), self.data.at_sig2
        starts = [s._replace(structure=prior.structure(s.structure)) for s in starts]
        penalised = replace(plain, penalty=PENALTY if plain.has_edge else 0)
        with one_blas_thread():
            start = highest(penalised.start(s, near.point.mode.eta) for s in starts)
            if not plain.has_edge:
                return plain.climb(start, self._tolerance)
            first = penalised.climb(start, 1e-2)
            low = plain.limits.low.copy()
            low[at] = first.point.values[at] - np.log(_NEAR)
            nearby = replace(plain, limits=replace(plain.limits, low=low))
            start = plain.with_penalty(first.point, -PENALTY)
            top = nearby.climb(start, self._tolerance, at, earlier=first)
            if top.converged:
                return replace(top, likelihood=plain)
            top = penalised.climb(first.point, self._tolerance, earlier=first)
            point = plain.with_penalty(top.point, -PENALTY)
            return LatentFit(plain, point, top.converged, penalised=True)

    def _fresh_start(self, r: np.ndarray) -> Parameters:
        _, shared, own, beta = self.unrelated.parameters
        variance = max(shared + own, self.data.spare_variance)
        return Parameters(r, 0.3 * variance, 0.3 * variance, beta)

    @cached_property
    def unrelated(self) -> LatentFit:
        """The fit with every spatial coefficient at zero."""
        if self.process.is_directional:
            return self.isotropic.unrelated
        data, none = self.data, np.empty(0)
        prior = Unrelated(np.arange(data.n), self.matrices.d)
        likelihood = LatentLikelihood(data, prior, Limits.of(data, none, none))
        half = data.spare_variance / 2
        with one_blas_thread():
            start = likelihood.start(Parameters(none, half, half, data.glm.beta))
            return likelihood.climb(highest([start]), self._tolerance)

    @cached_property
    def fit(self) -> LatentFit:
        process, prior = self.process, CARPrior(self.matrices)
        if process.is_directional:
            simpler = self.isotropic.fit
            nested = _in_coefficients(simpler)
            nested = nested._replace(structure=process.embedding @ nested.structure)
            starts = [nested, self._fresh_start(0 * nested.structure)]
        else:
            simpler = self.unrelated
            nested = simpler.parameters._replace(structure=np.zeros(process.m))
            whole = np.ones(process.m) / process.systems[0].bound(np.ones(process.m))
            starts = [self._fresh_start(s * whole) for s in (0.5, 0.9, 0.99, -0.5)]
        fit = self._climb(prior, starts, simpler)
        if fit.logll >= simpler.logll:
            return fit
        nested = nested._replace(structure=prior.structure(nested.structure))
        point = highest([fit.likelihood.start(nested, simpler.point.mode.eta)])
        return LatentFit(fit.likelihood, point, simpler.converged, simpler.penalised)

    @cached_property
    def finds_field(self) -> bool:
        """Whether neighbours are related at all. If not, r means little."""
        gain = 2 * (self.fit.logll - self.unrelated.logll)
        if self.process.is_directional:
            return self.isotropic.finds_field or gain > THIN_NOISE
        return gain > NOISE

    @cached_property
    def extra_zeros(self) -> ExtraZeros:
        return ExtraZeros(self.fit)

    @cached_property
    def estimate(self) -> Estimate:
        fit, found = self.fit, _in_coefficients(self.fit)
        return Estimate(
            found.beta,
            found.structure,
            _Observed(fit, self.extra_zeros, self.matrices),
            found.sig2 * self.matrices.scale,
            fit.logll,
            fit.converged,
        )

    @property
    def full_covariance(self) -> np.ndarray:
        """Of beta, r, sig2 and the nugget."""
        return cast(_Observed, self.estimate.covariance).with_variances

    def cautions(self) -> list[Caution]:
        found = latent_cautions(self.fit, self.isotropic.fit)
        found += self.extra_zeros.cautions()
        return found if self.finds_field else [_NO_FIELD, *found]

    # Tests.

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        embedding = self.process.embedding
        is_nested = not values.any() and np.abs(rows @ embedding).max() <= 1e-8
        if is_nested and not self.finds_field:
            return 0.0, []
        nested = _in_coefficients(self.isotropic.fit)
        nested = nested._replace(structure=embedding @ nested.structure)
        if not values.any() and len(rows) == self.process.m:
            null = self.unrelated
            at = null.parameters._replace(structure=np.zeros(self.process.m))
        elif is_nested and len(rows) + embedding.shape[1] == self.process.m:
            null, at = self.isotropic.fit, nested
        else:
            null = self._restricted(rows, values, nested)
            at = _in_coefficients(null)
        fact = "The restricted fit did not converge; do not rely on this test."
        cautions = [] if null.converged else [Caution(ConvergenceWarning, fact)]
        if method == "lr":
            return 2 * (self.fit.logll - null.logll), cautions
        return self._score(rows, at), cautions

    def _restricted(
        self, rows: np.ndarray, values: np.ndarray, nested: Parameters
    ) -> LatentFit:
        units = self.matrices.units
        origin = units * (np.linalg.pinv(rows * units) @ values)
        directions = units[:, None] * null_space(rows * units)
        starts = [_in_coefficients(self.fit), nested, nested._replace(structure=origin)]
        try:
            return self._climb(
                CARPrior(self.matrices, origin, directions), starts, self.fit
            )
        except ValueError:
            raise ValueError(
                "Found no admissible coefficients that meet the restriction. Check its "
                "values, or use method='wald'."
            ) from None

    def _score(self, rows: np.ndarray, null: Parameters) -> float:
        """With the average information, and the other parameters projected out."""
        likelihood = self._likelihood(CARPrior(self.matrices))
        structure = null.structure / self.matrices.units
        point = highest([likelihood.start(null._replace(structure=structure))])
        free = ~likelihood.limits.reached(point.values)
        information = point.information[np.ix_(free, free)]
        tested = np.zeros((len(rows), len(information)))
        tested[:, : self.process.m] = rows * self.matrices.units
        moves = tested @ np.linalg.pinv(information, 1e-12, hermitian=True)
        return wald(moves @ point.gradient[free], moves @ tested.T)

    def working_response(self) -> np.ndarray:
        fit = self.isotropic.fit
        residual = fit.working_response - self.data.x @ fit.parameters.beta
        return residual / np.sqrt(prior_variance(fit) + fit.working_noise)

    # Replications.

    def _with_response(self, y: np.ndarray) -> "LatentCAREstimator":
        counts = self.data.counts.with_response(y)
        if abs(counts.extremes.sum()) == len(y):
            raise ReplicationFailed("a sample had no cases, or nothing but cases")
        other = LatentCAREstimator(
            self.design.with_response(counts.y),
            counts,
            self.matrices,
            _FOR_REPLICATIONS,
        )
        other._nested_matrices = self._nested_matrices
        if not (other.fit.converged and other.isotropic.fit.converged):
            raise ReplicationFailed("a fit did not converge")
        return other

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return draw_counts(self.fit, 1, rng)[:, 0]

    def retest(self) -> Callable[[np.ndarray], float]:
        return self._isotropy_of

    def _isotropy_of(self, y: np.ndarray) -> float:
        rows = self.process.isotropy
        return self._with_response(y).statistic(rows, np.zeros(len(rows)), "lr")[0]

    def refit(self) -> Callable[[np.ndarray], Estimate]:
        return self._estimate_of

    def _estimate_of(self, y: np.ndarray) -> Estimate:
        return self._with_response(y).estimate

    def refitted_innovations(self, rng: np.random.Generator) -> np.ndarray:
        return self._with_response(self.draw(rng)).innovations

    # Residuals and predictions.

    @cached_property
    def innovations(self) -> np.ndarray:
        """Each working response less its mean given the others, in standard errors."""
        mode = self.fit.point.mode
        curvature = self.fit.curvature()
        weight = curvature.net_weight
        precision = weight * (1 - weight * curvature.field_variance)
        return mode.pull / np.sqrt(np.maximum(precision, 1e-300))

    def variance_on(self, process: Conditional) -> np.ndarray:
        """Of eta given X alone, with these parameters on that map."""
        matrices, found = CARMatrices(process), self.estimate
        variances = CARPrecision(CARPrior(matrices), found.r).variances
        return found.sig2 / matrices.scale * variances + self.fit.parameters.nugget

    def on_map(
        self,
        process: Conditional,
        counts: Counts,
        x: np.ndarray,
        place: np.ndarray,
        r: np.ndarray | None = None,
    ) -> LatentFit:
        """These parameters on a map where only the units at ``place`` have data.

        ``r`` stands in for the fitted coefficients.
        """
        matrices, found = CARMatrices(process), self.estimate
        r = found.r if r is None else r
        data, prior = LatentData(counts, x), CARPrior(matrices, place=place)
        free = np.full(process.m, np.inf)
        likelihood = LatentLikelihood(data, prior, Limits.of(data, -free, free))
        parameters = self.fit.parameters._replace(
            structure=prior.structure(r), sig2=found.sig2 / matrices.scale
        )
        return LatentFit(likelihood, highest([likelihood.start(parameters)]), True)


def _in_coefficients(fit: LatentFit) -> Parameters:
    prior, found = cast(CARPrior, fit.likelihood.prior), fit.parameters
    return found._replace(structure=prior.coefficients(found.structure))


def prior_variance(fit: LatentFit) -> np.ndarray:
    """Of eta given X alone, for each unit of the weights."""
    model = fit.model()
    return model.sig2 * cast(CARPrecision, model.precision).variances + model.nugget


def at_unobserved(fit: LatentFit, units: np.ndarray, x: np.ndarray) -> Predictor:
    """The eta of units of the weights that have no data, without their offset."""
    rows = sparse.eye_array(fit.likelihood.prior.pattern.n, format="csr")[units]
    return Posterior(fit).at(rows, np.zeros(len(units)), x)
