"""Moved."""

from pysal_aniso.regression.moran.correlogram import Correlogram, correlogram_of

__all__ = ["Correlogram", "correlogram_of"]
