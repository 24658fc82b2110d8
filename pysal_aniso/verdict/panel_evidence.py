"""The decision on a panel, from the robust test on its stacked links."""

import numpy as np
from scipy.special import expit

from pysal_aniso.regression.evidence.decision import LEVEL, Decision, ScaleTest
from pysal_aniso.regression.evidence.heading import Heading
from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.regression.evidence.resistant import resistant
from pysal_aniso.regression.inference.link_moments import (
    LinkMoments,
    Score,
    standardised,
)
from pysal_aniso.regression.inference.link_terms import LinkTerms

_DETECTED = 9.63  # the noncentrality at which a test with 2 df has 80% power


class PanelEvidence(Decision):
    """The periods are no one field, so only neighbours are compared.

    Each pair's products are summed over the periods, which allows for any correlation
    over time. The tests of an axis and of a side share the 5% by Sidak's rule.
    """

    def __init__(self, terms: MapTerms, y: np.ndarray, x: np.ndarray) -> None:
        self.terms, x = terms, standardised(x)
        y = resistant(terms, y, np.hstack([x, terms.w @ x]), terms.axes.trend[:, :2])
        self._moments = moments = LinkMoments(terms.axes, y, x)
        self.strength, self.is_negative = moments.strength, moments.is_negative
        self._lag = float(expit(moments.lag_evidence()))
        side, share = self._test_sides(y, x)
        self._score = moments.score(self._lag)
        self.axis_test = self._test(moments.test(self._lag), 1 - share, self._axis())
        self.scales, self.p_value = {"links": self.axis_test}, self.axis_test.p_adjusted
        if side is not None:
            vector, covariance = side.estimate()
            heading = Heading.of_side(self._sign * vector, covariance)
            self.side = self._test(side, share, heading)
            self.p_value = min(self.p_value, self.side.p_adjusted)
        self.clear = ["links"] if self.axis_test.p_adjusted < LEVEL else []

    @property
    def _sign(self) -> int:
        """Negative dependence is strongest where it is most negative."""
        return -1 if self.is_negative else 1

    def _test(self, score: Score, share: float, heading: Heading) -> ScaleTest:
        df = len(score.value)
        p_value = score.p_value if df else 1.0
        adjusted = float(-np.expm1(np.log1p(-min(p_value, 1 - 1e-16)) / share))
        length = self.terms.axes.typical_length
        return ScaleTest(length, score.statistic, df, p_value, adjusted, heading)

    def _test_sides(self, y: np.ndarray, x: np.ndarray) -> tuple[Score | None, float]:
        """The test of symmetry and its share. A side shows only through a lag."""
        if not x.shape[1]:
            return None, 0.0
        moments = LinkMoments(LinkTerms(self.terms.side_terms, np.eye(5)[3:]), y, x)
        score = moments.test(lag=1)
        if not len(score.value):
            return None, 0.0
        seen = (moments.instruments**2).sum() / moments.errors.var()
        enough = seen / (seen + 0.1 * (self.terms.axes.contrasts**2).sum())
        return score, 0.02 + 0.48 * enough * self._lag

    def _axis(self) -> Heading:
        axes = self.terms.axes
        if axes.visible.all():
            vector, covariance = self._score.estimate()
        else:  # the links show which way one pair of axes leans, and no more
            seen = axes.directions[:, axes.visible]
            vector, covariance = seen @ (self._score.value @ seen), np.eye(2) * np.nan
        return Heading.of_axis(self._sign * vector, covariance)

    def links_p_value(self, lag: float) -> float:
        return self._moments.test(lag).p_value

    @property
    def detectable(self) -> float:
        seen = self.terms.axes.directions[:, self.terms.axes.visible]
        if not self.axis_test.df:
            return np.inf
        seen = seen / np.linalg.norm(seen, axis=0)
        score = self._score.along(seen)
        covariance = score._replace(slope=score.slope @ seen).estimate()[1]
        return float(np.sqrt(_DETECTED * np.linalg.eigvalsh(covariance)[-1]))
