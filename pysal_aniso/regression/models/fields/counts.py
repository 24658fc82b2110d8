"""A latent field behind counts and proportions."""

import numpy as np

from pysal_aniso._warnings import Caution
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.cautions import bound_cautions
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.intervals import shape_intervals
from pysal_aniso.regression.estimators.latent.cautions import latent_cautions
from pysal_aniso.regression.estimators.latent.field import (
    LATENT_NEIGHBOURS,
    LatentField,
    Peak,
)
from pysal_aniso.regression.estimators.latent.field_fit import (
    LatentFieldFit,
    LatentProfile,
)
from pysal_aniso.regression.estimators.latent.glm import fit_glm, require_overlap
from pysal_aniso.regression.estimators.latent.posterior import Posterior, draw_counts
from pysal_aniso.regression.kriging.counts import CountPredictor
from pysal_aniso.regression.kriging.response_scale import ResponseScale
from pysal_aniso.regression.models.family import CountOutput
from pysal_aniso.regression.validation.comparison import Normal
from pysal_aniso.regression.validation.counts import (
    CountFieldValidation,
    eta_given_others,
)

from .base import Field

_SMALL_MAP = 1000  # units, up to which twice the neighbours cost little


class CountField(Field[LatentFieldFit]):
    name = "observed"

    def __init__(
        self,
        design: LocatedDesign,
        anisotropic: bool,
        smoothness: float | None,
        neighbours: int | None,
        reml: bool,
        peaks: tuple[Peak, ...],
    ) -> None:
        sample = design.sample
        counts, x = sample.counts, design.regressors(sample.x)
        require_overlap(counts, x, design.recipe.names, sample.ordered_labels)
        if neighbours is None:
            neighbours = LATENT_NEIGHBOURS * (1 if len(x) > _SMALL_MAP else 2)
        misfit = np.abs(counts.rough_predictor() - fit_glm(counts, x).eta)
        places = Conditioning(design.locations, neighbours, misfit)
        self.known_parameters = int(counts.is_binary)  # its nugget is zero
        estimator = LatentField(places, counts, x, smoothness, peaks=peaks)
        super().__init__(design, estimator, anisotropic, reml)

    @property
    def count_output(self) -> CountOutput:
        fit, sample = self.fit, self.design.sample
        return CountOutput(fit.latent, fit.extra_zeros, sample.alignment, sample.name_y)

    def _covariance(self) -> np.ndarray:
        return self.fit.covariance(self.anisotropic)

    def _profile(self, alpha: float) -> np.ndarray:
        fits = self.fit, self.estimator.isotropic
        return shape_intervals(*fits, alpha, LatentProfile)  # type: ignore[arg-type]

    def _field_errors(self, fit: LatentFieldFit) -> np.ndarray:
        return np.sqrt(np.diag(fit.covariance(self.anisotropic))[len(fit.beta) :])

    @property
    def field_cautions(self) -> list[Caution]:
        found = bound_cautions(self.fit.bounds_reached, self.is_found)
        if not self.is_found:  # its remedy is for Gaussian data
            found = [caution._replace(remedy="") for caution in found]
        fits = self.fit.latent, self.estimator.isotropic.latent
        return found + latent_cautions(*fits) + self.fit.extra_zeros.cautions()

    def predictor(
        self, transform: ResponseScale | None, original_scale: bool
    ) -> CountPredictor:
        """Its predictions are always on the scale of the response."""
        return CountPredictor(self.design, self.fit)

    def validation(self) -> CountFieldValidation:
        return CountFieldValidation(self.design, self.estimator, self.anisotropic)

    def _trend(self) -> np.ndarray:
        return self.fit.latent.data.trend(self.fit.latent.point.values)

    def residuals(self) -> np.ndarray:
        trend = self._trend()
        variance = np.full(len(trend), self.fit.sig2 + self.fit.nugget)
        return self.validation().errors(Normal(trend, variance))

    def surprises(self) -> np.ndarray:
        return self.validation().errors(eta_given_others(self.fit.latent))

    def field_values(self) -> np.ndarray:
        # The mode is smoother than the field; a draw given the data is not.
        draw = Posterior(self.fit.latent).draw(1, np.random.default_rng(0))
        return draw.eta[:, 0] - self._trend()

    def draw(self, replications: int, rng: np.random.Generator) -> np.ndarray:
        return draw_counts(self.fit.latent, replications, rng)
