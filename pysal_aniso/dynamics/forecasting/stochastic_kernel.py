"""Quah's stochastic kernel: the law of y a step ahead given y alone.

The joint density of (y, dy) is a Gaussian kernel estimate with Silverman's adaptive
bandwidths. The kernel has the shape of the sample covariance, as that of the field has.
A round kernel would blur every transition by the spread of the whole cross-section.
"""

from typing import NamedTuple

import numpy as np

from pysal_aniso._kernels.compiling import kernel
from pysal_aniso.dynamics.smoother import normal_bandwidth, relative_density

from .lotteries import Lotteries, draw_entries, each_first_above

_NODES = 128  # evenly spaced, and as many again at quantiles


class StochasticKernel(NamedTuple):
    """Given y, a step is slope * y plus a draw from a mixture of normals."""

    slope: float
    components: np.ndarray  # a row each: its mean and standard deviation
    edges: np.ndarray  # the upper end of the values of y that use each node
    lotteries: tuple[np.ndarray, ...]  # for each node, among all components


def fit_stochastic_kernel(y: np.ndarray, steps: np.ndarray) -> StochasticKernel:
    """Estimate the kernel from the origins and the whole-step changes of y."""
    centred, spread = y - y.mean(), y.std(ddof=1)
    slope = float(centred @ steps / (centred @ centred))
    means = steps - slope * y
    noise = max(means.std(ddof=1), 1e-12 * spread)
    white = np.array([centred / spread, (means - means.mean()) / noise])
    pilot = relative_density(*white / normal_bandwidth(len(y)))
    widths = len(y) ** (-1 / 6) / np.sqrt(pilot)  # the normal rule, Gaussian kernel
    shares = np.linspace(0, 1, _NODES)
    nodes = np.union1d(y.min() + shares * np.ptp(y), np.quantile(y, shares))
    cumulative = np.empty((len(nodes), len(y)), np.float32)
    heights, inverse = -np.log(widths), 1 / (np.sqrt(2) * spread * widths)
    for row, node in zip(cumulative, nodes):
        logs = heights - ((node - y) * inverse) ** 2
        totals = np.exp(np.maximum(logs - logs.max(), -100)).cumsum()
        row[:] = totals / totals[-1]
    lotteries = Lotteries.of(cumulative.ravel(), len(y) * np.arange(len(nodes) + 1))
    components = np.column_stack([means, noise * widths])
    edges = np.append((nodes[1:] + nodes[:-1]) / 2, np.inf)
    return StochasticKernel(slope, components, edges, tuple(lotteries))


@kernel
def draw_steps(
    fitted: StochasticKernel, y: np.ndarray, uniform: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """One step for each unit."""
    slope, components, edges, lotteries = fitted
    steps, nodes = np.empty(len(y)), each_first_above(edges, y)
    for unit, entry in enumerate(draw_entries(lotteries, nodes, uniform)):
        at = entry - nodes[unit] * len(components)
        steps[unit] = (
            slope * y[unit] + components[at, 0] + components[at, 1] * normal[unit]
        )
    return steps
