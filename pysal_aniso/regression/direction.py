"""The dependence function f of a fit, and what it says in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..geometry import axis_name, compass
from ..inputs.options import check_number
from ..weights import DirectionalWeights, FourierWeights
from ..weights.named import NamedWeights
from ..weights.wedges import WedgeWeights

_POINTS = "east north-east north north-west west south-west south south-east"


def critical_value(alpha: float) -> float:
    return float(ndtri(1 - check_number("alpha", alpha, 0, 1) / 2))


def dependence_table(
    terms: DirectionalWeights,
    r: np.ndarray,
    covariance: np.ndarray,
    angles: Any,
    alpha: float,
) -> pd.DataFrame:
    """f and its pointwise interval at angles in degrees."""
    if isinstance(terms, NamedWeights):
        raise ValueError(
            "Named weights have no bearings, so dependence is not a function of angle. "
            "Read the coefficients from .spatial."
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
    basis = terms._basis(np.radians(degrees))
    basis[~basis.any(axis=1)] = np.nan  # a wedge without links
    f = basis @ r
    error = np.sqrt(np.einsum("ai,ij,aj->a", basis, covariance, basis))
    margin = critical_value(alpha) * error
    columns = {"f": f, "std_err": error, "ci_lower": f - margin, "ci_upper": f + margin}
    return pd.DataFrame(
        columns | {"compass": list(map(compass, degrees))},
        pd.Index(degrees, name="angle"),
    )


@dataclass(frozen=True)
class Extreme:
    """Where dependence is strongest or weakest."""

    place: str  # "from the north"
    value: float
    error: float
    angle: float = np.nan
    angle_error: float = np.nan
    both_ways: bool = False


def extremes(
    terms: DirectionalWeights, r: np.ndarray, covariance: np.ndarray, sign: float
) -> tuple[Extreme, Extreme]:
    """The strongest and the weakest. ``sign`` is that of positive dependence.

    Where dependence is negative all round, the strongest is the most negative.
    """
    if isinstance(terms, FourierWeights):
        assert terms._bearings is not None
        angles = np.arange(0, 360, 0.25)
        if terms.dropped:  # f is known only in the directions that links take
            taken = np.degrees(terms._bearings[~np.isnan(terms._bearings)])
            angles = np.unique(taken.round(2) % 360)
        basis = terms._basis(np.radians(angles))
    else:
        basis = np.eye(len(terms))
        angles = (
            terms._centres()
            if isinstance(terms, WedgeWeights)
            else np.full(len(terms), np.nan)
        )
    f = basis @ r
    if (sign * f).max() < 0:
        sign = -sign
    odd = terms._asymmetry()
    both_ways = odd is not None and not len(odd)

    def describe(at: int) -> Extreme:
        angle = angles[at] % (180 if both_ways else 360)
        place = (
            f"through {terms.names[at]!r}"
            if np.isnan(angle)
            else _place(angle, both_ways)
        )
        error = np.sqrt(basis[at] @ covariance @ basis[at])
        return Extreme(
            place,
            f[at],
            error,
            angle,
            _angle_error(terms, r, covariance, angle),
            both_ways,
        )

    return describe(int(np.argmax(sign * f))), describe(int(np.argmin(sign * f)))


def _place(angle: float, both_ways: bool) -> str:
    points, at = _POINTS.split(), int(np.floor(angle / 45 + 0.5))
    if both_ways:
        return f"along the {points[at % 4 + 4]} to {points[at % 4]} axis"
    return f"from the {points[at % 8]}"


def _angle_error(
    terms: DirectionalWeights, r: np.ndarray, covariance: np.ndarray, angle: float
) -> float:
    """The standard error, in degrees, of the angle at which f' = 0."""
    if not isinstance(terms, FourierWeights) or terms.dropped:
        return np.nan
    before, at, after = terms._basis(np.radians(angle + np.array([-0.1, 0, 0.1])))
    slope, bend = (after - before) / 0.2, (after - 2 * at + before) @ r / 0.01
    return float(np.sqrt(slope @ covariance @ slope) / abs(bend)) if bend else np.nan


def finding(strongest: Extreme, weakest: Extreme, p_value: float, evidence: str) -> str:
    """One sentence: is dependence directional, from where, and how surely."""
    if np.isnan(p_value):
        return "The test of isotropy is undefined for this fit."
    if p_value >= 0.05:
        return (
            f"There is no clear evidence that dependence is directional ({evidence}); "
            f"the fit is strongest {strongest.place}, but that may be chance."
        )
    z = critical_value(0.05)
    where = strongest.place
    if z * strongest.angle_error < 90:
        point = (axis_name if strongest.both_ways else compass)(strongest.angle)
        where += (
            f" ({point}, to within {max(z * strongest.angle_error, 1):.0f} degrees)"
        )
    margin = z * strongest.error
    return (
        f"Dependence is directional ({evidence}): it is strongest {where}, at "
        f"{strongest.value:.3g} (95% interval {strongest.value - margin:.3g} to "
        f"{strongest.value + margin:.3g}), against {weakest.value:.3g} at its weakest."
    )
