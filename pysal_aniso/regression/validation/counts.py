"""Cross-validation of counts and proportions, from predictions of eta."""

from typing import cast

import numpy as np

from pysal_aniso.regression.design.families import Counts, Predictor
from pysal_aniso.regression.estimators.latent.car import (
    LatentCAREstimator,
    at_unobserved,
)
from pysal_aniso.regression.estimators.latent.field import LatentField
from pysal_aniso.regression.estimators.latent.glm import (
    require_overlap,
    separating_direction,
)
from pysal_aniso.regression.estimators.latent.laplace import LatentData, skew
from pysal_aniso.regression.estimators.latent.optimiser import LatentFit, fit_unrelated
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.resampling.seeds import generator

from .comparison import COVERAGE, NON_SPATIAL, Normal, Refit, Validation
from .field import FieldValidation
from .leaving_out import can_predict, shared_blocks, usable_columns
from .on_weights import WeightsValidation, admissible_on, spatial_rows

_FEWEST_DRAWS, _MOST_DRAWS, _VALUES = 100, 2000, 4_000_000


class CountValidation(Validation):
    """What a family changes, whatever the kind of field."""

    def unfit_without(self, held_out: np.ndarray) -> np.ndarray:
        """What is left of a class may have no cases, and so no finite coefficient."""
        unfit = np.zeros(len(held_out), bool)
        while unfit.sum() < (~held_out).sum() / 2:
            rows = np.flatnonzero(~held_out & ~unfit)
            x = self.x[rows][:, usable_columns(self.x[rows])]
            direction = separating_direction(self.sample.counts.take(rows), x)
            if direction is None:
                return unfit
            push = np.abs(x @ direction)
            unfit[rows[push > 1e-6 * push.max()]] = True
        return super().unfit_without(held_out)  # the fit will say what is wrong

    def errors(self, prediction: Normal) -> np.ndarray:
        counts = self.sample.counts
        eta = Predictor(prediction.mean, prediction.variance)
        return counts.y - counts.trials * counts.moments(eta)[0]

    def scores(self, prediction: Normal) -> tuple[np.ndarray, np.ndarray]:
        """From draws of each count, which are the same in every call.

        A count on the edge of its interval is covered in part, so that 95% is right.
        """
        counts, rng = self.sample.counts, generator(0)
        size = len(counts.y)
        draws = int(np.clip(_VALUES // size, _FEWEST_DRAWS, _MOST_DRAWS))
        # Half the mean difference between two draws, from their ranks.
        ranks = (2 * np.arange(draws) + 1 - draws) / (draws * (draws - 1))
        crps, below, equal = np.empty((3, size))
        for rows in np.array_split(np.arange(size), -(-size * draws // _VALUES)):
            noise = rng.standard_normal((draws, len(rows)))
            eta = prediction.mean[rows] + np.sqrt(prediction.variance[rows]) * noise
            gaps = np.sort(counts.take(rows).draw(eta, rng), axis=0) - counts.y[rows]
            crps[rows] = np.abs(gaps).mean(axis=0) - ranks @ gaps
            below[rows], equal[rows] = (gaps < 0).sum(axis=0), (gaps == 0).sum(axis=0)
        low, high = below / (draws + 1), (below + equal + 1) / (draws + 1)
        inside = np.minimum(high, (1 + COVERAGE) / 2) - np.maximum(
            low, (1 - COVERAGE) / 2
        )
        return crps, inside.clip(0) / (high - low)


class CountFieldValidation(CountValidation, FieldValidation):
    def leave_one_out(self) -> dict[str, Normal]:
        fits = self.fits_of(self.estimator)
        rows = {
            name: eta_given_others(fit.latent, self.place) for name, fit in fits.items()
        }
        return rows | {NON_SPATIAL: unrelated_rows(self.sample.counts, self.x)}

    def refit_without(self, held_out: np.ndarray) -> Refit:
        counts, (places, smoothness, x) = self.sample.counts, self.without(held_out)
        kept, rows = np.flatnonzero(~held_out), {}
        estimator = LatentField(places, counts.take(kept), x[kept], smoothness)
        for name, fit in self.fits_of(estimator).items():
            weights, spread = fit.kriging_weights(self.layout[held_out])
            eta = Posterior(fit.latent).at(weights, spread, x[held_out])
            rows[name] = Normal(*eta.plus(counts.offset[held_out]), fit.converged)
        rows[NON_SPATIAL] = unrelated_rows(counts, x, held_out)
        return Refit(rows, can_predict(self.x[~held_out], self.x[held_out]))


class CountWeightsValidation(CountValidation, WeightsValidation):
    @property
    def estimator(self) -> LatentCAREstimator:
        return cast(LatentCAREstimator, self.fit.estimator)

    def leave_one_out(self) -> dict[str, Normal]:
        estimators = spatial_rows(self.estimator)
        rows = {
            name: eta_given_others(own.fit, self.place)
            for name, own in estimators.items()
        }
        return rows | {NON_SPATIAL: unrelated_rows(self.sample.counts, self.x)}

    def refit_without(self, held_out: np.ndarray) -> Refit:
        design, x, is_known = self.design_without(held_out)
        counts = self.sample.counts
        kept, wanted = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        rest = design.sample
        require_overlap(rest.counts, design.x, design.recipe.names, rest.ordered_labels)
        whole, rows = spatial_rows(self.estimator), {}
        for name, own in spatial_rows(self.estimator.on(design)).items():
            process = whole[name].matrices.process
            r, shrunk = admissible_on(process, own.estimate.r)
            latent = own.on_map(process, counts.take(kept), x[kept], kept, r)
            eta = at_unobserved(latent, wanted, x[wanted]).plus(counts.offset[wanted])
            rows[name] = Normal(*eta, own.fit.converged, shrunk)
        rows[NON_SPATIAL] = unrelated_rows(counts, self.x, held_out)
        return Refit(rows, is_known)


def eta_given_others(fit: LatentFit, place: np.ndarray | None = None) -> Normal:
    """Laplace's approximation to each unit's eta, with its own count taken out.

    Given ``place``, so are the counts of the other units there.
    """
    posterior, mode = Posterior(fit), fit.point.mode
    model, curvature = posterior.model, posterior.curvature
    # The slope, at the posterior mean, of what each unit's own count adds.
    mean = posterior.fitted.mean
    pull = mode.pull + skew(curvature, mode.eta) - curvature.weight * (mean - mode.eta)
    weight, shared_pull, node = curvature.net_weight, pull, model.prior.place
    if place is not None:  # in a Matern field, the units of a place have one value
        weight, shared_pull = (np.bincount(node, own)[node] for own in (weight, pull))
    variance = curvature.field_variance
    variance = variance / np.maximum(1 - weight * variance, 1e-12)
    shift = variance * shared_pull
    if place is not None and model.prior.pattern.n > place.max() + 1:  # as in a CAR
        for units, block in shared_blocks(curvature.factor.solve, place):
            block = np.linalg.solve(np.eye(len(units)) - block * weight[units], block)
            variance[units], shift[units] = block.diagonal(), block @ pull[units]
    return Normal(mean - shift - model.nugget * pull, variance + model.nugget)


def unrelated_rows(
    counts: Counts, x: np.ndarray, held_out: np.ndarray | None = None
) -> Normal:
    """The non-spatial row: the regressors and overdispersion."""
    kept = np.arange(len(x)) if held_out is None else np.flatnonzero(~held_out)
    wanted = kept if held_out is None else np.flatnonzero(held_out)
    x = x[:, usable_columns(x[kept])]
    data = LatentData(counts.take(kept), x[kept])
    fit = fit_unrelated(data, np.arange(len(kept)))
    _, sig2, nugget, beta = fit.parameters
    mean = counts.offset[wanted] + x[wanted] @ beta
    return Normal(mean, np.full(len(wanted), sig2 + nugget), fit.converged)
