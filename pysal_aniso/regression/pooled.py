"""One set of spatial coefficients for all periods of a panel."""

from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._display import Tabular
from ..inputs.options import check_choice
from . import direction, hypotheses
from .estimation import Estimation
from .likelihood import Information, Likelihood, invert_definite, unit_directions
from .optimiser import Point


class PooledLikelihood:
    """The sum over independent periods, each with its own variance and mean."""

    single_peaked = True

    def __init__(self, parts: list[Likelihood], terms: Any) -> None:
        # Periods with the same units share a system, and so each factorisation.
        self.parts = sorted(parts, key=lambda part: _first_like(part, parts))
        self.blocks, self.m = [terms], len(terms)
        self.embedding, self.directions = (
            terms._isotropic()[:, None],
            unit_directions(terms),
        )
        self.is_directional = self.m > 1
        self.n = sum(part.n for part in parts)
        self.null_curvature = sum(part.null_curvature for part in parts)
        self.scale = sum(part.scale for part in parts)
        self.cheap_curvature = True

    @cached_property
    def isotropic(self) -> "PooledLikelihood":
        return PooledLikelihood(
            [part.isotropic for part in self.parts], self.blocks[0]._plain
        )

    def evaluate(self, r: np.ndarray, origin: np.ndarray | None = None) -> Point | None:
        points = []
        for part in self.parts:
            if (point := part.evaluate(r, origin)) is None:
                return None
            points.append(point)
        fields = "value", "gradient", "hessian", "determinant", "determinant_gradient"
        totals: dict[str, Any] = {
            name: sum(getattr(point, name) for point in points) for name in fields
        }
        return Point(r=r, squares=points, **totals)

    def may_peak_again(self, r: np.ndarray) -> bool:
        return self.parts[0].may_peak_again(r)

    def curvature(self, r: np.ndarray) -> np.ndarray:
        alike = groupby(self.parts, lambda part: id(part.systems[0]))
        groups = [list(group) for _, group in alike]
        return np.sum([len(own) * own[0].curvature(r) for own in groups], axis=0)

    def signal(self, point: Point) -> np.ndarray:
        return np.sum(
            [part.signal(own) for part, own in zip(self.parts, point.squares)], axis=0
        )

    def information(self, point: Point, kind: str = "expected") -> Information:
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

    def __init__(self, likelihood: PooledLikelihood, information: str) -> None:
        self._estimation, self._information = Estimation(likelihood), information
        peak, names = self._estimation.peak, likelihood.blocks[0].names
        self._covariance = invert_definite(
            likelihood.information(peak.point, information).profile
        )
        self.spatial = pd.Series(peak.point.r.copy(), names, name="coefficient")
        self.std_err = pd.Series(
            np.sqrt(np.diag(self._covariance)), names, name="std_err"
        )
        self.logll, self.converged = float(peak.point.value), peak.converged
        self.near_boundary = any(
            part.near_boundary(peak.point.r) for part in likelihood.parts
        )

    def isotropy_test(self, method: str = "lr") -> hypotheses.HypothesisTest:
        """Test that all directions are alike, by "lr", "wald" or "score"."""
        check_choice("method", method, hypotheses.METHODS)
        return hypotheses.isotropy(self._estimation, method, self._information)

    def _caption(self) -> str:
        return "All periods pooled"

    def _frame(self) -> pd.DataFrame:
        return pd.concat([self.spatial, self.std_err], axis=1)

    def _remark(self) -> str:
        if not self.converged:
            return "The pooled fit did not converge."
        if len(self.spatial) == 1:
            return ""
        test, terms = self.isotropy_test(), self._estimation.likelihood.blocks[0]
        ends = direction.extremes(terms, self.spatial.to_numpy(), self._covariance, 1)
        return direction.finding(*ends, test.p_value, f"pooled {test._brief()}")
