"""Wedges of bearings, and their names."""

import numpy as np

EDGE_TOLERANCE = 1e-9  # radians
_COMPASS = "E ENE NE NNE N NNW NW WNW W WSW SW SSW S SSE SE ESE"


def wedge_of(bearings: np.ndarray, start: float, width: float, q: int) -> np.ndarray:
    """Which of q repeating half-open wedges holds each finite bearing.

    ``start`` and ``width`` are degrees. A width of 180 / q gives axes.
    """
    turned = bearings - np.radians(start) + EDGE_TOLERANCE
    return np.floor(turned / np.radians(width)).astype(np.int64) % q


def compass(degrees: float) -> str:
    """The nearest of the 16 compass points."""
    return _COMPASS.split()[int(np.floor(degrees / 22.5 + 0.5)) % 16]


def axis_name(degrees: float) -> str:
    """Both ends of an axis, as in ``W-E`` and ``S-N``."""
    degrees = (degrees + 11.25) % 180 - 11.25
    return f"{compass(degrees + 180)}-{compass(degrees)}"


def wedge_names(centres: np.ndarray, axes: bool) -> list[str]:
    """Compass names for wedges, or degrees where the compass is too coarse."""
    names = [(axis_name if axes else compass)(centre) for centre in centres]
    if len(set(names)) == len(names):
        return names
    return [f"{centre % (180 if axes else 360):.6g}deg" for centre in centres]
