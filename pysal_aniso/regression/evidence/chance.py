"""How far the data's contrasts lie from those of their look-alikes."""

from typing import NamedTuple

import numpy as np

# Look-alikes share one fitted model, so they vary a little less than real samples.
_ALLOWANCE = 1.03


class ContrastPair(NamedTuple):
    """A pair of contrasts for each sample, uncorrelated and with variance 1."""

    values: np.ndarray
    covariance: np.ndarray  # of the estimate, which is values[0] @ root
    root: np.ndarray
    df: int

    @property
    def squares(self) -> np.ndarray:
        squares = (self.values**2).sum(axis=1)
        squares[0] /= _ALLOWANCE
        return squares

    @property
    def estimate(self) -> np.ndarray:
        return self.values[0] @ self.root


def decorrelate(pairs: np.ndarray, *plain: np.ndarray) -> ContrastPair:
    """Take out what the ``plain`` sums explain across samples, and scale the rest.

    So an isotropic model that is a little wrong does not look like a direction.
    """
    controls = np.column_stack([np.empty((len(pairs), 0)), *plain])
    controls = (controls - controls[1:].mean(0)) / (controls[1:].std(0) + 1e-300)
    controls = np.column_stack([np.ones(len(pairs)), controls])
    basis, sizes, _ = np.linalg.svd(controls, full_matrices=False)
    basis = basis[:, sizes > 1e-3 * np.sqrt(len(pairs))]
    # The data are among the samples, so a fit that is far out widens its own margin.
    leverage = np.minimum((basis**2).sum(axis=1), 1 - 1e-9)
    left = (pairs - basis @ (basis.T @ pairs)) / np.sqrt(1 - leverage)[:, None]
    whole = np.cov(pairs[1:].T)
    # What is left of a contrast that is nearly all explained, or that the map hardly
    # has, is too little to trust. These floors quiet it.
    variance = 0.9 * np.cov(left[1:].T) + 0.1 * whole
    floor = 0.005 * np.trace(whole) + 1e-300
    sizes, axes = np.linalg.eigh(variance)
    root = axes / np.sqrt(np.maximum(sizes, floor)) @ axes.T
    return ContrastPair(left @ root, root @ root, root, int((sizes > floor).sum()))


def tail_share(value: float, chance: np.ndarray) -> float:
    """The p-value among draws; beyond the tenth highest, by an exponential tail."""
    highest = np.sort(chance)[::-1]
    if value <= highest[9]:
        return float((1 + np.sum(highest >= value)) / (1 + len(highest)))
    top = highest[: len(highest) // 10]
    scale = max(np.mean(top - top[-1]), 2)  # no lighter than chi-squared's
    return float(11 / (1 + len(highest)) * np.exp((highest[9] - value) / scale))


def as_chi_squared(values: np.ndarray) -> np.ndarray:
    """Twice the log of a likelihood ratio, on the scale of 2 df among look-alikes.

    The data come first. Beyond the tenth highest, differences stay as they are.
    """
    ranked = np.sort(values[1:])[:-9]
    quantiles = -2 * np.log1p(-np.arange(1, len(ranked) + 1) / len(values))
    return np.interp(values, ranked, quantiles) + np.maximum(values - ranked[-1], 0)
