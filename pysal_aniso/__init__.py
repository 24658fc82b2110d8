"""See, test and model directional spatial dependence.

The public API is the names in ``__all__``. Every other module is private.
"""

from importlib import import_module as _import_module

__version__ = "0.1.0"

_HOMES = {
    "weights": "AxisWeights DirectionalWeights FourierWeights SectorWeights",
    "explore": "Correlogram SectorMoran SectorMoranLocal",
    "dynamics": "DirectionalMoran LDMS",
    "regression": "ML_Lag ML_Error ML_CAR ML_SAC ML_SARMA ML_MESS SpatialModel BetaConvergence beta_convergence isotropy_test HypothesisTest PanelDependence PooledFit portfolio_risk compare_harmonics scan_sectors ModelSelection select_model",
    "simulation.power": "power PowerCurve",
    "_warnings": "AnisoWarning BoundaryWarning ConvergenceWarning CoordinateWarning "
    "DroppedDataWarning DroppedTermWarning IslandWarning ReplicationWarning "
    "WeakIdentificationWarning",
}


def __getattr__(name: str) -> object:
    if name in ("datasets", "simulators"):
        return _import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(_import_module(f".{home}", __name__), name)
    raise AttributeError(name)
