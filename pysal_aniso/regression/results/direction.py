"""The dependence function f of a fit, and what it says in words."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso.geometry.compass import axis_name, compass
from pysal_aniso.weights.divisions import ByBearing, Harmonics, Wedges
from pysal_aniso.weights.terms import Terms

from .coefficients import critical_value

_POINTS = "east north-east north north-west west south-west south south-east"


@dataclass(frozen=True)
class Extreme:
    """Where dependence is strongest or weakest."""

    place: str  # "from the north"
    value: float
    error: float
    angle: float = np.nan
    angle_error: float = np.nan
    both_ways: bool = False


class Direction(NamedTuple):
    """Dependence by direction, as one block of terms was fitted."""

    terms: Terms
    r: np.ndarray
    covariance: np.ndarray
    sign: float = 1.0  # of positive dependence
    evened: bool = False
    df: float = np.inf  # of the covariance

    def table(self, angles: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """f and its pointwise interval at angles in degrees."""
        terms, r, covariance = self[:3]
        if not isinstance(terms.division, ByBearing):
            raise ValueError(
                "Named weights have no bearings, so dependence is not a function of"
                " angle. Read the coefficients from .spatial."
            )
        degrees = (
            np.arange(0.0, 360, 22.5)
            if angles is None
            else np.array(angles, dtype=float, ndmin=1)
        )
        if degrees.ndim != 1 or not np.isfinite(degrees).all():
            raise ValueError(
                "angles must be a list of finite degrees, anticlockwise from east."
            )
        basis = terms.division.basis(np.radians(degrees))
        basis[~basis.any(axis=1)] = np.nan  # a wedge without links
        f = basis @ r
        error = np.sqrt(np.einsum("ai,ij,aj->a", basis, covariance, basis))
        margin = critical_value(alpha, self.df) * error
        columns = {
            "f": f,
            "std_err": error,
            "ci_lower": f - margin,
            "ci_upper": f + margin,
        }
        return pd.DataFrame(
            columns | {"compass": list(map(compass, degrees))},
            pd.Index(degrees, name="angle"),
        )

    def even_part(self) -> "Direction":
        """With each direction and its opposite averaged, if they differ at all."""
        rows = self.terms.division.symmetry
        if rows is None or not 0 < len(rows) < len(self.terms.division.isotropy):
            return self
        keep = np.eye(len(self.r)) - np.linalg.pinv(rows) @ rows
        covariance = keep @ self.covariance @ keep
        return self._replace(r=keep @ self.r, covariance=covariance, evened=True)

    def extremes(self) -> tuple[Extreme, Extreme]:
        """The strongest and the weakest.

        Where dependence is negative all round, the strongest is the most negative.
        """
        terms, r, covariance = self[:3]
        division, sign = terms.division, self.sign
        if isinstance(division, Harmonics) and terms.bearings is not None:
            angles = np.arange(0, 360, 0.25)
            if terms.dropped:  # f is known only in the directions that links take
                taken = np.degrees(terms.bearings[~np.isnan(terms.bearings)])
                angles = np.unique(taken.round(2) % 360)
            basis = division.basis(np.radians(angles))
        else:
            basis = np.eye(len(terms))
            angles = (
                division.centres
                if isinstance(division, Wedges)
                else np.full(len(terms), np.nan)
            )
        f = basis @ r
        if (sign * f).max() < 0:
            sign = -sign
        both_ways = isinstance(division, ByBearing) and (
            division.two_way or self.evened
        )

        def describe(at: int) -> Extreme:
            angle = angles[at] % (180 if both_ways else 360)
            place = (
                f"through {terms.names[at]!r}"
                if np.isnan(angle)
                else place_name(angle, both_ways)
            )
            error = np.sqrt(basis[at] @ covariance @ basis[at])
            return Extreme(
                place, f[at], error, angle, self._angle_error(angle), both_ways
            )

        return describe(int(np.argmax(sign * f))), describe(int(np.argmin(sign * f)))

    def _angle_error(self, angle: float) -> float:
        """The standard error, in degrees, of the angle at which f' = 0."""
        terms, r, covariance = self[:3]
        if not isinstance(terms.division, Harmonics) or terms.dropped:
            return np.nan
        before, at, after = terms.division.basis(
            np.radians(angle + np.array([-0.1, 0, 0.1]))
        )
        slope, bend = (after - before) / 0.2, (after - 2 * at + before) @ r / 0.01
        return (
            float(np.sqrt(slope @ covariance @ slope) / abs(bend)) if bend else np.nan
        )


def place_name(angle: float, both_ways: bool) -> str:
    """``from the north``, or ``along the south to north axis``."""
    points, at = _POINTS.split(), int(np.floor(angle / 45 + 0.5))
    if both_ways:
        return f"along the {points[at % 4 + 4]} to {points[at % 4]} axis"
    return f"from the {points[at % 8]}"


def strongest_text(direction: Direction) -> str:
    """``strongest from the north, at ...``, with intervals."""
    (strongest, weakest), z = direction.extremes(), critical_value(0.05, direction.df)
    where, margin = strongest.place, z * strongest.error
    if z * strongest.angle_error < 90:
        point = (axis_name if strongest.both_ways else compass)(strongest.angle)
        where += (
            f" ({point}, to within {max(z * strongest.angle_error, 1):.0f} degrees)"
        )
    if direction.sign * strongest.value < 0:
        where = f"{where}, where it is most negative"
    return (
        f"strongest {where}, at {strongest.value:.3g} (95% interval"
        f" {strongest.value - margin:.3g} to {strongest.value + margin:.3g}), against"
        f" {weakest.value:.3g} at its weakest"
    )


def finding(direction: Direction, p_value: float, evidence: str) -> str:
    """One sentence: is dependence directional, from where, and how surely."""
    if np.isnan(p_value):
        return "The test of isotropy is undefined for this fit."
    if p_value >= 0.05:
        return (
            f"There is no clear evidence that dependence is directional ({evidence})."
        )
    return f"Dependence is directional ({evidence}): it is {strongest_text(direction)}."
