"""Dependence by distance and by compass direction, before any model."""
