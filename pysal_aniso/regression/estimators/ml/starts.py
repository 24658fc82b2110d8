"""Finding the highest peak: where to start, and which peak to believe."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import eigh, null_space

from pysal_aniso._warnings import Caution, ConvergenceWarning, Noted
from pysal_aniso.regression.inference.covariance import Information
from pysal_aniso.regression.inference.hypotheses import wald
from pysal_aniso.sparse.rank import independent_columns

from .likelihood import Likelihood
from .optimiser import TOLERANCE, Iterate, Objective, Peak, climb

_SMALL = 1000  # units; with more, a second peak near the boundary is far lower


class SearchableLikelihood(Objective, Protocol):
    """What the search needs of a likelihood; ``Likelihood`` documents each member."""

    embedding: np.ndarray
    is_directional: bool

    @property
    def isotropic(self) -> "SearchableLikelihood": ...

    @property
    def scale(self) -> np.ndarray: ...

    def starts(self) -> list[np.ndarray]: ...

    def admissible(self, r: np.ndarray) -> bool: ...

    def signal(self, point: Iterate) -> np.ndarray: ...

    def may_peak_again(self, r: np.ndarray) -> bool: ...

    def information(self, point: Iterate, kind: str = "expected") -> Information: ...


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A start near the answer, with its curvature, shared by many similar fits."""

    likelihood: Likelihood
    plain: Likelihood  # its isotropic form, tabulated
    isotropic: tuple[np.ndarray, np.ndarray]
    directional: tuple[np.ndarray, np.ndarray]
    weak: np.ndarray

    @classmethod
    def around(
        cls, likelihood: Likelihood, isotropic: np.ndarray, r: np.ndarray
    ) -> "WarmStart":
        """Prepare ``likelihood``, which holds typical data, for fits near r."""
        point = likelihood.evaluate(r, r)
        assert point is not None
        return cls(
            likelihood,
            likelihood.isotropic.tabulated(isotropic),
            (isotropic, likelihood.isotropic.curvature(isotropic)),
            (r, likelihood.anchor(r)),
            weak_directions(likelihood, point),
        )


class Peaks:
    """The isotropic and the directional maximum of a likelihood, found on demand."""

    def __init__(
        self,
        likelihood: SearchableLikelihood,
        tolerance: float = TOLERANCE,
        guide: WarmStart | None = None,
    ) -> None:
        self.likelihood, self.tolerance = likelihood, tolerance
        self._guide = guide

    def _climb(
        self,
        likelihood: SearchableLikelihood,
        start: np.ndarray,
        curvature: np.ndarray | None = None,
        within: np.ndarray | None = None,
        known: Sequence[Peak] = (),
    ) -> Peak:
        # A small sample's likelihood is too rough to cut a climb short, and is cheap.
        known = _ranked(known) if likelihood.n > _SMALL else []
        return climb(likelihood, start, curvature, within, self.tolerance, known)

    @cached_property
    def isotropic_peaks(self) -> list[Peak]:
        """The distinct peaks of the isotropic likelihood, best first."""
        plain = self.likelihood.isotropic
        if self._guide is not None:
            return [self._climb(plain, *self._guide.isotropic)]
        peaks: list[Peak] = []
        for start in plain.starts():
            peaks.append(self._climb(plain, start, known=peaks))
        return _ranked(peaks)

    @property
    def isotropic(self) -> Peak:
        return self.isotropic_peaks[0]

    @cached_property
    def null_point(self) -> Iterate:
        """The isotropic fit as a point of the directional likelihood."""
        return self._embed(self.isotropic)

    def _embed(self, peak: Peak) -> Iterate:
        r = self.likelihood.embedding @ peak.point.r
        # A climb that ran into the boundary can be past it by a rounding error.
        for share in 1, 1 - 1e-9, 1 - 1e-6:
            if (point := self.likelihood.evaluate(share * r, share * r)) is not None:
                return point
        raise np.linalg.LinAlgError(
            "The likelihood is not defined at the isotropic fit."
        )

    @cached_property
    def weak(self) -> np.ndarray:
        """Directions in r, as rows, that the data can barely identify."""
        if self._guide is not None:
            return self._guide.weak
        return weak_directions(self.likelihood, self.null_point)

    @cached_property
    def peak(self) -> Peak:
        likelihood, guide = self.likelihood, self._guide
        if not likelihood.is_directional:
            return self.isotropic
        if guide is not None and not len(guide.weak):
            peak = self._climb(likelihood, *guide.directional)
            if peak.converged and peak.height >= self.isotropic.height:
                return peak
        return self.search()

    def converged_for(self, method: str) -> bool:
        """Whether the fits behind a test converged. The score test needs only one."""
        return self.isotropic.converged and (method == "score" or self.peak.converged)

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        """LR or score for ``rows @ r = values``. The score needs no free fit."""
        peak, cautions = self.restricted(rows, values)
        if method == "lr":
            return 2 * (self.peak.height - peak.height), cautions
        point = self.point_of(peak)
        profile = self.likelihood.information(point).profile
        return wald(point.gradient, profile), cautions

    def restricted(self, rows: np.ndarray, values: np.ndarray) -> Noted[Peak]:
        """The best peak at which ``rows @ r = values``."""
        embedding = self.likelihood.embedding
        nested = not values.any() and np.abs(rows @ embedding).max() <= 1e-8
        if nested and len(rows) + embedding.shape[1] == len(embedding):
            return self.isotropic, []
        within = null_space(rows)
        peak = self.search(within) if nested else self._meeting(rows, values, within)
        fact = "The restricted fit did not converge; do not rely on this test."
        return peak, [] if peak.converged else [Caution(ConvergenceWarning, fact)]

    def point_of(self, peak: Peak) -> Iterate:
        """A restricted peak as a point of the directional likelihood."""
        return self.null_point if peak is self.isotropic else peak.point

    def _meeting(
        self, rows: np.ndarray, values: np.ndarray, within: np.ndarray
    ) -> Peak:
        """The best peak under restrictions that the isotropic fit does not meet."""
        nearest, free = np.linalg.pinv(rows), self.peak.point.r
        peaks = [
            climb(self.likelihood, start, within=within)
            for start in (nearest @ values, free - nearest @ (rows @ free - values))
            if self.likelihood.admissible(start)
        ]
        if not peaks:
            raise ValueError(
                "Found no admissible coefficients that meet the restriction. Check its "
                "values, or use method='wald'."
            )
        return max(peaks, key=lambda p: (p.converged, p.height))

    def search(self, within: np.ndarray | None = None) -> Peak:
        """The best peak in a subspace of r that contains the isotropic models."""
        likelihood, weak = self.likelihood, self.weak
        if within is not None:
            shares = np.linalg.lstsq(within, weak.T, rcond=None)[0]
            weak = weak[np.isclose(within @ shares, weak.T).all(axis=0)]
        peaks = [
            self._climb(likelihood, self._embed(p).r, self._widen(p), within)
            for p in self.isotropic_peaks
            if p.converged or p is self.isotropic
        ]
        null = self.null_point.r
        # The covariance is nearly even in a weak direction, so peaks come in pairs.
        for step in (*(0.6 * weak), *(-0.6 * weak)):
            peaks += self._climb_near(null, step, within, peaks)
        if likelihood.n <= _SMALL and likelihood.may_peak_again(peaks[0].point.r):
            span = likelihood.directions if within is None else within
            for step in _across(likelihood, span):
                peaks += self._climb_near(0.9 * null, 0.3 * step, within, peaks)
        if len(weak):
            best = _ranked(peaks)[0].point.r
            back = np.linalg.inv(likelihood.directions)
            odd = (weak @ back.T) @ (back @ best) @ weak
            peaks += self._climb_near(null, best - 2 * odd - null, within, peaks)
        # The first climb starts at the isotropic fit, so at least it is kept.
        floor = self.null_point.value - 1e-6
        return _ranked([peak for peak in peaks if peak.height >= floor])[0]

    def _climb_near(
        self,
        origin: np.ndarray,
        step: np.ndarray,
        within: np.ndarray | None,
        known: list[Peak],
    ) -> list[Peak]:
        for share in 1, 0.5, 0.25:
            if self.likelihood.evaluate(origin + share * step) is not None:
                return [
                    self._climb(
                        self.likelihood,
                        origin + share * step,
                        self._widen(self.isotropic),
                        within,
                        known,
                    )
                ]
        return []

    def _widen(self, peak: Peak) -> np.ndarray:
        """Guess the curvature in all terms from that at an isotropic peak."""
        likelihood, point = self.likelihood, peak.point
        # Away from zero it grows like the square of the mean diagonal of inv(A).
        growth = (1 + abs(point.r @ point.determinant_gradient) / likelihood.n) ** 2
        curvature = likelihood.null_curvature * growth
        for column, known in zip(likelihood.embedding.T, np.diag(peak.curvature)):
            change = curvature @ column
            if guessed := change @ column:
                curvature += np.outer(change, change) * (known - guessed) / guessed**2
        return curvature


def _across(likelihood: SearchableLikelihood, span: np.ndarray) -> np.ndarray:
    """Unit steps, both ways, in the part of a span that is not isotropic."""
    both = np.linalg.solve(
        likelihood.directions, np.hstack([likelihood.embedding, span])
    )
    axes = np.linalg.qr(
        both[:, independent_columns(both, np.linalg.norm(both, axis=0), 1e-8)]
    )[0]
    steps = (likelihood.directions @ axes[:, likelihood.embedding.shape[1] :]).T
    return np.vstack([steps, -steps])


def _ranked(peaks: Sequence[Peak]) -> list[Peak]:
    """Distinct peaks, highest first. A climb that ran off comes after any true peak."""
    distinct: list[Peak] = []
    for peak in sorted(peaks, key=lambda p: (not p.converged, -round(p.height, 8))):
        if not any(np.allclose(peak.point.r, p.point.r, 1e-3, 0) for p in distinct):
            distinct.append(peak)
    return distinct


def weak_directions(likelihood: SearchableLikelihood, point: Iterate) -> np.ndarray:
    """Combinations of terms, as rows of unit size, about which the data say little.

    An ordinary term has about twice its own tr(W'W) of information. A term that is
    nearly skew-symmetric, such as a first harmonic, has next to none unless the
    regressors supply it. It is weak if it has under a tenth of that yardstick, or so
    little that its square moves the covariance more than the term itself does.
    """
    directions = likelihood.directions
    scale = directions.T @ likelihood.scale @ directions
    ratios, axes = eigh(directions.T @ likelihood.signal(point) @ directions, scale)
    limit = np.clip(1.5 / np.sqrt(np.diag(scale).min()), 0.1, 0.8)
    weak = axes[:, ratios < limit]
    return (directions @ np.linalg.qr(weak)[0]).T
