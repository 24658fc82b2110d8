"""Maximum-likelihood regression: one likelihood a model, and all else shared."""

from .car import ML_CAR
from .error import ML_Error
from .lag import ML_Lag
from .mess import ML_MESS
from .model import SpatialModel
from .sac import ML_SAC
from .sarma import ML_SARMA

__all__ = [
    "ML_CAR",
    "ML_MESS",
    "ML_SAC",
    "ML_SARMA",
    "ML_Error",
    "ML_Lag",
    "SpatialModel",
]
