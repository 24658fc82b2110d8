"""A direction with its margin of error, and the ellipse of a field's range."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from pysal_aniso.regression.estimators.field.estimator import FieldEstimator, FieldFit
from pysal_aniso.regression.estimators.field.intervals import shape_intervals
from pysal_aniso.regression.estimators.field.scoring import LARGEST_RATIO
from pysal_aniso.regression.estimators.latent.field import LatentField
from pysal_aniso.regression.estimators.latent.field_fit import LatentProfile
from pysal_aniso.regression.inference.angles import angle_and_margin
from pysal_aniso.regression.inference.covariance import invert_definite
from pysal_aniso.regression.inference.hypotheses import LEVEL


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


class RangeEllipse(NamedTuple):
    """How many times as far dependence reaches along an axis as across it."""

    axis: Heading
    ratio: float
    limits: tuple[float, float]  # of the ratio's 95% interval
    covariance: np.ndarray  # of the field's shape, a and b
    reach: float = np.nan  # the range along the axis

    @classmethod
    def of_field(cls, fields: FieldEstimator | LatentField) -> "RangeEllipse":
        """With the intervals of the profile likelihood."""
        fit = fields.anisotropic
        profile = LatentProfile if isinstance(fields, LatentField) else None
        ratios, axes = shape_intervals(fit, fields.isotropic, LEVEL, profile)  # type: ignore[arg-type]
        margin = float(np.abs(axes - fit.axis).max())
        axis = Heading(fit.axis, margin if margin < 90 else np.nan)
        limits = float(ratios[0]), float(ratios[1])
        return cls(axis, fit.ratio, limits, fit.shape_covariance, fit.range)

    @classmethod
    def of_normal(cls, fit: FieldFit, covariance: np.ndarray) -> "RangeEllipse":
        """With the intervals of a normal estimate of a and b.

        The estimated ratio always exceeds 1, so there is no lower limit, and none to
        the axis, unless a circle is rejected with 2 df.
        """
        shape = fit.shape
        axis = Heading.of_axis(-shape, covariance)  # a positive a shortens west to east
        found = cls(axis, fit.ratio, (1, np.inf), covariance)
        found = found.along(axis)._replace(reach=fit.range)
        if shape @ invert_definite(covariance) @ shape > chdtri(2, LEVEL):
            return found
        return found.allowing_a_circle()._replace(axis=Heading(axis.angle, np.nan))

    def along(self, axis: Heading) -> "RangeEllipse":
        """The part of this stretch that lies along another axis."""
        turn, own = np.radians([2 * axis.angle, 2 * self.axis.angle])
        way = np.array([np.cos(turn), np.sin(turn)])
        size = np.log(self.ratio) * np.nan_to_num(np.cos(turn - own))
        margin = ndtri(1 - LEVEL / 2) * np.sqrt(way @ self.covariance @ way)
        limits = 1.0, np.inf
        if size + margin < np.log(LARGEST_RATIO):
            limits = float(np.exp(size - margin)), float(np.exp(size + margin))
        return RangeEllipse(axis, float(np.exp(size)), limits, self.covariance)

    def allowing_a_circle(self) -> "RangeEllipse":
        return self._replace(limits=(1.0, self.limits[1]))
