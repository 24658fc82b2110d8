"""Moved."""

from pysal_aniso.dynamics.forecasting.density import quantiles

__all__ = ["quantiles"]
