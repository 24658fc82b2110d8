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
from .dynamics.attractors import Attractors
from .dynamics.backtest import Backtest
from .dynamics.directional import DirectionalMoran
from .dynamics.forecast import Forecast
from .dynamics.ldms import LDMS
from .dynamics.significance import FieldTest
from .explore.correlogram import Correlogram
from .explore.sector_local import SectorMoranLocal
from .explore.sector_moran import SectorMoran
from .regression.inference.hypotheses import HypothesisTest
from .regression.models.car import ML_CAR
from .regression.models.error import ML_Error
from .regression.models.lag import ML_Lag
from .regression.models.maximum_likelihood import SpatialModel
from .regression.models.mess import ML_MESS
from .regression.models.sac import ML_SAC
from .regression.models.sarma import ML_SARMA
from .report.analysis import isotropy_report
from .report.result import IsotropyReport
from .studies.beta_convergence import BetaConvergence, beta_convergence
from .studies.existing_fit import isotropy_test
from .studies.model_selection import ModelSelection, select_model
from .studies.panel_dependence import PanelDependence
from .studies.pooled_fit import PooledFit
from .studies.portfolio_risk import portfolio_risk
from .studies.power import PowerCurve, power
from .studies.term_searches import compare_harmonics, scan_sectors
from .studies.verdict.verdict import Verdict, isotropy_verdict
from .weights.builders import AxisWeights, FourierWeights, SectorWeights
from .weights.directional import DirectionalWeights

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
    "Verdict",
    "WeakIdentificationWarning",
    "beta_convergence",
    "compare_harmonics",
    "datasets",
    "isotropy_report",
    "isotropy_test",
    "isotropy_verdict",
    "portfolio_risk",
    "power",
    "scan_sectors",
    "select_model",
    "simulators",
]
