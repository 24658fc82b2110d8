"""Analyses that run several fits."""
