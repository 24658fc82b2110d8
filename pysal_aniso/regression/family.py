"""The models by name."""

from ..inputs.options import check_choice
from .car import ML_CAR
from .error import ML_Error
from .lag import ML_Lag
from .mess import ML_MESS
from .model import SpatialModel
from .sac import ML_SAC
from .sarma import ML_SARMA

_MODELS: dict[str, type[SpatialModel]] = {
    "lag": ML_Lag,
    "error": ML_Error,
    "car": ML_CAR,
    "sac": ML_SAC,
    "sarma": ML_SARMA,
    "mess": ML_MESS,
}


def model_named(name: str) -> type[SpatialModel]:
    return _MODELS[check_choice("model", name, _MODELS)]
