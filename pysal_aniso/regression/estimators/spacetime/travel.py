"""Whether things travel, and from where."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from pysal_aniso.regression.inference.angles import fieller_arms
from pysal_aniso.regression.inference.hypotheses import (
    HypothesisTest,
    chi_squared,
    wald,
)
from pysal_aniso.weights.divisions import ByBearing, Division, Relative

from .estimator import DynamicEstimate

NO_TRAVEL = "the past of opposite neighbours counts alike, so nothing travels"
ANY_DIRECTION = 0.0, 360.0


@dataclass(frozen=True, eq=False)
class Travel:
    """What the coefficients g of the time lag say of direction."""

    estimate: DynamicEstimate

    def _over_lags(self, rows: np.ndarray, summed: bool = False) -> np.ndarray:
        """Rows on one lag's g as rows on all coefficients: for each lag, or the sum."""
        lags = self.estimate.series.lags
        rows = np.pad(rows, [(0, 0), (1, 0)])
        rows = np.kron(np.ones(lags) if summed else np.eye(lags), rows)
        return np.pad(rows, [(0, 0), (0, len(self.estimate.values) - rows.shape[1])])

    def _combined(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        covariance = self.estimate.covariance.matrix[:-1, :-1]
        return rows @ self.estimate.values, rows @ covariance @ rows.T

    def total(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Combinations of g, summed over the lags, and their covariance."""
        return self._combined(self._over_lags(rows, summed=True))

    def test_of(self, rows: np.ndarray, null: str) -> HypothesisTest:
        """Wald's test that the rows vanish at every lag, against Hotelling's T²."""
        rows, df = self._over_lags(rows), self.estimate.covariance.df
        count = len(rows)
        if count > df:
            return HypothesisTest(np.nan, count, np.nan, null, "wald")
        return chi_squared(wald(*self._combined(rows)), count, null, "wald", df)

    @cached_property
    def test(self) -> HypothesisTest | None:
        """None if the weights have no odd terms."""
        odd = self.estimate.series.terms.division.symmetry
        return None if odd is None or not len(odd) else self.test_of(odd, NO_TRAVEL)

    @property
    def is_found(self) -> bool:
        return self.test is not None and self.test.p_value < 0.05

    @cached_property
    def _harmonic(self) -> tuple[np.ndarray, np.ndarray] | None:
        rows = _first_harmonic(self.estimate.series.terms.division)
        return None if rows is None else self.total(rows)

    @property
    def source(self) -> float | None:
        """The angle of the first harmonic, in degrees; None if there is none."""
        if self._harmonic is None:
            return None
        east, north = self._harmonic[0]
        return float(np.degrees(np.arctan2(north, east)) + 360) % 360

    @property
    def relative_source(self) -> str:
        """Where influence comes from, in words, if angles run from a reference."""
        division = self.estimate.series.terms.division
        if not isinstance(division, Relative):
            return ""
        if (rows := _first_harmonic(division.inner)) is None:
            return ""
        along, left = self.total(rows)[0]
        return division.words.place(np.degrees(np.arctan2(left, along)), False)

    @property
    def interval(self) -> tuple[float, float] | None:
        """Fieller's: the angles across which the harmonic may have no component."""
        if self._harmonic is None or (source := self.source) is None:
            return None
        vector, covariance = self._harmonic
        critical = stdtrit(self.estimate.covariance.df, 0.975)
        lower, upper = source + fieller_arms(vector, covariance, critical)
        if not self.is_found or np.isnan(lower):
            return ANY_DIRECTION
        return float(lower), float(upper)


def _first_harmonic(division: Division) -> np.ndarray | None:
    """Rows that give the cosine and the sine coefficient of the odd part of f."""
    odd = division.symmetry
    if not isinstance(division, ByBearing) or odd is None or not len(odd):
        return None
    angles = np.radians(np.arange(0.125, 360, 0.25))
    waves = np.array([np.cos(angles), np.sin(angles)]) * 2 / len(angles)
    # A sector whose opposite has no links would give even a constant f a harmonic.
    rows = waves @ division.basis(angles) @ np.linalg.pinv(odd) @ odd
    return rows if np.linalg.matrix_rank(rows, 1e-6) == 2 else None
