"""The covariance of a model with both a lag and dependent errors.

Only the regressors tell the two apart. Where those are weak, the likelihood is a long,
bent ridge on which one coefficient trades off against the other, often with a second
peak. The curvature at the top then says little of how far the truth may lie, so that
part of the covariance comes from walking along the ridge.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from .optimiser import Iterate, Peak, climb
from .sandwich import Sandwich

_SHORT = 0.05  # a standard error of the gap, within which the ridge is straight
_LOW = 4.0  # a fall in log-likelihood beyond which a point hardly counts
_LONGEST_STEP, _MOST_STEPS = 0.3, 12
_Z = 1.96  # the root of an LR statistic at which an interval of 95% ends
_ROUGHLY = 0.01  # the tolerance of each climb


@dataclass(frozen=True, eq=False)
class RidgeSandwich(Sandwich):
    """``rivals`` are the peaks of the isotropic likelihood, best first."""

    rivals: list[Peak]

    @cached_property
    def _gap(self) -> np.ndarray:
        """From r to the lag's strength less the errors', whatever the scale of W."""
        lag, error = (
            block.division.average * block.system.bound(block.division.whole)
            for block in self.likelihood.process.blocks
        )
        return np.concatenate([lag, -error])

    @cached_property
    def matrix(self) -> np.ndarray:
        likelihood, gap = self.likelihood, self._gap
        matrix, textbook = self.with_textbook()
        k = len(matrix) - len(gap)
        variance = gap @ matrix[k:, k:] @ gap
        if not 0 < variance < np.inf:
            return matrix
        # Under unequal variances the likelihood falls faster than the evidence grows.
        caution = max(variance / (gap @ textbook @ gap), 1)
        others = [
            gap @ (likelihood.embedding @ peak.point.r - self.point.r)
            for peak in self.rivals[1:]
            if self.rivals[0].height - peak.height < _LOW * caution
        ]
        if variance < _SHORT**2 and not others:
            return matrix
        farthest = np.abs(others).max(initial=0)
        step = max(min(np.sqrt(variance), _LONGEST_STEP), farthest / (_MOST_STEPS - 4))
        along = matrix[:, k:] @ gap / variance
        points = [self.point]
        for way in step, -step:
            least = max(np.divide(others, way), default=0)
            points += self._walk(way * along[k:], least, _LOW * caution)
        values = np.array([np.append(likelihood.beta(p), p.r) for p in points])
        falls = np.array([self.point.value - p.value for p in points]) / caution
        moves = values - values[0]
        # The interval must reach each point that is not rejected. One that is as high
        # as the top is a peak with a width of its own.
        shares = np.exp(-np.maximum(falls, 0))
        ends = np.abs(moves[:, k:] @ gap) / _Z + shares**2 * np.sqrt(variance)
        needed = ends[2 * falls < _Z**2].max() ** 2
        if needed < 1.001 * variance:
            return matrix
        walked = moves.T * shares @ moves
        walked *= needed / (gap @ walked[k:, k:] @ gap)
        return matrix + walked - variance * np.outer(along, along)

    def _walk(self, step: np.ndarray, least: float, low: float) -> Iterator[Iterate]:
        """The best point at each further gap, to a low one after ``least`` steps."""
        likelihood, point, curvature = self.likelihood, self.point, None
        across = null_space(self._gap[None])
        for count in range(1, _MOST_STEPS + 1):
            if likelihood.evaluate(point.r + step) is None:
                return
            peak = climb(likelihood, point.r + step, curvature, across, _ROUGHLY)
            point, step, curvature = peak.point, peak.point.r - point.r, peak.curvature
            yield point
            if count >= least and self.point.value - point.value > low:
                return
