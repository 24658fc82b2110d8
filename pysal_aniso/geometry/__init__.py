"""Locations, bearings and distances: all that a CRS means."""
