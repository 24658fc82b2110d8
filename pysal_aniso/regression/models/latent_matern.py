"""``ML_Matern`` for counts and proportions."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Caution
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.estimators.field import intervals
from pysal_aniso.regression.estimators.field.cautions import bound_cautions
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.latent.cautions import latent_cautions
from pysal_aniso.regression.estimators.latent.field import (
    LATENT_NEIGHBOURS,
    LatentField,
)
from pysal_aniso.regression.estimators.latent.field_fit import (
    LatentFieldFit,
    LatentProfile,
)
from pysal_aniso.regression.estimators.latent.glm import fit_glm, require_overlap
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.regression.kriging.counts import CountPredictor
from pysal_aniso.regression.kriging.predictor import FieldPredictor
from pysal_aniso.regression.protocols import Covariance
from pysal_aniso.regression.validation.comparison import Normal, Validation
from pysal_aniso.regression.validation.counts import (
    CountFieldValidation,
    eta_given_others,
)

from .family import Latent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .matern import ML_Matern as Host
else:
    Host = object  # a mixin names its host for the type checker alone

_SMALL_MAP = 1000  # units, up to which twice the neighbours cost little


@dataclass(frozen=True, eq=False)
class _Observed:
    fit: LatentFieldFit
    anisotropic: bool
    name: str = "observed"

    @cached_property
    def matrix(self) -> np.ndarray:
        with one_blas_thread():
            return self.fit.covariance(self.anisotropic)


class LatentMaternMixin(Latent, Host):
    """What a ``family`` changes in :class:`ML_Matern`, which documents the members."""

    _estimator: Any  # a LatentField, which stands in for a FieldEstimator
    _fit: Any  # and a LatentFieldFit for a FieldFit

    def __init__(self, y: Any, x: Any, geometry: Any, **options: Any) -> None:
        self._chooses_neighbours = "neighbours" not in options
        super().__init__(y, x, geometry, **options)

    def _prepare(self, neighbours: int, smoothness: float | None) -> None:
        design, sample = self._design, self._design.sample
        counts, x = sample.counts, design.regressors(sample.x)
        self.family, self._alignment = counts.family, sample.alignment
        require_overlap(counts, x, design.recipe.names, sample.ordered_labels)
        if self._chooses_neighbours and len(x) > _SMALL_MAP:
            neighbours = LATENT_NEIGHBOURS
        misfit = np.abs(counts.rough_predictor() - fit_glm(counts, x).eta)
        self._places = Conditioning(design.locations, neighbours, misfit)
        self._estimator = LatentField(self._places, counts, x, smoothness)

    def _show(self, anisotropic: bool) -> Self:
        super()._show(anisotropic)
        self._latent, self._extra_zeros = self._fit.latent, self._fit.extra_zeros
        if self._counts.is_binary:  # the nugget is no parameter
            self.aic, self.schwarz = self.aic - 2, self.schwarz - float(np.log(self.n))
        return self

    def _uncertainty(self) -> Covariance:
        return _Observed(self._fit, self._anisotropic)

    def _field_cautions(self) -> list[Caution]:
        found = bound_cautions(self._fit.bounds_reached, self._is_field)
        if not self._is_field:  # its remedy is for Gaussian data
            found = [caution._replace(remedy="") for caution in found]
        fits = self._fit.latent, self._estimator.isotropic.latent
        return found + latent_cautions(*fits) + self._fit.extra_zeros.cautions()

    def _shape_intervals(self, alpha: float) -> np.ndarray:
        fits = self._fit, self._estimator.isotropic
        with one_blas_thread():
            return intervals.shape_intervals(*fits, alpha, LatentProfile)

    def _predictor(self, original_scale: bool = False) -> FieldPredictor:
        """Its predictions are always on the scale of the response."""
        return CountPredictor(self._design, self._fit)

    def _validation(self) -> Validation:
        return CountFieldValidation(self._design, self._estimator, self._anisotropic)

    @property
    def u(self) -> np.ndarray:
        """y less its mean given the regressors alone."""
        trend = self._latent.data.trend(self._latent.point.values)
        variance = np.full(len(trend), self.sig2 + self.nugget)
        errors = self._validation().errors(Normal(trend, variance))
        return self._to_caller(errors)[:, None]

    @property
    def e_filtered(self) -> np.ndarray:
        """y less its mean given all other units."""
        errors = self._validation().errors(eta_given_others(self._latent))
        return self._to_caller(errors)[:, None]

    def plot(self, ax: "Axes | None" = None, *, kind: str = "variogram") -> "Axes":
        """Draw the variograms of the latent field, or with "rates" map the rates."""
        if check_choice("kind", kind, ("variogram", "rates")) == "variogram":
            return super().plot(ax)
        locations = self._design.locations
        return self._plot_rates(locations.take(self._alignment.positions), ax)

    def _residuals(self) -> np.ndarray:
        # The mode is smoother than the field; a draw given the data is not.
        eta = Posterior(self._latent).draw(1, np.random.default_rng(0)).eta[:, 0]
        return eta - self._latent.data.trend(self._latent.point.values)

    @property
    def finding(self) -> str:
        if not self.converged:
            return "The fit did not converge, so it supports no finding."
        return super().finding

    def _title(self) -> str:
        return f"{super()._title()} ({self.family.upper()})"

    def _extras(self) -> list[str]:
        return self._ratio_lines(self._latex)

    def _notes(self) -> list[str]:
        return [*self._family_notes(), *super()._notes()]
