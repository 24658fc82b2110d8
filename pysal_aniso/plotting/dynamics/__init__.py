"""Plots of movement in Moran space."""
