"""Draws under the null, made a tile of columns at a time, and the data against them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import norm, rankdata

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso._kernels.simd import TILE
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.seeds import stream

PROBES = 2  # columns that show whether the variance differs by region
_LEVEL = 0.05  # at which it is taken to


@dataclass(frozen=True, eq=False)
class PermutedDraws:
    """Column 0 is the data, and every other a permutation of them."""

    scores: np.ndarray
    zero: np.ndarray  # the z-score of zero
    entropy: int
    count: int
    offset: int = 0
    probes: np.ndarray | None = None  # a row each
    first_probe: int = 0

    def with_probes(self) -> Self:
        """With two more columns for `widening`, which so need no pass of their own."""
        sizes = rankdata(np.abs(self.scores - np.median(self.scores)).round(12))
        sizes = (sizes - sizes.mean()) / (sizes.std() or 1)
        probes = np.array([self.scores**2, sizes])
        return replace(
            self, count=self.count + PROBES, probes=probes, first_probe=self.count
        )

    def part(self, start: int, stop: int) -> Self:
        """A range of columns that starts at a multiple of ``TILE``."""
        return replace(self, count=min(stop, self.count) - start, offset=start)

    def tile(self, start: int) -> np.ndarray:
        """Up to ``TILE`` columns, a row each. They depend on the seed alone."""
        rng = stream(self.entropy, self.offset + start)
        columns = np.tile(self.scores, (min(TILE, self.count - start), 1))
        for column in columns[1:] if self.offset + start == 0 else columns:
            _shuffle(column, rng.random(len(column)))
        if self.probes is not None:
            at = self.offset + start + np.arange(len(columns)) - self.first_probe
            columns[at >= 0] = self.probes[at[at >= 0]]
        return columns


@kernel
def _shuffle(values: np.ndarray, uniform: np.ndarray) -> None:
    """Fisher and Yates' shuffle, quicker than numpy's."""
    for at in range(len(values)):
        other = min(int(uniform[at] * (at + 1)), at)
        values[at], values[other] = values[other], values[at]


@dataclass(frozen=True, eq=False)
class SimulatedDraws:
    """Column 0 is the data, and the others were simulated elsewhere."""

    scores: np.ndarray  # a row a column
    zero: np.ndarray

    @property
    def count(self) -> int:
        return len(self.scores)

    def part(self, start: int, stop: int) -> Self:
        return type(self)(self.scores[start:stop], self.zero[start:stop])

    def tile(self, start: int) -> np.ndarray:
        return np.ascontiguousarray(self.scores[start : start + TILE])


Draws = PermutedDraws | SimulatedDraws


class NullComparison(NamedTuple):
    """Statistics against their draws under the null; an entry for each statistic."""

    ci_lower: np.ndarray
    ci_upper: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    p_sim: np.ndarray
    p_adjusted: np.ndarray  # family-wise


def widening(moran: np.ndarray) -> np.ndarray:
    """How much more widely each statistic spreads than shuffling shows.

    ``moran`` has Moran's I of the data, the permutations and the probes, a row each.
    Shuffling parts the large deviations, of either sign, that a region of high variance
    holds together. Where their ranks cluster, the variance of I is larger by the mean
    product of neighbours' squares. Elsewhere the test stays exact.
    """
    shuffled, (squares, sizes) = moran[:-PROBES], moran[-PROBES:]
    excess, spread = sizes - shuffled.mean(axis=0), shuffled.std(axis=0)
    clustered = excess > norm.isf(_LEVEL) * spread
    # What is beyond doubt in one statistic counts for all.
    clustered |= (excess > norm.isf(_LEVEL / len(sizes)) * spread + 1e-9).any()
    return np.sqrt(np.where(clustered, np.fmax(squares, 1), 1))


def compare_with_draws(
    values: np.ndarray, wider: np.ndarray | float = 1.0
) -> NullComparison:
    """Compare row 0 of ``values`` with the draws in the other rows, by column.

    ``p_adjusted`` takes the data to spread so many times ``wider`` than the draws.
    """
    observed, draws = values[0], values[1:]
    if not len(draws):
        undefined = np.full((len(NullComparison._fields), len(observed)), np.nan)
        return NullComparison(*undefined)
    empty = np.isnan(draws).all(axis=0)  # numpy would warn of such a column
    filled, blank = np.where(empty, 0, values), np.where(empty, np.nan, 0)
    lower, upper = np.nanquantile(filled[1:], [0.025, 0.975], axis=0) + blank
    mean = np.nanmean(filled[1:], axis=0) + blank
    spread = np.nanstd(filled[1:], axis=0) + blank
    # With the data among them, all rows are treated alike, so the test is exact.
    centre = np.nanmean(filled, axis=0) + blank
    scale = np.nanstd(filled, axis=0) + blank
    # A statistic that no draw can move is not evidence, whatever its rounding.
    fixed = scale <= 1e-11 * np.maximum(np.abs(centre), 1e-3)
    scores = np.abs(values - centre) / np.where(fixed, np.inf, scale)
    p_sim = simulated_p(observed, draws)
    p_sim[fixed & ~np.isnan(p_sim)] = 1
    scores[:, np.isnan(observed)] = np.nan
    largest = np.fmax.reduce(scores[1:], axis=1, keepdims=True)
    # A two-sided p_sim can be the larger, and adjusting must never lower a p-value.
    p_adjusted = np.maximum(simulated_p(scores[0] / wider, largest, "greater"), p_sim)
    return NullComparison(lower, upper, mean, spread, p_sim, p_adjusted)
