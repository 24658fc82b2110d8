"""Predictions of an expected count or a probability."""

from functools import cached_property

import numpy as np

from pysal_aniso.regression.design.families import Predictor
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.conditionals import NUGGET
from pysal_aniso.regression.estimators.latent.field_fit import LatentFieldFit
from pysal_aniso.regression.estimators.latent.posterior import Draws, Posterior
from pysal_aniso.regression.estimators.latent.vecchia import JITTER
from pysal_aniso.regression.results.rates import response_table
from pysal_aniso.resampling.seeds import generator

from .blocks import BlockNodes, batches, describe_draws
from .draws import KrigingErrors, white_noise
from .fitted_field import FittedField
from .predictor import COLUMNS, FieldPredictor

_BLOCK_DRAWS, _FEWEST_DRAWS, _VALUES_KEPT = 1000, 200, 20_000_000


class CountPredictor(FieldPredictor):
    columns = COLUMNS

    def __init__(self, design: LocatedDesign, fit: LatentFieldFit) -> None:
        self.design, self.fit, self.counts = design, fit, fit.latent.data.counts
        self.posterior, places = Posterior(fit.latent), fit.likelihood.conditioning
        theta = np.insert(fit.structure, NUGGET, JITTER)
        self.field = FittedField(places, theta, fit.smoothness, np.ones(len(places)))

    def at_points(
        self, points: np.ndarray, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        eta = self.posterior.at(*self.fit.kriging_weights(points), x).plus(offset)
        return response_table(self.counts, eta, 0.05, "mean").to_numpy()

    @cached_property
    def _block_draws(self) -> Draws:
        """Of the fitted places: the same for every block, and in every call."""
        most = max(_VALUES_KEPT // len(self.counts.y), _FEWEST_DRAWS)
        return self.posterior.draw(min(_BLOCK_DRAWS, most), generator(0))

    def over_block(
        self, block: BlockNodes, x: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        errors, given = KrigingErrors(self.field, block.points), self._block_draws
        rng, means, start = generator(1), [], 0
        values = 40 * len(x)  # the moments take that many nodes
        for count in batches(given.beta.shape[1], values):
            part = Draws(*(values[:, start : start + count] for values in given))
            eta = self._surface(errors, part, x, rng) + offset[:, None]
            own = Predictor(eta.ravel(), np.full(eta.size, self.posterior.model.nugget))
            means.append(block.shares @ self.counts.moments(own)[0].reshape(eta.shape))
            start += count
        return describe_draws(np.concatenate(means))

    def draw_at(
        self,
        points: np.ndarray,
        x: np.ndarray,
        offset: np.ndarray,
        draws: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        errors = KrigingErrors(self.field, points)
        given = self.posterior.draw(draws, rng)
        own = np.sqrt(self.posterior.model.nugget) * white_noise(rng, len(x), draws)
        eta = self._surface(errors, given, x, rng) + offset[:, None] + own
        return self.counts.inverse_link(eta)

    def _surface(
        self,
        errors: KrigingErrors,
        given: Draws,
        x: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The trend plus the field at new points, for each draw at the places."""
        unexplained = np.sqrt(self.fit.sig2) * errors.draw(given.beta.shape[1], rng)
        return x @ given.beta + errors.weights @ given.field + unexplained
