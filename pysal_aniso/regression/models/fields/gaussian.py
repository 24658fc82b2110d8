"""A field in the errors of a Gaussian response."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Caution
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.cautions import field_cautions
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator, FieldFit
from pysal_aniso.regression.estimators.field.intervals import (
    parameter_covariance,
    shape_intervals,
)
from pysal_aniso.regression.estimators.field.slopes import SlopeErrors, SlopeSandwich
from pysal_aniso.regression.kriging.gaussian import GaussianPredictor
from pysal_aniso.regression.kriging.response_scale import ResponseScale
from pysal_aniso.regression.kriging.spreads import Spreads
from pysal_aniso.regression.validation.field import FieldValidation, given_others

from .base import Field

_NEIGHBOURS = 20
_TOLERANCE = 1e-8  # of log-likelihood


class GaussianField(Field[FieldFit]):
    def __init__(
        self,
        design: LocatedDesign,
        anisotropic: bool,
        smoothness: float | None,
        neighbours: int | None,
        reml: bool,
        sandwich: bool,
    ) -> None:
        y, x = design.sample.y_less_offset, design.regressors(design.sample.x)
        misfit = np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
        places = Conditioning(design.locations, neighbours or _NEIGHBOURS, misfit)
        estimator = FieldEstimator(places, y, x, smoothness, _TOLERANCE, reml)
        self.name, self._is_sandwich = "white" if sandwich else "expected", sandwich
        super().__init__(design, estimator, anisotropic, reml)
        if "least nugget" in self.fit.bounds_reached and self.fit.likelihood.repeats:
            raise ValueError(
                "The units that share a place have the same error, as when one"
                " measurement is joined to several rows. They would set the nugget to"
                " zero and distort the slopes. Keep one row a place, or their mean."
            )

    def isotropic(self) -> Self:
        nested = super().isotropic()
        for own in "_slopes", "_spreads":
            vars(nested).pop(own, None)
        return nested

    @cached_property
    def _slopes(self) -> SlopeErrors:
        if not self._is_sandwich:
            return SlopeErrors(self.fit)
        sample = self.design.sample
        y, x = sample.y_less_offset, self.design.regressors(sample.x)
        with one_blas_thread():
            return SlopeSandwich(self.fit, y, x)

    @cached_property
    def _spreads(self) -> Spreads:
        x = self.design.regressors(self.design.sample.x)
        return Spreads(self.fit, x, may_differ=self._is_sandwich)

    def df(self, rows: np.ndarray) -> np.ndarray:
        return self._slopes.df(rows)

    def _covariance(self) -> np.ndarray:
        of_field = parameter_covariance(self.fit, self.anisotropic)
        return block_diag(self._slopes.matrix, of_field)

    def _profile(self, alpha: float) -> np.ndarray:
        return shape_intervals(self.fit, self.estimator.estimate(False), alpha)

    def _field_errors(self, fit: FieldFit) -> np.ndarray:
        is_shaped = self.anisotropic and bool(fit.shape.any())
        return np.sqrt(np.diag(parameter_covariance(fit, is_shaped)))

    @property
    def field_cautions(self) -> list[Caution]:
        return field_cautions(self.fit, self.is_found)

    def predictor(
        self, transform: ResponseScale | None = None, original_scale: bool = False
    ) -> GaussianPredictor:
        return GaussianPredictor(
            self.design, self.fit, self._spreads, transform, original_scale
        )

    def validation(self) -> FieldValidation:
        return FieldValidation(self.design, self.estimator, self.anisotropic)

    def residuals(self) -> np.ndarray:
        sample = self.design.sample
        return sample.y_less_offset - self.design.regressors(sample.x) @ self.fit.beta

    def surprises(self) -> np.ndarray:
        with one_blas_thread():
            return given_others(self.fit, self.residuals())

    def field_values(self) -> np.ndarray:
        return self.residuals()

    def draw(self, replications: int, rng: np.random.Generator) -> np.ndarray:
        trend = self.design.sample.y - self.residuals()
        return trend[:, None] + self.predictor().draw_errors(replications, rng)
