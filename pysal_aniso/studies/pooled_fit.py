"""One set of spatial coefficients for all periods of a panel."""

from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.estimators.ml.estimator import METHODS
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood, unit_directions
from pysal_aniso.regression.estimators.ml.optimiser import Iterate
from pysal_aniso.regression.estimators.ml.starts import Peaks
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.covariance import Information, InverseInformation
from pysal_aniso.regression.results import direction
from pysal_aniso.weights.terms import Terms


class PooledLikelihood:
    """The sum over independent periods, each with its own variance and mean."""

    def __init__(self, parts: list[Likelihood], terms: Terms) -> None:
        # Periods with the same units share a system, and so each factorisation.
        self.parts = sorted(parts, key=lambda part: _first_like(part, parts))
        self.terms, self.m = terms, len(terms)
        self.embedding, self.directions = (
            terms.division.nested,
            unit_directions(terms),
        )
        self.is_directional = self.m > self.embedding.shape[1]
        self.n = sum(part.n for part in parts)
        self.null_curvature = np.sum([part.null_curvature for part in parts], axis=0)
        self.scale = np.sum([part.scale for part in parts], axis=0)
        self.cheap_curvature = True

    @cached_property
    def isotropic(self) -> "PooledLikelihood":
        return PooledLikelihood(
            [part.isotropic for part in self.parts], self.terms.isotropic
        )

    def evaluate(
        self, r: np.ndarray, origin: np.ndarray | None = None
    ) -> Iterate | None:
        points = []
        for part in self.parts:
            if (point := part.evaluate(r, origin)) is None:
                return None
            points.append(point)
        fields = "value", "gradient", "hessian", "determinant", "determinant_gradient"
        totals: dict[str, Any] = {
            name: sum(getattr(point, name) for point in points) for name in fields
        }
        return Iterate(r=r, squares=points, **totals)

    def starts(self) -> list[np.ndarray]:
        return [np.zeros(self.m)]

    def admissible(self, r: np.ndarray) -> bool:
        return all(part.admissible(r) for part in self.parts)

    def may_peak_again(self, r: np.ndarray) -> bool:
        return self.parts[0].may_peak_again(r)

    def curvature(self, r: np.ndarray) -> np.ndarray:
        alike = groupby(self.parts, lambda part: id(part.systems[0]))
        groups = [list(group) for _, group in alike]
        return np.sum([len(own) * own[0].curvature(r) for own in groups], axis=0)

    def signal(self, point: Iterate) -> np.ndarray:
        return np.sum(
            [part.signal(own) for part, own in zip(self.parts, point.squares)], axis=0
        )

    def information(self, point: Iterate, kind: str = "expected") -> Information:
        profiles = [
            part.information(own, kind).profile
            for part, own in zip(self.parts, point.squares)
        ]
        return Information(
            np.sum(profiles, axis=0), np.empty((0, self.m)), np.empty((0, 0))
        )


def _first_like(part: Likelihood, parts: list[Likelihood]) -> int:
    return next(
        at for at, other in enumerate(parts) if other.systems[0] is part.systems[0]
    )


class Pooled:
    """The highest peak of a pooled likelihood."""

    def __init__(self, likelihood: PooledLikelihood, information: str) -> None:
        self.likelihood, self.peaks = likelihood, Peaks(likelihood)
        point = self.peaks.peak.point
        profile = partial(likelihood.information, point, information)
        covariance = InverseInformation(information, profile).matrix
        self.direction = direction.Direction(likelihood.terms, point.r, covariance)
        self.near_boundary = any(
            p.process.near_boundary(point.r) for p in likelihood.parts
        )

    def isotropy(self, method: str) -> hypotheses.HypothesisTest:
        terms, r, covariance = self.direction[:3]
        rows = terms.division.isotropy
        hypotheses.require_directions(len(rows) > 0)
        if check_choice("method", method, METHODS) == "wald":
            statistic = hypotheses.wald(rows @ r, rows @ covariance @ rows.T)
        else:
            statistic = self.peaks.statistic(rows, np.zeros(len(rows)), method)[0]
        null = hypotheses.isotropy_null([terms])
        return hypotheses.chi_squared(statistic, len(rows), null, method)

    @property
    def finding(self) -> str:
        if not self.peaks.peak.converged:
            return "The pooled fit did not converge."
        if not self.peaks.likelihood.is_directional:
            return ""
        test = self.isotropy("lr")
        evidence = f"pooled {hypotheses.brief(test)}"
        return direction.direction_finding(self.direction, test.p_value, evidence)


class PooledFit(Tabular):
    """The coefficients that fit all periods of a :class:`PanelDependence` best.

    Each period keeps its own variance. Periods count as independent, so standard errors
    are too small if a unit's deviations from its trend persist.

    Attributes
    ----------
    spatial, std_err : Series
    logll : float
    converged, near_boundary : bool
    """

    def __init__(self, pooled: Pooled) -> None:
        terms, r, covariance = pooled.direction[:3]
        self._pooled, peak = pooled, pooled.peaks.peak
        self.spatial = pd.Series(r.copy(), terms.names, name="coefficient")
        self.std_err = pd.Series(
            np.diag(covariance) ** 0.5, terms.names, name="std_err"
        )
        self.logll, self.converged = float(peak.point.value), peak.converged
        self.near_boundary = pooled.near_boundary

    def isotropy_test(self, method: str = "lr") -> hypotheses.HypothesisTest:
        """Test that all directions are alike, by "lr", "wald" or "score"."""
        return self._pooled.isotropy(method)

    def _caption(self) -> str:
        return "All periods pooled"

    def _frame(self) -> pd.DataFrame:
        return pd.concat([self.spatial, self.std_err], axis=1)

    def _remark(self) -> str:
        return self._pooled.finding
