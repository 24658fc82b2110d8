"""What the coefficients g of the time lag say of direction."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.weights.divisions import ByBearing, Division, NamedTerms, Relative
from pysal_aniso.weights.terms import Terms

from .averages import Average, Bearing
from .estimator import DynamicEstimate, estimate
from .patterns import Patterns

NO_TRAVEL = "the past on opposite sides counts alike, so nothing travels"
_FEWEST_FOR_RICHER = 12  # periods
_CLEARLY_WRONG = 0.01


@dataclass(frozen=True, eq=False)
class Links:
    """Travel from one linked neighbour to the next."""

    estimate: DynamicEstimate

    def over_lags(self, rows: np.ndarray, summed: bool = False) -> Average:
        """Combinations of one lag's g: for each lag, or their sum."""
        found, lags = self.estimate, self.estimate.series.lags
        rows = np.pad(rows, [(0, 0), (1, 0)])
        rows = np.kron(np.ones(lags) if summed else np.eye(lags), rows)
        count = rows.shape[1]
        lagged = Average(found.values[:count], found.covariance.influence[:, :count])
        return lagged.combined(rows)

    def total(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Combinations of g, summed over the lags, and their covariance."""
        summed = self.over_lags(rows, summed=True)
        return summed.value, summed.spread[0]

    def test_of(self, rows: np.ndarray, null: str) -> HypothesisTest:
        """Wald's test that the rows vanish at every lag."""
        return self.over_lags(rows).test(null)

    @cached_property
    def odd(self) -> np.ndarray:
        """Rows on g that are zero if nothing travels; none if nothing is opposite."""
        terms = self.estimate.series.terms
        if isinstance(terms.division, NamedTerms):
            return _transposed_pairs(terms)
        odd = terms.division.symmetry
        return np.empty((0, len(terms))) if odd is None else odd

    def reversal_p_value(self) -> float:
        """Of odd terms that are as strong with time reversed; 0 if that has no fit."""
        series, ours = self.estimate.series, self.over_lags(self.odd)
        with suppress(ValueError):
            reversed_ = series.during(slice(None, None, -1))
            theirs = Links(estimate(reversed_)).over_lags(self.odd)
            forth, back = series.used.sum(axis=0) > 0, reversed_.used.sum(axis=0) > 0
            back = back[::-1]
            influence = np.zeros((len(forth), len(ours.value)))
            influence[forth] = ours.influence
            influence[back] -= theirs.influence[::-1]
            change = Average(ours.value - theirs.value, influence[forth | back])
            return change.p_value_along(ours)
        return 0.0

    def richer_p_value(self, ramps: np.ndarray, cycles: Patterns) -> float:
        """Of the odd terms, if a unit's own past counts in more ways; 0 without a fit.

        Its weight may follow the ``ramps``, it goes back one more period, and it has
        its own amounts of the ``cycles``.
        """
        series = self.estimate.series
        if series.periods < _FEWEST_FOR_RICHER:
            return 0.0
        count, further = series.y.shape[1], series.lags + 1
        y = series.y - series.level(count)
        y = np.pad(y, [(0, 0), (further, 0)], constant_values=np.nan)
        x = np.concatenate([ramps * y[:, further - 1 : -1], y[None, :, :count]])
        names = [*series.name_x, *(f"own{at}" for at in range(len(x)))]
        with suppress(ValueError):
            x, patterns = np.concatenate([series.x, x]), series.patterns + cycles
            richer = replace(series, x=x, name_x=names, patterns=patterns)
            fit = estimate(richer)
            own = slice(len(series.names), len(fit.values))
            added = Average(fit.values[own], fit.covariance.influence[:, own])
            # Where the plain fit is wrong this is the test, so it has two sides.
            sides = 2 if cycles or added.test("").p_value < _CLEARLY_WRONG else 1
            theirs = Links(fit).over_lags(self.odd)
            return sides * theirs.p_value_along(self.over_lags(self.odd))
        return 0.0

    @cached_property
    def bearing(self) -> Bearing | None:
        """Of the first harmonic, if there is one."""
        rows = _first_harmonic(self.estimate.series.terms.division)
        return None if rows is None else self.over_lags(rows, summed=True).bearing

    @property
    def side(self) -> str:
        """Where influence comes from, in words, for weights that have no compass."""
        terms = self.estimate.series.terms
        if isinstance(terms.division, NamedTerms):
            gaps, covariance = self.total(self.odd)
            at = np.argmax(gaps**2 / np.diag(covariance))
            pair = np.sign(gaps[at]) * self.odd[at]
            more, less = terms.names[pair.argmax()], terms.names[pair.argmin()]
            return f"from the neighbours in {more!r} more than from those in {less!r}"
        division = terms.division
        rows = (
            _first_harmonic(division.inner) if isinstance(division, Relative) else None
        )
        if rows is None:
            return ""
        angle = self.over_lags(rows, summed=True).bearing.angle
        return division.words.place(angle, False)


def _transposed_pairs(terms: Terms) -> np.ndarray:
    """A row for each two entries of which one has the other's links, reversed.

    Their weights may differ, as they do once each is row-standardised. So the rows
    compare the coefficients times the mean weight of a link.
    """
    matrices, rows = [terms.matrix(name) for name in terms.names], []
    for first, second in combinations(range(len(terms)), 2):
        a, b = matrices[first], matrices[second]
        links, others = a != 0, b != 0
        if (links != others).nnz and not (links != others.T).nnz:
            rows.append(np.zeros(len(terms)))
            rows[-1][[first, second]] = a.data.mean(), -b.data.mean()
    return np.reshape(rows, (-1, len(terms)))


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
