"""Spatial regression: data, processes, estimators, inference and results."""
