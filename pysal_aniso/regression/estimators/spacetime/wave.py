"""A wave that is longer than the map.

While the map's mean rises, the side that the wave reaches first is ahead. So the map
tilts up towards the source, by the rate of the rise over the speed.
"""

from dataclasses import dataclass

import numpy as np

from .anomalies import Anomalies
from .averages import Average
from .gaps import share

_FEWEST = 12  # periods
_LONGEST_LAG = 30


@dataclass(frozen=True, eq=False)
class Wave:
    """The regression of the map's tilt on the rate at which its mean rises."""

    slowness: Average  # towards the source, in periods for each unit of distance
    fit: float  # the share of the tilt in that direction that it explains
    weight: float  # and of all differences between units


def wave_of(data: Anomalies) -> Wave | None:
    """None if the periods are too few."""
    middle = np.intersect1d(data.steps, data.steps + 1)
    if len(middle) < _FEWEST:
        return None
    z = data.broad
    before, mean, after = (z[:, middle + lag].mean(axis=0) for lag in (-1, 0, 1))
    # A difference over two periods understates the rise of a quick cycle.
    sine = np.sqrt(share(np.var(after - before), 4 * np.var(mean))).clip(1e-6, 0.9)
    rise = (after - before) / 2 * np.arcsin(sine) / sine
    x = np.column_stack([rise, after + before, mean, np.ones(len(mean))])
    tilt, inverse = (data.lattice.slopes @ z[:, middle]).T, np.linalg.pinv(x, 1e-9)
    left, weights = tilt - x @ (inverse @ tilt), inverse[0]
    kept = np.sqrt((1 - (x * inverse.T).sum(axis=1)).clip(1e-9))  # after leverage
    # Bartlett's formula, as both series may swing slowly.
    factor = max(2 * _autocorrelations(weights) @ _autocorrelations(left) - 1, 1)
    factor *= data.shrinkage
    slowness, influence = weights @ tilt, (weights / kept)[:, None] * left
    explained = share((slowness @ slowness) ** 2, weights @ weights)
    fit = share(explained, explained + np.sum((left @ slowness) ** 2))
    found = Average(slowness, influence, (factor, (len(x) - 4) / factor))
    squares = share(np.sum((data.lattice.places @ slowness) ** 2), weights @ weights)
    weight = share(squares, np.sum((z[:, middle] - mean) ** 2))
    return Wave(found, float(fit), float(weight))


def _autocorrelations(rows: np.ndarray) -> np.ndarray:
    count = len(rows)
    lags = range(min(count // 2, _LONGEST_LAG))
    sums = np.array([np.vdot(rows[lag:], rows[: count - lag]) for lag in lags])
    return share(sums, sums[0])
