"""Predictions of a Gaussian response, as it was fitted or on its original scale."""

import numpy as np

from pysal_aniso._warnings import Caution
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.estimator import FieldFit
from pysal_aniso.regression.results.prediction_notes import negative_cautions
from pysal_aniso.resampling.seeds import generator

from .blocks import BlockNodes, batches, describe_draws
from .draws import KrigingErrors, field_at, white_noise
from .points import Kriging
from .predictor import COLUMNS, FieldPredictor
from .response_scale import ResponseScale
from .spreads import Spreads

_BLOCK_DRAWS = 2000


class KrigedSurface:
    """The trend plus the field at some points, jointly and given the data."""

    def __init__(
        self, kriging: Kriging, points: np.ndarray, x: np.ndarray, spreads: np.ndarray
    ) -> None:
        self._errors = KrigingErrors(kriging.field, points)
        self._sigmas = np.sqrt(kriging.fit.sig2) * spreads
        self.mean, self._beta_errors = kriging.with_weights(self._errors.weights, x)

    def std_err(self, shares: np.ndarray) -> float:
        """Of a weighted sum of the points."""
        shares = shares * self._sigmas
        beta = shares @ self._beta_errors
        return float(np.sqrt(self._errors.variance(shares) + beta @ beta))

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        errors = self._errors.draw(draws, rng)
        noise = white_noise(rng, self._beta_errors.shape[1], draws)
        errors += self._beta_errors @ noise
        return self.mean[:, None] + self._sigmas[:, None] * errors


class GaussianPredictor(FieldPredictor):
    """``transform`` is what a formula did to y, which ``original_scale`` undoes."""

    def __init__(
        self,
        design: LocatedDesign,
        fit: FieldFit,
        spreads: Spreads,
        transform: ResponseScale | None = None,
        original_scale: bool = False,
    ) -> None:
        self.design, self.fit, self._transform = design, fit, transform
        self._spreads = spreads
        self.scale = transform if original_scale else None
        self.kriging = Kriging(fit)
        self.field = self.kriging.field
        self.columns = COLUMNS[:2] if self.scale is None else COLUMNS

    def response(self) -> np.ndarray:
        y = self.design.sample.y
        return y if self.scale is None else self.scale.undo(y)

    def sign_cautions(self, means: np.ndarray, noun: str) -> list[Caution]:
        y, transform = self.response(), self._transform
        if transform is None:
            return negative_cautions(y, means, noun)
        if self.scale is None and transform.power is None and not transform.shift:
            return []  # a plain logarithm may well be negative
        # Undoing a transform may leave a zero just below zero.
        return negative_cautions(y + 1e-9 * y.std(), means, noun, is_transformed=True)

    def at_points(
        self, points: np.ndarray, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        mean, std_err = self.kriging.at(points, x)
        mean, (spreads, widened) = mean + offset, self._spreads.at(points, x)
        if self.scale is None:
            return np.column_stack([mean, std_err * widened])
        table = self.scale.table(mean, std_err * widened)
        # Widening would bias the mean of a logged response.
        table[:, 0] = self.scale.mean(mean, std_err * spreads)
        return table

    def over_block(
        self, block: BlockNodes, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        spreads, shares = self._spreads.at(block.points, None)[1], block.shares
        # A quiet region may only have a smaller nugget, which a block averages out.
        of_field = np.maximum(spreads, np.sqrt(spreads))
        surface = KrigedSurface(self.kriging, block.points, x, of_field)
        if self.scale is None:
            return np.array([shares @ (surface.mean + offset), surface.std_err(shares)])
        # The nugget averages out, but only once it has been transformed.
        nugget = np.sqrt(self.fit.nugget) * self._spreads.at(block.points, x)[0]
        nugget, rng = nugget[:, None], generator(0)
        means = [
            shares @ self.scale.mean(surface.draw(count, rng) + offset[:, None], nugget)
            for count in batches(_BLOCK_DRAWS, len(shares))
        ]
        exact = shares @ self.at_points(block.points, x, offset)[:, 0]
        return np.append(exact, describe_draws(np.concatenate(means))[1:])

    def draw_at(
        self,
        points: np.ndarray,
        x: np.ndarray,
        offset: np.ndarray,
        draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        spreads = self._spreads.at(points, x)[1]
        surface = KrigedSurface(self.kriging, points, x, spreads).draw(draws, rng)
        own = np.sqrt(self.fit.nugget) * white_noise(rng, len(points), draws)
        return surface + offset[:, None] + spreads[:, None] * own

    def draw_errors(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """A new field and nugget for the fitted units, owing nothing to their y."""
        places, fit = self.field.places, self.fit
        noise = white_noise(rng, len(places), draws)
        field = field_at(self.field, places.points).colour(noise)[places.place]
        own = white_noise(rng, len(places.place), draws)
        errors = np.sqrt(fit.sig2) * field + np.sqrt(fit.nugget) * own
        return self._spreads.of_units[:, None] * errors
