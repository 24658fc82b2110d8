"""Maximum-likelihood regression: one likelihood a model, and all else shared."""

from .car import ML_CAR
from .convergence import BetaConvergence, beta_convergence
from .error import ML_Error
from .existing import isotropy_test
from .hypotheses import HypothesisTest
from .lag import ML_Lag
from .mess import ML_MESS
from .model import SpatialModel
from .panel import PanelDependence
from .pooled import PooledFit
from .risk import portfolio_risk
from .sac import ML_SAC
from .sarma import ML_SARMA
from .search import compare_harmonics, scan_sectors
from .selection import ModelSelection, select_model

__all__ = [
    "BetaConvergence",
    "beta_convergence",
    "isotropy_test",
    "HypothesisTest",
    "PanelDependence",
    "PooledFit",
    "portfolio_risk",
    "compare_harmonics",
    "scan_sectors",
    "ModelSelection",
    "select_model",
    "ML_CAR",
    "ML_MESS",
    "ML_SAC",
    "ML_SARMA",
    "ML_Error",
    "ML_Lag",
    "SpatialModel",
]
