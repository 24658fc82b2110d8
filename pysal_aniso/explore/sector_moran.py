"""Moved."""

from pysal_aniso.regression.moran.sector_moran import SectorMoran

__all__ = ["SectorMoran"]
