"""Moved."""

from pysal_aniso.regression.moran.sector_local import SectorMoranLocal

__all__ = ["SectorMoranLocal"]
