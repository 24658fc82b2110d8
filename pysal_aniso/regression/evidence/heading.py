"""A direction with its margin of error."""

from typing import NamedTuple

import numpy as np

from pysal_aniso.regression.inference.angles import angle_and_margin


class Heading(NamedTuple):
    """Degrees anticlockwise from east, and half the width of their 95% interval."""

    angle: float
    margin: float  # NaN where the data set no limit

    @classmethod
    def of_side(cls, vector: np.ndarray, covariance: np.ndarray) -> "Heading":
        """From the coefficients of cos1 and sin1."""
        return cls(*angle_and_margin(vector, covariance))

    @classmethod
    def of_axis(cls, vector: np.ndarray, covariance: np.ndarray) -> "Heading":
        """From the coefficients of cos2 and sin2."""
        angle, margin = angle_and_margin(vector, covariance)
        return cls(angle / 2, margin / 2)


def axis_gap(first: float, second: float) -> float:
    """The angle between two axes, from 0 to 90 degrees."""
    return float(np.abs((first - second + 90) % 180 - 90))
