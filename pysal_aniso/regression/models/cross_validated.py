"""The public face of cross-validation, for the models that have it."""

import pandas as pd

from pysal_aniso._warnings import announced
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.validation import comparison
from pysal_aniso.regression.validation.counts import CountWeightsValidation
from pysal_aniso.regression.validation.gain import PredictionGain, gain_of
from pysal_aniso.regression.validation.on_weights import WeightsValidation
from pysal_aniso.resampling.seeds import Seed


class CrossValidated:
    def _validation(self) -> comparison.Validation:
        raise NotImplementedError

    def cross_validate(
        self, folds: int | ColumnLike | None = None, *, seed: Seed = None
    ) -> pd.DataFrame:
        """Does the directional model predict units that it has not seen any better?

        Parameters
        ----------
        folds : int or labels, optional
            None leaves out one place at a time, with all its units. It holds the
            parameters at their estimates, and with over four directional terms the RMSE
            allows for that. With over one regressor to 14 places, it makes 20
            scattered folds instead.
            A number makes that many compact blocks, and a label for each unit gives the
            folds. Each fold is predicted from a new fit to the others. Units of a class
            that only their own fold has are not scored.
        seed : int or Generator, optional
            For the cuts between blocks.

        Returns
        -------
        DataFrame
            The rows are ``directional``, if the model is, ``isotropic``, and
            ``non-spatial``, which has the regressors alone. The columns are ``rmse``;
            ``crps``, which also scores the spread, and is better when lower; the
            ``coverage`` of 95% intervals; and the ``difference`` of the RMSE from the
            isotropic one, with its ``difference_std_err``.
        """
        return announced(comparison.cross_validate(self._validation(), folds, seed))


def validation_on_weights(fit: Fit) -> comparison.Validation:
    if fit.sample.family == "gaussian":
        return WeightsValidation(fit)
    return CountWeightsValidation(fit)


def prediction_gain(
    fit: Fit | CrossValidated, found_direction: bool = True
) -> PredictionGain | None:
    """What the report says a direction does to prediction; None without directions.

    ``fit`` is a cross-sectional fit by maximum likelihood, or a model with
    ``cross_validate``. Nothing is fitted again. ``found_direction`` is the verdict.
    """
    if isinstance(fit, Fit):
        return gain_of(validation_on_weights(fit), found_direction)
    return gain_of(fit._validation(), found_direction)  # noqa: SLF001
