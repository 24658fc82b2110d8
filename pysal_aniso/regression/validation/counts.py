"""Cross-validation of counts and proportions, from predictions of eta."""

import numpy as np

from pysal_aniso.regression.design.families import Counts, Predictor
from pysal_aniso.regression.estimators.latent.car import at_unobserved
from pysal_aniso.regression.estimators.latent.field import LatentField
from pysal_aniso.regression.estimators.latent.glm import require_overlap
from pysal_aniso.regression.estimators.latent.laplace import Curvature, LatentData, skew
from pysal_aniso.regression.estimators.latent.optimiser import LatentFit, fit_unrelated
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.resampling.seeds import generator

from .comparison import COVERAGE, NON_SPATIAL, Normal, Validation
from .field import FieldValidation
from .on_weights import WeightsValidation, admissible_on, spatial_rows

_FEWEST_DRAWS, _MOST_DRAWS, _VALUES = 100, 2000, 4_000_000


class CountValidation(Validation):
    """What a family changes, whatever the kind of field."""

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
        rows = {name: eta_given_others(fit.latent) for name, fit in fits.items()}
        return rows | {NON_SPATIAL: unrelated_rows(self.sample.counts, self.x)}

    def refit_without(self, held_out: np.ndarray) -> dict[str, Normal]:
        places, smoothness = self.places_without(held_out)
        counts, x = self.sample.counts, self.x
        rest = self.sample.subset(~held_out)
        require_overlap(
            rest.counts, x[~held_out], self.design.recipe.names, rest.ordered_labels
        )
        estimator, rows = LatentField(places, rest.counts, x[~held_out], smoothness), {}
        for name, fit in self.fits_of(estimator).items():
            weights, spread = fit.kriging_weights(self.layout[held_out])
            eta = Posterior(fit.latent).at(weights, spread, x[held_out])
            rows[name] = Normal(*eta.plus(counts.offset[held_out]), fit.converged)
        return rows | {NON_SPATIAL: unrelated_rows(counts, x, held_out)}


class CountWeightsValidation(CountValidation, WeightsValidation):
    def leave_one_out(self) -> dict[str, Normal]:
        estimators = spatial_rows(self.fit.estimator)
        rows = {name: eta_given_others(own.fit) for name, own in estimators.items()}
        return rows | {NON_SPATIAL: unrelated_rows(self.sample.counts, self.x)}

    def refit_without(self, held_out: np.ndarray) -> dict[str, Normal]:
        design, counts, x = (
            self.design_without(held_out),
            self.sample.counts,
            self.fit.design.x,
        )
        kept, wanted = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        rest = design.sample
        require_overlap(rest.counts, design.x, design.recipe.names, rest.ordered_labels)
        whole, rows = spatial_rows(self.fit.estimator), {}
        for name, own in spatial_rows(self.fit.estimator.on(design)).items():
            process = whole[name].process
            r, shrunk = admissible_on(process, own.estimate.r)
            latent = own.on_map(process, counts.take(kept), x[kept], kept, r)
            eta = at_unobserved(latent, wanted, x[wanted]).plus(counts.offset[wanted])
            rows[name] = Normal(*eta, own.fit.converged, shrunk)
        return rows | {NON_SPATIAL: unrelated_rows(counts, self.x, held_out)}


def eta_given_others(fit: LatentFit) -> Normal:
    """Laplace's approximation to each unit's eta, with its own count taken out."""
    model, mode = fit.model(), fit.point.mode
    curvature = Curvature(model, mode.eta)
    field = curvature.field_variance
    field = field / np.maximum(1 - curvature.net_weight * field, 1e-12)
    variance = field + model.nugget
    # The slope, at the posterior mean, of what the unit's own count adds.
    mean = Posterior(fit).fitted.mean
    pull = mode.pull + skew(curvature, mode.eta) - curvature.weight * (mean - mode.eta)
    return Normal(mean - variance * pull, variance)


def unrelated_rows(
    counts: Counts, x: np.ndarray, held_out: np.ndarray | None = None
) -> Normal:
    """The non-spatial row: the regressors and overdispersion."""
    kept = np.arange(len(x)) if held_out is None else np.flatnonzero(~held_out)
    wanted = kept if held_out is None else np.flatnonzero(held_out)
    data = LatentData(counts.take(kept), x[kept])
    fit = fit_unrelated(data, np.arange(len(kept)))
    _, sig2, nugget, beta = fit.parameters
    mean = counts.offset[wanted] + x[wanted] @ beta
    return Normal(mean, np.full(len(wanted), sig2 + nugget), fit.converged)
