"""The isotropic model of counts: a latent field, seen through a working response."""

from functools import cached_property

import numpy as np

from pysal_aniso._warnings import Caution
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.latent.cautions import latent_cautions
from pysal_aniso.regression.estimators.latent.field import (
    LATENT_NEIGHBOURS,
    LatentField,
)
from pysal_aniso.regression.estimators.latent.field_fit import (
    WORKING_NEIGHBOURS,
    LatentProfile,
)
from pysal_aniso.regression.estimators.latent.glm import separating_direction

from .filters import FieldFilter
from .map_terms import LARGE_MAP, MapTerms, Places
from .null_model import NullModel, RangeEllipse, ellipse_of

_TOLERANCE = 0.02  # of log-likelihood
# Laplace's approximation understates the field behind yes/no data, so that the field's
# contrast varies more than it does in look-alikes. This much, in simulations.
_YES_NO_EXCESS = 0.15


class LatentNull(NullModel):
    """``y`` is the working response at the mode of the field.

    It is about Gaussian, with an extra nugget for each unit that is large where few
    cases are expected. docs/technical/counts.md has the equations.
    """

    cautions: list[Caution]
    knows_variances = True

    def __init__(
        self, terms: MapTerms, places: Places, counts: Counts, x: np.ndarray
    ) -> None:
        super().__init__(terms, places, counts.y, x)
        self._counts, self.mean = counts, np.zeros(len(x))
        if counts.family == "binomial":
            self.field_excess = 1 + _YES_NO_EXCESS * float(np.mean(counts.trials == 1))
        wide = places.conditioning
        if len(x) <= LARGE_MAP:
            wide = wide.with_neighbours(WORKING_NEIGHBOURS)
        self._fit(terms.axes.trend[:, :2], wide)
        if self._bends():
            self.is_curved = True
            self._fit(terms.axes.trend, wide)

    def _fit(self, surface: np.ndarray, wide: Conditioning) -> None:
        """``wide`` has the neighbours from which the working response is predicted."""
        self.x = self._basis(self.terms.w @ self._regressors, surface)
        # A few cases in one corner would send the slope of a trend to infinity.
        while separating_direction(self._counts, self.x) is not None:
            self.x = self.x[:, :-1]
        near = self.places.conditioning.with_neighbours(LATENT_NEIGHBOURS)
        self._fields = LatentField(near, self._counts, self.x, 0.5, _TOLERANCE)
        fit = self._fields.isotropic
        self.cautions = latent_cautions(fit.latent, fit.latent)
        self.y = fit.latent.working_response
        shares = (fit.nugget + fit.latent.working_noise) / fit.sig2
        # A small count says little, so it is shrunk to the spread of a typical one.
        self._weights = np.sqrt((1 + np.median(shares)) / (1 + shares))
        theta = np.array([np.log(fit.range), 1.0])
        self.field = FieldFilter(
            self.places, self.x, theta, fit.smoothness, shares, wide
        )

    @cached_property
    def ellipse(self) -> RangeEllipse | None:
        return ellipse_of(self._fields, LatentProfile)
