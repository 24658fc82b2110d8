"""Dependence by distance and by compass direction, before any model."""

from .correlogram import Correlogram
from .sector_local import SectorMoranLocal
from .sector_moran import SectorMoran

__all__ = ["Correlogram", "SectorMoran", "SectorMoranLocal"]
