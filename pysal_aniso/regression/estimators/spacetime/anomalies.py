"""The maps in which travel is looked for beyond the links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .estimator import Series
from .gaps import share, unit_means
from .lattice import Lattice
from .patterns import Patterns, cycles_in


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Normal scores of what each unit's level, patterns and regressors leave of y.

    Arrays are units x periods, with zero in the gaps.
    """

    series: Series

    @cached_property
    def lattice(self) -> Lattice:
        assert self.series.terms.locations is not None
        return Lattice(self.series.terms.locations)

    @cached_property
    def _left(self) -> tuple[np.ndarray, np.ndarray]:
        """y less its regression within units, and the regressors' own deviations."""
        series = self.series
        y = series.y if series.offset is None else series.y - series.offset
        columns = np.concatenate([series.x, y[None]])
        columns[:, np.isnan(columns).any(axis=0)] = np.nan
        columns = series.patterns.removed_from(columns)
        x = np.nan_to_num(columns[:-1])
        return columns[-1] - explained(np.nan_to_num(columns[-1]), x), x

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self._left[0])

    @property
    def x(self) -> np.ndarray:
        return self._left[1]

    @cached_property
    def steps(self) -> np.ndarray:
        """The periods that have a next one."""
        present = self.seen.sum(axis=0) > 0
        return np.flatnonzero(present[:-1] & present[1:])

    def shrinkage(self, more: int = 0) -> float:
        """How many times too small a variance is, without the patterns and ``more``."""
        count = len(self.steps)
        return count / max(count - len(self.series.patterns) - more, 1)

    @cached_property
    def broad(self) -> np.ndarray:
        """Periods keep their means, since a wave longer than the map lives in them."""
        left, seen = self._left[0], self.seen
        # From the median, so that the zeros of all units tie.
        left = left - np.ma.median(np.ma.array(left, mask=~seen), 1).filled(0)[:, None]
        scores = np.full(left.shape, np.nan)
        ranks = rankdata(np.round(left[seen] / np.abs(left[seen]).max(), 12))
        scores[seen] = ndtri(ranks / (len(ranks) + 1))
        return np.nan_to_num(self.series.patterns.removed_from(scores))

    @cached_property
    def cycles(self) -> Patterns:
        """Those that persistence does not explain. They are no part of the calendar."""
        z = self.broad
        left = z[:, 1:] - explained(z[:, 1:], z[None, :, :-1])
        return cycles_in(np.where(self.seen[:, 1:], left, np.nan))

    @cached_property
    def acyclic(self) -> np.ndarray:
        """Without those, which would repeat one chance lead in every period."""
        patterns = self.series.patterns + self.cycles
        z = np.where(self.seen, self.broad, np.nan)
        return np.nan_to_num(patterns.removed_from(z))

    def fine(self, z: np.ndarray) -> np.ndarray:
        """The detail alone, for tests."""
        means = unit_means(z.T, self.seen.T).T
        return self._sharpened(self.seen * (z - means), 0.8)

    @cached_property
    def sharp(self) -> np.ndarray:
        """For the velocity, which taking out the periods' means would slow down."""
        return self._sharpened(self.acyclic, 0.65)

    def _sharpened(self, z: np.ndarray, part: float) -> np.ndarray:
        """Less a part of the neighbours' mean, which narrows peaks of correlation."""
        seen, nearest = self.seen, self.lattice.nearest
        return seen * (z - part * share(nearest @ z, nearest @ seen))


def explained(y: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The least-squares fit of an array by others of its shape."""
    flat = columns.reshape(len(columns), y.size)
    flat = share(flat, np.linalg.norm(flat, axis=1, keepdims=True))
    slopes = np.linalg.lstsq(flat @ flat.T, flat @ y.ravel(), rcond=1e-12)[0]
    return (slopes @ flat).reshape(y.shape)
