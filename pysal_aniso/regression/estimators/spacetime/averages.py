"""Estimates that are averages over periods, which may resemble the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from pysal_aniso.regression.inference.angles import fieller_arms
from pysal_aniso.regression.inference.hypotheses import HypothesisTest, chi_squared

from .gaps import share

_ONE_SIDE = 60  # degrees
_FEWEST = 10  # periods from which a correlation over time can be estimated


def serial_allowance(deviations: np.ndarray) -> tuple[float, float]:
    """By how much correlation over time widens a mean's variance, and its df.

    The columns of ``deviations`` are taken for autoregressions with one coefficient.
    """
    count, r = len(deviations), 0.0
    if count >= _FEWEST:
        r = float(
            share(np.vdot(deviations[1:], deviations[:-1]), np.sum(deviations**2))
        )
        r += (1 + 3 * r) / count  # centring lowers it
        r = float(np.clip(r, 0, 0.85))
    return (1 + r) / (1 - r), (count - 1) * (1 - r * r) / (1 + r * r)


@dataclass(frozen=True, eq=False)
class Average:
    """A vector, with each period's part in its error."""

    value: np.ndarray
    influence: np.ndarray  # periods x entries; the cross-products are a covariance
    allowance: tuple[float, float] | None = None  # in place of ``serial_allowance``

    @classmethod
    def of(cls, rows: np.ndarray) -> "Average":
        mean, count = rows.mean(axis=0), len(rows)
        return cls(mean, (rows - mean) / np.sqrt(count * (count - 1)))

    def combined(self, rows: np.ndarray) -> "Average":
        return Average(rows @ self.value, self.influence @ rows.T)

    @cached_property
    def spread(self) -> tuple[np.ndarray, float]:
        """The covariance, and its degrees of freedom."""
        factor, df = self.allowance or serial_allowance(self.influence)
        count = min(len(self.value), len(self.influence) - 1)
        return factor * self.influence.T @ self.influence, max(df, count)

    def test(self, null: str) -> HypothesisTest:
        """Wald's test of a zero vector, against Hotelling's T²."""
        (covariance, df), count = self.spread, len(self.value)
        if count > df:
            return HypothesisTest(np.nan, count, np.nan, null, "wald")
        inverse = np.linalg.pinv(covariance, 1e-12, hermitian=True)
        rank = max(round(np.sum(inverse * covariance)), 1)  # 1 on a transect
        return chi_squared(self.value @ inverse @ self.value, rank, null, "wald", df)

    def p_value_along(self, other: "Average") -> float:
        """One-sided, in the direction in which the other is clearest."""
        along = np.linalg.pinv(other.spread[0], hermitian=True) @ other.value
        variance, df = self.combined(along[None]).spread
        return float(stdtr(df, -along @ self.value / np.sqrt(variance.item())))

    @property
    def bearing(self) -> "Bearing":
        """Of a vector of east and north."""
        return Bearing.of(self.value, *self.spread)


@dataclass(frozen=True)
class Bearing:
    """Degrees anticlockwise from east, with limits that do not wrap, or NaN."""

    angle: float
    lower: float
    upper: float

    @classmethod
    def of(cls, vector: np.ndarray, covariance: np.ndarray, df: float) -> "Bearing":
        """With Fieller's 95% interval."""
        angle = float(np.degrees(np.arctan2(vector[1], vector[0])) + 360) % 360
        arms = fieller_arms(vector, covariance, stdtrit(df, 0.975))
        return cls(angle, *(angle + arms).tolist())

    @property
    def is_bounded(self) -> bool:
        return not np.isnan(self.lower)

    @property
    def width(self) -> float:
        return self.upper - self.lower

    def is_near(self, other: "Bearing") -> bool:
        return abs(self.turn_to(other.angle)) <= _ONE_SIDE

    def widened(self, error: float) -> "Bearing":
        """For an error, in degrees, that the periods do not show."""
        below, above = np.hypot(
            np.subtract([self.lower, self.upper], self.angle), error
        )
        return Bearing(self.angle, float(self.angle - below), float(self.angle + above))

    def blended(self, other: "Bearing") -> "Bearing":
        """Between two estimates. Either may be biased, so their gap widens it."""
        ours, theirs = self.width, other.width
        turn = self.turn_to(other.angle)
        angle = (self.angle + turn * ours**2 / (ours**2 + theirs**2) + 360) % 360
        margin = float(np.hypot(min(ours, theirs) / 2, turn))
        return Bearing(angle, angle - margin, angle + margin)

    def turn_to(self, angle: float) -> float:
        """In [-180, 180)."""
        return (angle - self.angle + 180) % 360 - 180
