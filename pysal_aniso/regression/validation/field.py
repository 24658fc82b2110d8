"""Cross-validation of a Gaussian field."""

from itertools import compress
from typing import Any

import numpy as np

from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.conditioning import Conditioning
from pysal_aniso.regression.estimators.field.estimator import FieldEstimator, FieldFit
from pysal_aniso.regression.estimators.latent.glm import require_overlap
from pysal_aniso.regression.kriging.points import Kriging

from .comparison import (
    DIRECTIONAL,
    ISOTROPIC,
    NON_SPATIAL,
    Normal,
    Refit,
    Validation,
    least_squares_rows,
)
from .leaving_out import can_predict, usable_columns


class FieldValidation(Validation):
    """``estimator`` is of the whole design, and folds are fitted with its options."""

    def __init__(
        self, design: LocatedDesign, estimator: Any, anisotropic: bool
    ) -> None:
        self.design, self.estimator, self.anisotropic = design, estimator, anisotropic
        self.sample, self.given_labels = design.sample, design.given_labels
        self.layout = design.locations.cartesian()
        self.x = design.regressors(design.sample.x)

    def fits_of(self, estimator: Any) -> dict[str, Any]:
        """As a model chooses them: where there is no field, there is no shape."""
        rows = {ISOTROPIC: estimator.estimate(False)}
        if not self.anisotropic:
            return rows
        is_field = estimator.finds_field()
        return {DIRECTIONAL: estimator.estimate(is_field)} | rows

    def without(
        self, held_out: np.ndarray
    ) -> tuple[Conditioning, float | None, np.ndarray]:
        """The other units' map, any given smoothness, and the regressors they show."""
        kept, whole = np.flatnonzero(~held_out), self.estimator.isotropic
        usable = usable_columns(self.x[kept])
        if len(kept) <= usable.sum() + 6:
            raise ValueError(f"Only {len(kept)} units are left.")
        rest, x = self.sample.subset(~held_out), self.x[kept][:, usable]
        names = list(compress(self.design.recipe.names, usable))
        rest.require_model(x, names)
        if rest.family != "gaussian":
            require_overlap(rest.counts, x, names, rest.ordered_labels)
        y = self.sample.y_less_offset[kept]
        misfit = np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0])
        count = whole.likelihood.conditioning.neighbour_count
        places = Conditioning(self.design.locations.take(kept), count, misfit)
        smoothness = None if whole.smoothness_chosen else whole.smoothness
        return places, smoothness, self.x[:, usable]

    def leave_one_out(self) -> dict[str, Normal]:
        y, rows = self.sample.y, {}
        for name, fit in self.fits_of(self.estimator).items():
            residuals = self.sample.y_less_offset - self.x @ fit.beta
            errors, variance = given_other_places(fit, residuals)
            rows[name] = Normal(y - errors, variance)
        return rows | {NON_SPATIAL: least_squares_rows(self.sample, self.x)}

    def refit_without(self, held_out: np.ndarray) -> Refit:
        y, (places, smoothness, x) = self.sample.y_less_offset, self.without(held_out)
        estimator = FieldEstimator(
            places, y[~held_out], x[~held_out], smoothness, reml=self.estimator.reml
        )
        offset, rows = (self.sample.y - y)[held_out], {}
        for name, fit in self.fits_of(estimator).items():
            mean, std_err = Kriging(fit).at(self.layout[held_out], x[held_out])
            rows[name] = Normal(mean + offset, std_err**2, fit.converged)
        rows[NON_SPATIAL] = least_squares_rows(self.sample, x, held_out)
        return Refit(rows, can_predict(self.x[~held_out], self.x[held_out]))

    def likelihood_ratio(self) -> tuple[float, int]:
        estimator = self.estimator
        if not estimator.finds_field():
            return 0.0, 2
        return 2 * (estimator.anisotropic.logll - estimator.isotropic.logll), 2


def given_other_places(
    fit: FieldFit, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each residual less its mean given all other places, and the variance of that."""
    places, shares = fit.likelihood.conditioning, fit.likelihood.data[:, -1]
    field, precision = fit.given_other_places
    unsure = np.maximum(1 / precision - fit.nugget * shares, 0)
    return residuals - field[places.place], unsure[places.place] + fit.nugget


def given_others(fit: FieldFit, residuals: np.ndarray) -> np.ndarray:
    """Each residual less its mean given all the others, those at its own place too."""
    errors, variance = given_other_places(fit, residuals)
    if not fit.likelihood.repeats:
        return errors
    places, unsure = fit.likelihood.conditioning, variance - fit.nugget
    others = np.bincount(places.place, errors)[places.place] - errors
    count = places.counts[places.place] - 1
    return errors - others * unsure / (fit.nugget + count * unsure)
