"""Movement in the Moran scatter plot: description, inference and forecasts."""

from .attractors import Attractors
from .backtest import Backtest
from .directional import DirectionalMoran
from .forecast import Forecast
from .ldms import LDMS
from .significance import FieldTest

__all__ = [
    "LDMS",
    "Attractors",
    "Backtest",
    "DirectionalMoran",
    "FieldTest",
    "Forecast",
]
