"""Windows of every size at every place, and what chance alone would show in them."""

import numpy as np

from pysal_aniso.resampling.pvalues import simulated_p

from .contributions import Sums
from .patches import Patches

DRAWS = 999


def windowed(sums: Sums, weights: np.ndarray) -> Sums:
    """Sums over windows, given as rows of weights."""
    return Sums(
        weights @ sums.score,
        np.tensordot(weights**2, sums.variance, 1),
        np.tensordot(weights, sums.information, 1),
    )


def one_place(sums: Sums, patches: Patches) -> np.ndarray:
    """An average place's information. Added to a variance, it quiets empty windows."""
    return np.eye(2) * np.einsum("pkk", sums.information).sum() / 2 / len(patches.of)


def squared(score: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """score' inv(variance) score, for windows x 2 x draws."""
    (a, b), (_, c) = np.linalg.inv(variance).transpose(1, 2, 0)[..., None]
    first, second = score[:, 0], score[:, 1]
    return first * (a * first + 2 * b * second) + c * second**2


class Scan:
    """A test that the local coefficients are zero or, given a ``drift``, all alike.

    ``drift`` is a pattern of coefficients, a row a patch, that the null allows too.

    Each bandwidth gives the mean and the largest of the windows' chi-squared. The mean
    finds broad patterns, and the largest a small one. With a test for a slope, they are
    put on one scale, and the highest is compared with the highest in each draw.
    """

    def __init__(
        self,
        sums: Sums,
        patches: Patches,
        bandwidths: np.ndarray,
        rng: np.random.Generator,
        drift: np.ndarray | None = None,
    ) -> None:
        self._bandwidths, floor = list(bandwidths), one_place(sums, patches)
        observed = sums.score[..., None]
        if drift is not None:
            observed = observed - sums.information @ drift[..., None] * [0, 0.5, 1]
        scores = np.concatenate([observed, _draws(sums, rng)], axis=2)
        inverse = np.linalg.inv(sums.information.sum(axis=0) + 1e-6 * floor)
        total, total_variance = scores.sum(axis=0), sums.variance.sum(axis=0)
        means = [_slope(scores - sums.information @ inverse @ total, patches)]
        peaks = []
        for bandwidth in bandwidths:
            weights = patches.windows(bandwidth)
            _, variance, information = windowed(sums, weights)
            variance, score = variance + floor, np.tensordot(weights, scores, 1)
            # Beyond one axis for the whole map, a window loses its share of the total.
            share = information @ inverse
            across = share @ np.tensordot(weights, sums.variance, 1)
            beyond = variance + share @ total_variance @ share.transpose(0, 2, 1)
            beyond -= across + across.transpose(0, 2, 1)
            squares = squared(score - share @ total, beyond)
            means.append(patches.counts @ squares)
            if drift is None:  # axes that cancel still show best in the mean above
                squares = squared(score, variance)
                means.append(patches.counts @ squares)
            peaks.append(squares.max(axis=0))
        roots = np.cbrt(peaks + means)  # nearly normal, so one scale suits them all
        drawn = roots[:, -DRAWS:]
        self._centre, self._spread = drawn.mean(axis=1), drawn.std(axis=1)
        highest = ((roots.T - self._centre) / self._spread).max(axis=1)
        self._peaks, self._chance = roots[:, 0], np.sort(highest[-DRAWS:])
        self.statistic = float(highest[:-DRAWS].min())
        self.p_value = float(simulated_p(self.statistic, self._chance, "greater"))

    def adjusted(self, squares: np.ndarray, bandwidth: float) -> np.ndarray:
        """Family-wise p-values of windows that have one of the bandwidths."""
        level = self._bandwidths.index(bandwidth)
        # The draws cover windows at the patches, and one between them may be higher.
        roots = np.minimum(np.cbrt(squares), self._peaks[level])
        scaled = (roots - self._centre[level]) / self._spread[level]
        return (DRAWS + 1 - np.searchsorted(self._chance, scaled)) / (DRAWS + 1)


def _slope(scores: np.ndarray, patches: Patches) -> np.ndarray:
    """Chi-squared for a linear change. Round windows miss one across a long map."""
    axes = np.linalg.svd(patches.centres, full_matrices=False)[0][:, :2]
    moments = np.tensordot(axes.T, scores, 1).reshape(4, -1)
    inverse = np.linalg.pinv(np.cov(moments[:, -DRAWS:]), 1e-8)
    return (inverse @ moments * moments).sum(axis=0)


def _draws(sums: Sums, rng: np.random.Generator) -> np.ndarray:
    """Each patch's score, had its pairs been multiplied by normal numbers."""
    values, axes = np.linalg.eigh(sums.variance)
    values[values < 1e-10 * values.max()] = 0
    root = (axes * np.sqrt(values)[:, None]) @ axes.transpose(0, 2, 1)
    # In the frame of a patch's own score, a seed's draws turn with the map.
    angle = np.arctan2(sums.score[:, 1], sums.score[:, 0])
    cos, sin = np.cos(angle), np.sin(angle)
    frame = np.transpose([[cos, -sin], [sin, cos]], (2, 0, 1))
    return root @ frame @ rng.standard_normal((len(angle), 2, DRAWS))
