"""The local tests and the local map of one sample, each made on demand."""

from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.regression.evidence.resistant import refuse_exact_trend, resistant
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.regression.inference.link_moments import LinkMoments, standardised
from pysal_aniso.resampling.seeds import Seed, root_entropy, stream

from .contributions import Contributions, OneAxis, Sums
from .scan import DRAWS, Scan, one_place, squared, windowed

ENOUGH = 500  # places; with fewer, even two halves at right angles are mostly missed
FEWEST_UNTIED = 10
_NOWHERE = "dependence has no axis anywhere"
_EVERYWHERE = "dependence has the same axis everywhere"
_BLOCK = 1_000_000  # weights held at once


def untied(y: np.ndarray) -> np.ndarray:
    """Which values differ from the commonest, if any is repeated."""
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    return (value != counts.argmax()) | (counts.max() == 1)


def is_worth_testing(terms: MapTerms, y: np.ndarray) -> bool:
    """Whether this is one cross-section, large enough, whose links can show an axis."""
    places, units = terms.axes.places.shape
    varies = untied(y).sum() >= FEWEST_UNTIED
    return bool(places == units >= ENOUGH and varies and terms.axes.visible.any())


class LocalStudy:
    """What ``LocalAnisotropy`` and the report show. Each place has one y.

    ``units`` has the caller's labels as its index, and their positions in y as values.
    """

    def __init__(
        self,
        terms: MapTerms,
        y: np.ndarray,
        x: np.ndarray,
        units: pd.Series,
        seed: Seed = None,
        bandwidth: float | None = None,
        contributions: Contributions | None = None,
    ) -> None:
        self.terms, self.x, self.units = terms, standardised(x), units
        lagged = np.hstack([self.x, terms.w @ self.x])
        refuse_exact_trend(y, self.x, terms.axes.trend)
        self.y = resistant(terms, y, lagged, terms.axes.trend[:, :2])
        self.contributions = contributions or Contributions(terms.axes)
        self.patches = self.contributions.patches
        self.is_blind = not self.contributions.information.any()
        self._entropy, self._given = root_entropy(seed), bandwidth

    @cached_property
    def moments(self) -> LinkMoments:
        return LinkMoments(self.terms.axes, self.y, self.x)

    @cached_property
    def _sums(self) -> Sums:
        return self.contributions.sums(self.moments.errors)

    def _scanned(self, widths: np.ndarray) -> Scan:
        return Scan(self._sums, self.patches, widths, stream(self._entropy))

    @cached_property
    def _scan(self) -> Scan:
        return self._scanned(self.patches.bandwidths)

    def _test(self, scan: Scan | None, null: str) -> HypothesisTest:
        if scan is None:
            return HypothesisTest(np.nan, 0, np.nan, null, "scan")
        df = int(self.terms.axes.visible.sum())
        return HypothesisTest(scan.statistic, df, scan.p_value, null, "scan", DRAWS)

    @cached_property
    def isotropy(self) -> HypothesisTest:
        return self._test(None if self.is_blind else self._scan, _NOWHERE)

    @cached_property
    def homogeneity(self) -> HypothesisTest:
        """The null is fitted with its one axis, so that its errors are independent."""
        if self.is_blind:
            return self._test(None, _EVERYWHERE)
        parts, patches = self.contributions, self.patches
        one_axis = OneAxis(parts.links)
        fit = LinkMoments(one_axis, self.y, self.x)
        # Where all dependence is stronger, that along the axis may be so in proportion.
        relative = parts.excess(fit.errors) / (fit.strength or np.inf)
        drift = np.outer(relative, one_axis.axis(fit.s))
        sums, rng = parts.sums(fit.errors), stream(self._entropy)
        scan = Scan(sums, patches, patches.bandwidths, rng, drift)
        return self._test(scan, _EVERYWHERE)

    @property
    def varies(self) -> bool:
        return bool(self.homogeneity.p_value <= LEVEL)

    def _coefficients(self, windows: Sums) -> np.ndarray:
        """One step from isotropy. A weak prior, of spread 1, steadies thin windows."""
        weights = self.terms.plain.neighbours.matrix
        prior = np.eye(2) * (abs(weights).sum() / weights.shape[0]) ** 2
        step = np.linalg.solve(windows.information + prior, windows.score[..., None])
        return step[..., 0]

    def _gain(self, bandwidth: float) -> float:
        """The log-likelihood that each patch gains from the estimate of the others."""
        weights = self.patches.windows(bandwidth)
        np.fill_diagonal(weights, 0)
        found, sums = self._coefficients(windowed(self._sums, weights)), self._sums
        cost = np.einsum("pk,pkl,pl", found, sums.information, found) / 2
        return float((found * sums.score).sum() - cost)

    @cached_property
    def bandwidth(self) -> float:
        if self._given is not None or self.is_blind:
            return self._given or np.nan
        return float(max(self.patches.bandwidths, key=self._gain))

    @cached_property
    def places(self) -> pd.DataFrame:
        """``axis``, ``strength`` and ``p_adjusted``, in the order of y."""
        points, columns = self.patches.points, ["axis", "strength", "p_adjusted"]
        if self.is_blind:
            return pd.DataFrame(np.nan, range(len(points)), columns)
        blocks = np.array_split(points, 1 + len(points) * len(self.patches) // _BLOCK)
        parts = (
            windowed(self._sums, self.patches.windows(self.bandwidth, block))
            for block in blocks
        )
        windows = Sums(*map(np.concatenate, zip(*parts)))
        variance = windows.variance + one_place(self._sums, self.patches)
        squares = squared(windows.score[..., None], variance)[:, 0]
        scan = self._scan
        if self._given is not None:
            scan = self._scanned(np.array([self._given]))
        # Negative dependence is strongest where it is most negative.
        sign = -1 if self.moments.is_negative else 1
        vectors = sign * self._coefficients(windows) @ [1, 1j]
        # Rounding keeps an axis that is a hair below 0 from becoming 180.
        axis = (np.angle(vectors, deg=True) / 2).round(9) % 180
        values = axis, np.abs(vectors), scan.adjusted(squares, self.bandwidth)
        return pd.DataFrame(dict(zip(columns, values)))

    @property
    def table(self) -> pd.DataFrame:
        return self.places.iloc[self.units.to_numpy()].set_axis(self.units.index)
