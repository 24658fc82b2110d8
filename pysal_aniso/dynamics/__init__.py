"""Movement in the Moran scatter plot: description, inference and forecasts."""

from .directional import DirectionalMoran
from .ldms import LDMS

__all__ = ["LDMS", "DirectionalMoran"]
