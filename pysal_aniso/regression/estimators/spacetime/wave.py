"""One wave over the whole map.

The phase of a regular wave rises steadily towards its source. Any wave that is longer
than the map tilts it: while the mean rises, the side that the wave reaches first is
ahead, by the rate of the rise over the speed.
"""

from dataclasses import dataclass

import numpy as np

from .anomalies import Anomalies
from .averages import Average
from .gaps import share
from .patterns import Patterns

_FEWEST = 12  # periods
_FEWEST_PHASES = 12  # units, whose phases chance would not line up
_LONGEST_LAG = 30
_MOST_MISFIT = 0.12  # of a travelling wave, over that of a standing one
_PEAK = 2  # times the power on its flanks that an irregular cycle is taken to have


@dataclass(frozen=True, eq=False)
class Wave:
    """The slope of a cycle's phase, or the regression of the tilt on the rise."""

    slowness: Average  # towards the source, in periods for each unit of distance
    fit: float  # the share of the tilt in that direction that it explains
    weight: float  # and of all differences between units
    cycle: float | None = None  # its length in periods, if it is regular


def wave_of(data: Anomalies) -> Wave | None:
    """None if the periods are too few."""
    middle = np.intersect1d(data.steps, data.steps + 1)
    if len(middle) < _FEWEST:
        return None
    if wave := _regular(data):
        return wave
    z = data.broad
    before, mean, after = (z[:, middle + lag].mean(axis=0) for lag in (-1, 0, 1))
    # A difference over two periods understates the rise of a quick cycle.
    sine = np.sqrt(share(np.var(after - before), 4 * np.var(mean))).clip(1e-6, 0.9)
    rise = (after - before) / 2 * np.arcsin(sine) / sine
    x = np.column_stack([rise, after + before, mean, np.ones(len(mean))])
    tilt, inverse = (data.lattice.slopes @ z[:, middle]).T, np.linalg.pinv(x, 1e-9)
    left, weights = tilt - x @ (inverse @ tilt), inverse[0]
    slowness = weights @ tilt
    # Bartlett's formula, as both series may swing slowly. It takes the tilt as it is
    # without travel, since the fit absorbs a cycle that keeps step by chance.
    still = left + np.outer(weights, slowness) / (weights @ weights)
    factor = max(2 * _autocorrelations(weights) @ _autocorrelations(still) - 1, 1)
    factor *= data.shrinkage()
    influence = left * np.sqrt(weights @ weights / (len(x) - 4))
    explained = share((slowness @ slowness) ** 2, weights @ weights)
    fit = share(explained, explained + np.sum((left @ slowness) ** 2))
    found = Average(slowness, influence, (factor, (len(x) - 4) / factor))
    squares = share(np.sum((data.lattice.places @ slowness) ** 2), weights @ weights)
    weight = share(squares, np.sum((z[:, middle] - mean) ** 2))
    return Wave(found, float(fit), float(weight))


def _regular(data: Anomalies) -> Wave | None:
    """The strongest cycle, if its phase is a smooth surface over the map."""
    z, lattice = data.broad, data.lattice
    if not data.cycles or len(z) < _FEWEST_PHASES:
        return None
    frequency, times = data.cycles.frequencies[0], np.arange(z.shape[1])
    cycle = Patterns((frequency,))
    amounts = cycle.amounts(z, data.seen, times)
    swings = amounts[:, 1] - 1j * amounts[:, 2]
    sizes, (x, y) = np.abs(swings), lattice.places.T / lattice.extent
    shapes = np.column_stack([x, y, np.ones(len(z)), x * x, x * y, y * y])
    inverse = np.linalg.pinv(sizes[:, None] * shapes, 1e-3)
    phase = np.r_[lattice.wavevector(swings) * lattice.extent, np.zeros(4)]
    phase[2] = np.angle(np.vdot(np.exp(1j * shapes @ phase), sizes * swings))
    for _ in range(5):  # phases wrap, so each step fits what the last one left
        front = np.exp(1j * shapes @ phase)
        phase += inverse @ (sizes * np.angle(swings / front))
    misfit = np.sum(np.abs(swings - sizes * front) ** 2) / (len(z) - len(phase))
    standing = (sizes @ sizes - abs(swings @ swings)) / 2 / len(z)
    if misfit >= _MOST_MISFIT * standing:
        return None
    # The swings at nearby frequencies show how far chance would tilt the phases.
    near = frequency + np.array([-3, -2, -1, 1, 2, 3]) / len(times)
    near = near[(near > 0) & (near < 0.5)]
    rest = data.seen * (z - amounts @ cycle.basis(times))
    noise = rest @ np.exp(-2j * np.pi * np.outer(times, near))
    noise *= (share(2, data.seen.sum(axis=1)) / front)[:, None]
    errors = (inverse[:2] @ np.hstack([noise.real, noise.imag])).T
    scale, df = 2 * np.pi * frequency * lattice.extent, len(errors)
    slowness = Average(phase[:2] / scale, errors / scale / np.sqrt(df), (_PEAK, df))
    weight = np.var(swings) / 2 / np.var(z, axis=0).mean()
    return Wave(slowness, 1.0, float(weight), cycle=1 / frequency)


def _autocorrelations(rows: np.ndarray) -> np.ndarray:
    count = len(rows)
    lags = range(min(count // 2, _LONGEST_LAG))
    sums = np.array([np.vdot(rows[lag:], rows[: count - lag]) for lag in lags])
    return share(sums, sums[0])
