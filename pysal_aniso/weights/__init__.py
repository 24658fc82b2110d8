"""Weights split by direction."""

from .base import DirectionalWeights
from .fourier import FourierWeights
from .wedges import AxisWeights, SectorWeights

__all__ = ["AxisWeights", "DirectionalWeights", "FourierWeights", "SectorWeights"]
