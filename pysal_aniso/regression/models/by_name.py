"""The maximum-likelihood models by name."""

from typing import NamedTuple

from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.estimators.ml.error import ErrorLikelihood
from pysal_aniso.regression.estimators.ml.estimator import MaximumLikelihood
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood

from . import car, error, lag, mess, sac, sarma
from .maximum_likelihood import SpatialModel


class ModelKind(NamedTuple):
    """A public class, and the likelihood behind it."""

    model: type[SpatialModel]
    likelihood: type[Likelihood]

    def on(
        self, design: Design, information: str = "expected", robust: bool = True
    ) -> MaximumLikelihood:
        return MaximumLikelihood.of(self.likelihood, design, information, robust=robust)


_KINDS = {
    "lag": ModelKind(lag.ML_Lag, lag.LagLikelihood),
    "error": ModelKind(error.ML_Error, ErrorLikelihood),
    "car": ModelKind(car.ML_CAR, car.CARLikelihood),
    "sac": ModelKind(sac.ML_SAC, sac.SACLikelihood),
    "sarma": ModelKind(sarma.ML_SARMA, sarma.SARMALikelihood),
    "mess": ModelKind(mess.ML_MESS, mess.MESSLikelihood),
}


def model_named(name: str) -> ModelKind:
    return _KINDS[check_choice("model", name, _KINDS)]
