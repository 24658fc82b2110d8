"""Simulated futures of the map, and their scores."""
