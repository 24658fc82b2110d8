"""The maximum-likelihood models by name."""

from typing import NamedTuple

from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.estimators.ml.estimator import MaximumLikelihood
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood

from . import car, error, lag, mess, sac, sarma
from .maximum_likelihood import SpatialModel


class Kind(NamedTuple):
    """A public class, and the likelihood behind it."""

    model: type[SpatialModel]
    likelihood: type[Likelihood]

    def on(self, design: Design, information: str = "expected") -> MaximumLikelihood:
        return MaximumLikelihood.of(self.likelihood, design, information)


_KINDS = {
    "lag": Kind(lag.ML_Lag, lag.LagLikelihood),
    "error": Kind(error.ML_Error, error.ErrorLikelihood),
    "car": Kind(car.ML_CAR, car.CARLikelihood),
    "sac": Kind(sac.ML_SAC, sac.SACLikelihood),
    "sarma": Kind(sarma.ML_SARMA, sarma.SARMALikelihood),
    "mess": Kind(mess.ML_MESS, mess.MESSLikelihood),
}


def model_named(name: str) -> Kind:
    return _KINDS[check_choice("model", name, _KINDS)]
