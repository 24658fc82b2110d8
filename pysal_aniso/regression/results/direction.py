"""The dependence function f of a fit, and what it says in words."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import some
from pysal_aniso.regression.inference.hypotheses import (
    ISOTROPY,
    LEVEL,
    brief,
    chi_squared,
)
from pysal_aniso.weights.divisions import Harmonics, Wedges
from pysal_aniso.weights.groups import Grouped
from pysal_aniso.weights.terms import Terms
from pysal_aniso.weights.words import COMPASS

from .coefficients import critical_value
from .isotropy import Isotropy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DESCRIBED = 4  # regions in one finding
place_name = COMPASS.place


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

    def groups(self) -> dict[Hashable, "Direction"]:
        """That of each region, or entry of a dict; empty if the terms are one set."""
        if not isinstance(division := self.terms.division, Grouped):
            return {}
        return {
            label: self._replace(
                terms=self.terms.group(label),
                r=self.r[span],
                covariance=self.covariance[span, span],
            )
            for label, span in division.spans.items()
        }

    def table(
        self, angles: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """f and its pointwise interval at angles in degrees."""
        if groups := self.groups():
            tables = {
                label: own.table(angles, alpha)
                for label, own in groups.items()
                if own.terms.division.shape
            }
            keys = pd.Index(list(tables), tupleize_cols=False)
            return pd.concat(tables.values(), keys=keys, names=["regime"])
        terms, r, covariance = self[:3]
        shape, words = terms.division.shape, terms.division.words
        if shape is None:
            raise ValueError(
                "Named weights have no bearings, so dependence is not a function of"
                " angle. Read the coefficients from .spatial."
            )
        degrees = (
            np.arange(0.0, 360, words.step)
            if angles is None
            else np.array(angles, dtype=float, ndmin=1)
        )
        if degrees.ndim != 1 or not np.isfinite(degrees).all():
            raise ValueError("angles must be a list of finite degrees, anticlockwise.")
        basis = shape.basis(np.radians(degrees))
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
            columns | {words.column: list(map(words.name, degrees))},
            pd.Index(degrees, name="angle"),
        )

    def plot(
        self,
        level: float,
        levels: np.ndarray | None,
        name: str,
        ax: "Axes | None",
        kind: str | None,
    ) -> "Axes":
        """Draw f against the isotropic ``level``, or any ``levels`` of the groups."""
        from pysal_aniso.plotting.dependence import plot_dependence, plot_terms

        division, groups = self.terms.division, self.groups()
        parts = [own.terms.division for own in groups.values()] or [division]
        if not all(part.shape and part.words == division.words for part in parts):
            widening = critical_value(0.05, self.df) / critical_value(0.05)
            errors = widening * np.sqrt(np.diag(self.covariance))
            return plot_terms(division.names, self.r, errors, level, ax)
        table = self.table(np.linspace(0, 360, 1441))
        by_group = {} if levels is None else dict(zip(groups, levels))
        return plot_dependence(table, by_group or level, name, ax, kind, self.sign)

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

        Where dependence is mainly negative, the strongest is the most negative.
        """
        terms, r, covariance = self[:3]
        division, sign = terms.division.shape, self.sign
        if groups := self.groups():
            ends = [e for k, own in groups.items() for e in own.extremes_in(k)]
            ends.sort(key=lambda end: sign * end.value)
            return (
                (ends[0], ends[-1])
                if _is_negative(sign * np.array([end.value for end in ends]))
                else (ends[-1], ends[0])
            )
        if isinstance(division, Harmonics) and terms.angles is not None:
            angles = np.arange(0, 360, 0.25)
            if terms.dropped:  # f is known only in the directions that links take
                taken = np.degrees(terms.angles[~np.isnan(terms.angles)])
                angles = np.unique(taken.round(2) % 360) if len(taken) else angles
            basis = division.basis(np.radians(angles))
        else:
            basis = np.eye(len(terms))
            angles = (
                division.centres
                if isinstance(division, Wedges)
                else np.full(len(terms), np.nan)
            )
        f = basis @ r
        if _is_negative(sign * f):
            sign = -sign
        both_ways = division is not None and (division.two_way or self.evened)

        def describe(at: int) -> Extreme:
            angle = angles[at] % (180 if both_ways else 360)
            place = (
                f"through {terms.names[at]!r}"
                if np.isnan(angle)
                else terms.division.words.place(angle, both_ways)
            )
            error = np.sqrt(basis[at] @ covariance @ basis[at])
            return Extreme(
                place, f[at], error, angle, self._angle_error(angle), both_ways
            )

        return describe(int(np.argmax(sign * f))), describe(int(np.argmin(sign * f)))

    def extremes_in(self, label: Hashable) -> list[Extreme]:
        """The extremes of one group, with its label in their places."""
        if self.terms.division.shape is None:
            return list(self.extremes())
        region = f"in {label!r}"
        return [
            replace(end, place=f"{region} {end.place}" if len(self.r) > 1 else region)
            for end in self.extremes()
        ]

    def p_value(self, rows: np.ndarray | None) -> float:
        """Wald's, that the rows are zero. What was evened away does not count."""
        if rows is None or not len(rows):
            return 1.0
        variances, axes = np.linalg.eigh(np.nan_to_num(rows @ self.covariance @ rows.T))
        kept = variances > 1e-10 * variances.max(initial=0)
        statistic = ((rows @ self.r @ axes)[kept] ** 2 / variances[kept]).sum()
        test = chi_squared(statistic, int(kept.sum()), ISOTROPY, "wald", self.df)
        return test.p_value if test.p_value < 1 else 1.0  # NaN with nothing to test

    def _angle_error(self, angle: float) -> float:
        """The standard error, in degrees, of the angle at which f' = 0."""
        terms, r, covariance = self[:3]
        if not isinstance(shape := terms.division.shape, Harmonics) or terms.dropped:
            return np.nan
        before, at, after = shape.basis(np.radians(angle + np.array([-0.1, 0, 0.1])))
        slope, bend = (after - before) / 0.2, (after - 2 * at + before) @ r / 0.01
        return (
            float(np.sqrt(slope @ covariance @ slope) / abs(bend)) if bend else np.nan
        )


def _is_negative(f: np.ndarray) -> bool:
    """Where f is about as positive as negative, the positive end leads."""
    return bool(2 * f.max() < -f.min())


def strongest_text(direction: Direction, within: str = "") -> str:
    """``strongest from the north, at ...``, with intervals."""
    if groups := direction.groups():
        return _strongest_by_group(
            groups, "region" if direction.terms.division.is_cut else "entry"
        )
    (strongest, weakest), z = direction.extremes(), critical_value(0.05, direction.df)
    where, margin = strongest.place, z * strongest.error
    if z * strongest.angle_error < 90:
        point = direction.terms.division.words.exact(
            strongest.angle, strongest.both_ways
        )
        where += (
            f" ({point}, to within {max(z * strongest.angle_error, 1):.0f} degrees)"
        )
    if direction.sign * strongest.value < 0:
        where = f"{where}, where it is most negative"
    return (
        f"strongest{within} {where}, at {strongest.value:.3g} (95% interval"
        f" {strongest.value - margin:.3g} to {strongest.value + margin:.3g}), against"
        f" {weakest.value:.3g} at its weakest"
    )


def _strongest_by_group(groups: dict[Hashable, Direction], kind: str) -> str:
    """Only a direction that stands out, among so many groups, is named."""
    p_values = {
        label: own.p_value(own.terms.division.isotropy)
        for label, own in groups.items()
        if len(own.r) > 1
    }
    ranked = sorted(p_values, key=p_values.__getitem__)
    clear = [label for label in ranked if p_values[label] * len(ranked) < LEVEL]
    if not clear:
        return f"without a clear direction in any single {kind}"
    clauses, more = [], clear[_MOST_DESCRIBED:]
    for label in clear[:_MOST_DESCRIBED]:
        own = groups[label]
        if own.p_value(own.terms.division.symmetry) >= LEVEL:
            own = own.even_part()
        clauses.append(strongest_text(own, f" in {kind} {label!r}"))
    if more:
        clauses.append(f"directional in {some(more)} too")
    if unclear := [label for label in p_values if label not in clear]:
        clauses.append(f"without a clear direction in {some(unclear)}")
    return "; ".join(clauses)


def claim(direction: Direction) -> str:
    """What it would mean to reject the null of these terms, after "dependence"."""
    if direction.terms.division.has_directions:
        return "is directional"
    return "differs between the named weights"


def direction_finding(direction: Direction, tested: Isotropy) -> str:
    """One sentence: is dependence directional, from where, and how surely."""
    test = tested.test
    if np.isnan(test.p_value):
        causes = " ".join(caution.fact for caution in tested.cautions)
        return causes or "The test of isotropy could not be made."
    said = f"{claim(direction)} ({brief(test)})"
    if test.p_value >= LEVEL:
        return f"There is no clear evidence that dependence {said}."
    if not (tested.by_verdict or tested.without):
        return f"Dependence {said}: it is {strongest_text(direction)}."
    if tested.by_verdict:
        said += " by more than the uneven lengths of the links explain"
    if (heading := tested.source or tested.axis) is None:
        return f"Dependence {said}."
    both_ways = tested.source is None
    where = COMPASS.place(heading.angle, both_ways)
    if heading.margin < 90:
        point = COMPASS.exact(heading.angle, both_ways)
        where += f" ({point}, to within {max(heading.margin, 1):.0f} degrees)"
    else:
        where += ", roughly"
    return f"Dependence {said}: it is strongest {where}."
