"""The isotropic model of counts: a latent field, seen through a working response."""

import numpy as np
from scipy.special import chdtri

from pysal_aniso.regression.design.families import Counts, on_link
from pysal_aniso.regression.estimators.field.conditionals import NUGGET, A, B
from pysal_aniso.regression.estimators.field.filters import filter_weights
from pysal_aniso.regression.estimators.latent.cautions import latent_cautions
from pysal_aniso.regression.estimators.latent.field import (
    LATENT_NEIGHBOURS,
    LatentField,
    Peak,
)
from pysal_aniso.regression.estimators.latent.field_fit import (
    WORKING_NEIGHBOURS,
    LatentFieldFit,
)
from pysal_aniso.regression.estimators.latent.glm import separating_direction

from .filters import FieldFilter, Filter, as_matrices
from .map_terms import LARGE_MAP, MapTerms, Places
from .null_model import CLEAR_BEND, MapNull
from .spillovers import spillovers

_TOLERANCE = 0.02  # of log-likelihood
# Laplace's approximation understates the field behind yes/no data, so that the field's
# contrast varies more than it does in look-alikes. This much, in simulations.
_YES_NO_EXCESS = 0.15
_AXES = 8
_DETECTED = 11.5  # the noncentrality at which the field's test finds 80%
_SMALL_MAP = 5000  # places; on more, the field's score does as well as its likelihood
_HINT_OF_BEND = chdtri(3, 0.1)


class LatentNull(MapNull):
    """``y`` is the working response at the mode of the field.

    It is about Gaussian, with an extra nugget for each unit that is large where few
    cases are expected. docs/technical/counts.md has the equations.
    """

    knows_variances = True
    peaks: tuple[Peak, ...] = ()  # of a large map, for the report's own fit

    def __init__(
        self, terms: MapTerms, places: Places, counts: Counts, x: np.ndarray
    ) -> None:
        super().__init__(terms, places, counts.y, x)
        self._counts, self.mean = counts, np.zeros(len(x))
        if counts.family == "binomial":
            self.field_excess = 1 + _YES_NO_EXCESS * float(np.mean(counts.trials == 1))
        self.follows_spacing = bool(terms.spacing_shape.any())
        spread = spillovers(terms, on_link(counts), self._regressors)
        self._lags = np.column_stack([terms.w @ self._regressors, *spread])
        del spread
        # The neighbours from which the working response is predicted.
        self._wide = places.conditioning
        if len(x) <= LARGE_MAP:
            self._wide = self._wide.with_neighbours(WORKING_NEIGHBOURS)
        fields, flat = self._fit(terms.axes.trend[:, :2])
        self._adopt(fields, flat)
        # A long, smooth field can take up most of a bend, so only a refit shows it.
        if (bend := self._bend()) > _HINT_OF_BEND and (
            bend > CLEAR_BEND
            or not flat.likelihood.is_large
            or flat.latent.gains_from(self._mean(terms.axes.trend), CLEAR_BEND / 2)
        ):
            fields, fit = self._fit(terms.axes.trend)
            if max(bend, 2 * (fit.logll - flat.logll)) > CLEAR_BEND:
                self.is_curved = True
                self._adopt(fields, fit)
        del self._wide, self._lags

    def shed(self) -> None:
        self.peaks = self._fields.peaks()
        super().shed()

    def _mean(self, surface: np.ndarray) -> np.ndarray:
        x = self._basis(self._lags, surface)
        # A few cases in one corner would send the slope of a trend to infinity.
        while separating_direction(self._counts, x) is not None:
            x = x[:, :-1]
        return x

    def _fit(self, surface: np.ndarray) -> tuple[LatentField, LatentFieldFit]:
        x = self._mean(surface)
        near = self.places.conditioning.with_neighbours(LATENT_NEIGHBOURS)
        fields = LatentField(near, self._counts, x, tolerance=_TOLERANCE)
        if self.follows_spacing:
            return fields, fields.stretched_up_to(self.terms.spacing_shape)
        return fields, fields.isotropic

    def _adopt(self, fields: LatentField, fit: LatentFieldFit) -> None:
        self._fields = fields
        self.x, self.y = fields.data.x, fit.latent.working_response
        self.cautions = latent_cautions(fit.latent, fit.latent)
        shares = (fit.nugget + fit.latent.working_noise) / fit.sig2
        # A small count says little, so it is shrunk to the spread of a typical one.
        self._weights = np.sqrt((1 + np.median(shares)) / (1 + shares))
        theta = np.insert(fit.structure, NUGGET, 1)
        self.field = FieldFilter(
            self.places, self.x, theta, fit.smoothness, shares, self._wide
        )
        if len(self.y) <= _SMALL_MAP:
            self.stretched = self._stretched(fit, shares[self.places.order])

    def _stretched(self, fit: LatentFieldFit, shares: np.ndarray) -> list[Filter]:
        """The field stretched along each axis, by as much as the data could show.

        Counts show only a large stretch, which the score at no stretch often misses.
        """
        near, offsets = self._wide.neighbours, self._wide.offsets
        information = np.diag(fit.scores.information)[[A, B]].mean()
        size = np.sqrt(_DETECTED / max(information, _DETECTED))  # the log of the ratio
        # The axes start from the map's own first two places, so that they turn with it.
        east, north = offsets[1, 0]
        start, weights = 2 * np.arctan2(north, east), []
        for turn in start + 2 * np.pi * np.arange(_AXES) / _AXES:
            shape = fit.shape + size * np.array([np.cos(turn), np.sin(turn)])
            theta = np.array([fit.structure[0], 1, *shape])
            (own,) = filter_weights(near, offsets, theta, fit.smoothness, 0, shares)
            weights.append(own)
        matrices = as_matrices(self.places, near, weights)
        return [Filter(matrix, self.x) for matrix in matrices]
