"""The direction of an estimated vector."""

import numpy as np
from scipy.special import ndtri


def angle_and_margin(
    vector: np.ndarray, covariance: np.ndarray, alpha: float = 0.05
) -> tuple[float, float]:
    """Degrees in [0, 360), and the longer arm of Fieller's interval; NaN if unbounded.

    The interval holds the angles across which the vector may have no component.
    """
    angle = np.arctan2(vector[1], vector[0])
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    (along, both), (_, across) = ndtri(alpha / 2) ** 2 * frame @ covariance @ frame.T
    room, margin = vector @ vector - along, np.nan
    if room > 0:
        margin = np.arctan((abs(both) + np.sqrt(both**2 + room * across)) / room)
    return float(np.degrees(angle) % 360 % 360), float(np.degrees(margin))
