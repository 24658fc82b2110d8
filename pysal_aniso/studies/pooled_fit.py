"""One set of spatial coefficients for all periods of a panel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular
from pysal_aniso._warnings import Noted, announced
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.estimators.ml.estimator import METHODS
from pysal_aniso.regression.estimators.ml.likelihood import Likelihood, unit_directions
from pysal_aniso.regression.estimators.ml.optimiser import Iterate
from pysal_aniso.regression.estimators.ml.regional import (
    MOST_ROUNDS,
    regime_spreads,
    rescaled_process,
)
from pysal_aniso.regression.estimators.ml.sandwich import rescaling
from pysal_aniso.regression.estimators.ml.starts import Peaks
from pysal_aniso.regression.evidence.by_place import FEWEST_PLACES
from pysal_aniso.regression.evidence.own_patterns import without_own_patterns
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.covariance import Information, invert_definite
from pysal_aniso.regression.inference.link_products import pair_parts, sums_squared
from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results import direction
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.isotropy import (
    Isotropy,
    by_verdict,
    is_uneven,
    suits_the_verdict,
)
from pysal_aniso.weights.terms import Terms


class PooledLikelihood:
    """The sum over independent periods, each with its own variance and mean."""

    def __init__(self, parts: list[Likelihood], terms: Terms) -> None:
        # Periods with the same units share a system, and so each factorisation.
        alike: dict[int, list[Likelihood]] = {}
        for part in parts:
            alike.setdefault(id(part.systems[0]), []).append(part)
        self._groups = list(alike.values())
        self.parts, self.terms, self.m = list(chain(*self._groups)), terms, len(terms)
        self.embedding, self.directions = terms.division.nested, unit_directions(terms)
        self.is_directional = self.m > self.embedding.shape[1]
        self.n = sum(part.n for part in parts)
        self.null_curvature = np.sum([part.null_curvature for part in parts], axis=0)
        self.scale = np.sum([part.scale for part in parts], axis=0)
        self.cheap_curvature = True

    @cached_property
    def isotropic(self) -> "PooledLikelihood":
        parts = [part.isotropic for part in self.parts]
        return PooledLikelihood(parts, self.terms.isotropic)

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
        return np.sum([len(own) * own[0].curvature(r) for own in self._groups], axis=0)

    def signal(self, point: Iterate) -> np.ndarray:
        pairs = zip(self.parts, point.squares)
        return np.sum([part.signal(own) for part, own in pairs], axis=0)

    def information(self, point: Iterate, kind: str = "expected") -> Information:
        pairs = zip(self.parts, point.squares)
        profile = np.sum([p.information(own, kind).profile for p, own in pairs], axis=0)
        return Information(profile, np.empty((0, self.m)), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Deviations:
    """A panel less each unit's trend."""

    values: np.ndarray  # units x periods, in the order of the weights, with gaps
    trends: np.ndarray  # likewise; NaN if none was fitted
    periods: pd.Index  # in any order
    times: np.ndarray  # of the periods
    alignment: Alignment
    spent: int  # the coefficients of each trend


class Pooled:
    """The highest peak of a pooled likelihood.

    ``parts`` has the likelihood of each period that is fitted, by its position.
    ``peaks`` are those of one variance, for LR tests, and ``estimates`` those in use.
    """

    def __init__(
        self,
        parts: dict[int, Likelihood],
        terms: Terms,
        data: Deviations,
        information: str,
        robust: bool,
    ) -> None:
        self.parts, self.terms, self.data, self.robust = parts, terms, data, robust
        self.likelihood = likelihood = PooledLikelihood(list(parts.values()), terms)
        self.peaks = self.estimates = Peaks(likelihood)
        if robust and terms.regions is not None:
            likelihood = self._even_out(terms.regions)
        point = self.estimates.peak.point
        profile = likelihood.information(point, information).profile
        covariance = inverse = invert_definite(profile)
        if robust:
            sums, count = self._products(point.r)
            half = inverse @ rescaling(terms.system, np.square(sums) / count)
            covariance = half @ profile @ half.T
        self.direction = direction.Direction(terms, point.r, covariance)

    def _errors(self, r: np.ndarray) -> Iterator[np.ndarray]:
        """Each period's innovations, of variance 1; NaN in its gaps."""
        for at, part in self.parts.items():
            point, errors = part.evaluate(r, r), self.data.values[:, at].copy()
            assert point is not None
            own = part.local_errors(point)
            errors[~np.isnan(errors)] = own / np.sqrt(np.mean(own**2))
            yield errors

    def _even_out(self, regions: pd.Categorical) -> PooledLikelihood:
        """Give each regime its own variance, or a quiet one's coefficients are low."""
        given, likelihood, spreads = self.parts, self.likelihood, np.ones(len(regions))
        for _ in range(MOST_ROUNDS):
            errors = self._errors(self.estimates.peak.point.r)
            squares = pd.DataFrame(errors).pow(2).mean().to_numpy()
            if (further := regime_spreads(regions, squares)) is None:
                break
            spreads, self.parts = spreads * further, {}
            processes: dict[int, Process] = {}  # periods with the same units share one
            for at, part in given.items():
                own = spreads[~np.isnan(self.data.values[:, at])]
                if (key := id(part.systems[0])) not in processes:
                    processes[key] = rescaled_process(part.process, own)
                y, x = part.y / own, part.x / own[:, None]
                self.parts[at] = type(part)(processes[key], y, x, 0.0)
            likelihood = PooledLikelihood(list(self.parts.values()), self.terms)
            self.estimates = Peaks(likelihood)
        return likelihood

    def _products(self, r: np.ndarray) -> tuple[np.ndarray, float]:
        """Each link's, summed over time since deviations may persist; and how many."""
        pattern, count = self.terms.system.pattern, 0.0
        sums = np.zeros(len(pattern.rows))
        for errors in self._errors(r):
            products = errors[pattern.rows] * errors[pattern.columns]
            sums += np.nan_to_num(products)
            count += np.mean(~np.isnan(products))
        return sums, count

    @cached_property
    def tested(self) -> Isotropy:
        """The default test: the verdict's if it can be made, and else on the links.

        Many periods show any error of a model that has no regressors as a direction.
        """
        rows, values = self.terms.division.isotropy, self.data.values
        hypotheses.require_directions(len(rows) > 0)
        links = LinkTerms(self.terms, rows)
        if not suits_the_verdict(self.terms) or self.terms.n < FEWEST_PLACES:
            products = self._products(self.estimates.null_point.r)[0]
            statistic = sums_squared(pair_parts(links, products), links.null.m)
            null = hypotheses.isotropy_null([self.terms])
            return Isotropy(*hypotheses.on_links([statistic], links.hidden, null))
        no_x, w = np.empty((*values.shape, 0)), self.terms.neighbours.matrix
        y, x, removed = without_own_patterns(values, no_x, self.data.periods, w)
        found = by_verdict(self.terms, y, x).made_without(removed)
        # Where the links are even, the coefficients say which way it points.
        return found._replace(by_verdict=is_uneven(links))

    def isotropy(self, method: str) -> Noted[hypotheses.HypothesisTest]:
        if check_choice("method", method, ("robust", *METHODS)) == "robust":
            return self.tested[:2]
        rows, (r, covariance) = self.terms.division.isotropy, self.direction[1:3]
        hypotheses.require_directions(len(rows) > 0)
        if method == "wald":
            statistic = hypotheses.wald(rows @ r, rows @ covariance @ rows.T)
        else:
            statistic = self.peaks.statistic(rows, np.zeros(len(rows)), method)[0]
        null = hypotheses.isotropy_null([self.terms])
        return hypotheses.chi_squared(statistic, len(rows), null, method), []

    @property
    def finding(self) -> str:
        if not self.estimates.peak.converged:
            return "The pooled fit did not converge."
        if not self.peaks.likelihood.is_directional:
            return ""
        sentence = direction.direction_finding(self.direction, self.tested)
        sentence += self.tested.remark
        return f"Over all periods, {sentence[0].lower()}{sentence[1:]}"


class PeriodFit(Fit):
    """The fit of one period, which knows the panel that it belongs to."""

    pooled: Pooled
    position: int


class PooledFit(Tabular):
    """The coefficients that fit all periods of a :class:`PanelDependence` best.

    Each period and each regime keeps its own variance. The standard errors allow for
    unequal variances among units, and for deviations from the trend that persist.

    Attributes
    ----------
    spatial, std_err : Series
    logll : float
    converged, near_boundary : bool
    """

    def __init__(self, pooled: Pooled) -> None:
        terms, r, vm = pooled.direction[:3]
        self._pooled = pooled
        self.spatial = pd.Series(r.copy(), terms.names, name="coefficient")
        self.std_err = pd.Series(np.diag(vm) ** 0.5, terms.names, name="std_err")
        self.logll = float(pooled.peaks.peak.point.value)
        self.converged = pooled.estimates.peak.converged
        parts = pooled.likelihood.parts
        self.near_boundary = any(part.process.near_boundary(r) for part in parts)

    def isotropy_test(self, method: str = "robust") -> hypotheses.HypothesisTest:
        """Test that all directions are alike, by "robust", "lr", "wald" or "score"."""
        return announced(self._pooled.isotropy(method))

    def _caption(self) -> str:
        return "All periods pooled"

    def _frame(self) -> pd.DataFrame:
        return pd.concat([self.spatial, self.std_err], axis=1)

    def _remark(self) -> str:
        return self._pooled.finding


def pooled_of(fit: PooledFit) -> Pooled:
    return fit._pooled  # noqa: SLF001
