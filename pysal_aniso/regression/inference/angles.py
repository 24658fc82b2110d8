"""The direction of an estimated vector."""

import numpy as np
from scipy.special import ndtri


def fieller_arms(
    vector: np.ndarray, covariance: np.ndarray, critical: float
) -> np.ndarray:
    """Degrees from a vector's angle to the limits of Fieller's interval, or NaN.

    The interval holds the angles across which the vector may have no component. It has
    no limits if that is every angle.
    """
    angle = np.arctan2(vector[1], vector[0])
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    (along, both), (_, across) = critical**2 * frame @ covariance @ frame.T
    # At a turn d, with s = sin d and c = cos d, the limits solve
    # (length s)² = along s² - 2 both s c + across c², a sinusoid in 2 d.
    lead = vector @ vector - along
    middle, swing = (lead - across) / 2, np.hypot((lead + across) / 2, both)
    if not (vector.any() and middle + swing > 0):
        return np.full(2, np.nan)
    centre = -np.arctan2(both, (lead + across) / 2) / 2
    half = np.arccos(min(middle / swing, 1)) / 2
    return np.degrees([centre - half, centre + half])


def angle_and_margin(
    vector: np.ndarray, covariance: np.ndarray, alpha: float = 0.05
) -> tuple[float, float]:
    """Degrees in [0, 360), and the longer arm of Fieller's interval; NaN from 90."""
    margin = np.abs(fieller_arms(vector, covariance, ndtri(alpha / 2))).max()
    angle = np.degrees(np.arctan2(vector[1], vector[0])) % 360 % 360
    return float(angle), float(margin) if margin < 90 else np.nan
