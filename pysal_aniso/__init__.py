"""See, test and model directional spatial dependence.

The public API is the names in ``__all__``. Every other module is private.
"""

__version__ = "0.1.0"

from . import datasets, simulators
from ._warnings import (
    AnisoWarning,
    BoundaryWarning,
    ConvergenceWarning,
    CoordinateWarning,
    DroppedDataWarning,
    DroppedTermWarning,
    IslandWarning,
    ReplicationWarning,
    WeakIdentificationWarning,
)
from .dynamics import LDMS, Attractors, Backtest, DirectionalMoran, FieldTest, Forecast
from .explore import Correlogram, SectorMoran, SectorMoranLocal
from .regression import (
    ML_CAR,
    ML_MESS,
    ML_SAC,
    ML_SARMA,
    BetaConvergence,
    HypothesisTest,
    ML_Error,
    ML_Lag,
    ModelSelection,
    PanelDependence,
    PooledFit,
    SpatialModel,
    beta_convergence,
    compare_harmonics,
    isotropy_test,
    portfolio_risk,
    scan_sectors,
    select_model,
)
from .report import IsotropyReport, isotropy_report
from .simulation.power import PowerCurve, power
from .weights import AxisWeights, DirectionalWeights, FourierWeights, SectorWeights

__all__ = [
    "AnisoWarning",
    "Attractors",
    "AxisWeights",
    "Backtest",
    "BetaConvergence",
    "BoundaryWarning",
    "ConvergenceWarning",
    "CoordinateWarning",
    "Correlogram",
    "DirectionalMoran",
    "DirectionalWeights",
    "DroppedDataWarning",
    "DroppedTermWarning",
    "FieldTest",
    "Forecast",
    "FourierWeights",
    "HypothesisTest",
    "IslandWarning",
    "IsotropyReport",
    "LDMS",
    "ML_CAR",
    "ML_Error",
    "ML_Lag",
    "ML_MESS",
    "ML_SAC",
    "ML_SARMA",
    "ModelSelection",
    "PanelDependence",
    "PooledFit",
    "PowerCurve",
    "ReplicationWarning",
    "SectorMoran",
    "SectorMoranLocal",
    "SectorWeights",
    "SpatialModel",
    "WeakIdentificationWarning",
    "beta_convergence",
    "compare_harmonics",
    "datasets",
    "isotropy_report",
    "isotropy_test",
    "portfolio_risk",
    "power",
    "scan_sectors",
    "select_model",
    "simulators",
]
