"""The family of tests of travel: on the links, at several distances, and map-wide.

Each test has two parts, and takes the larger p-value. The past on one side must predict
better than that on the other, which units with unequal errors of measurement can fake.
And the data must differ when time is reversed, which diffusion from the more variable
units can fake. Travel does both.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space
from scipy.ndimage import gaussian_filter
from scipy.special import stdtr, stdtrit

from pysal_aniso.regression.inference.hypotheses import HypothesisTest

from .anomalies import Anomalies, explained
from .averages import Average, Bearing, serial_allowance
from .gaps import share
from .lattice import Lattice
from .links import NO_TRAVEL, Links
from .wave import Wave, wave_of

# Shares of the level; the links have the rest. Spots are single offsets.
_RINGS, _SPOTS, _WAVE = 0.1, 0.2, 0.2
_USUAL_INFLATION = 1.5  # which chance and travel itself often reach


@dataclass(frozen=True)
class Scale:
    """The evidence at one distance. Its p-value allows for the whole family."""

    distance: float
    bearing: Bearing | None
    test: HypothesisTest
    wave: Wave | None = None


def _adjusted(tests: list[HypothesisTest], part: float) -> HypothesisTest:
    weaker = max(tests, key=lambda test: test.p_value)
    return replace(weaker, p_value=float(np.minimum(weaker.p_value / part, 1)))


def on_links(links: Links, data: Anomalies, others: list[Scale]) -> Scale:
    """With the share of the level that the other scales leave."""
    part = 1 - bool(others) * (_RINGS + _SPOTS) - _WAVE * any(s.wave for s in others)
    terms = links.estimate.series.terms
    test = _adjusted([links.test_of(links.odd, NO_TRAVEL)], part)
    if test.p_value < 1:
        checks = [test.p_value, links.reversal_p_value()]
        if others:
            checks.append(links.richer_p_value(data.lattice.ramps))
        test = replace(test, p_value=max(checks))
    distance, matrix = np.nan, terms.neighbours.matrix
    if terms.locations is not None:
        lengths = terms.locations.distances(terms.neighbours.origins, matrix.indices)
        distance = np.average(lengths, weights=np.abs(matrix.data))
    return Scale(float(distance), links.bearing, test)


def at_distances(data: Anomalies) -> tuple[list[Scale], list[complex]]:
    """A scale for each radius, and the offsets at which the evidence peaks."""
    lattice, h = data.lattice, data.lattice.offsets
    widest = max(0.8 * lattice.extent, lattice.spacing)
    count = 1 + round(np.log2(widest / lattice.spacing))
    radii = np.geomspace(lattice.spacing, widest, count)
    past, *presents = _without_travel(data, data.fine)
    sums = np.array([lattice.sums(present, past) for present in presents])
    sums = sums - sums[..., ::-1, ::-1]  # with the past at h, less that at -h
    means = sums.mean(axis=1, keepdims=True)
    sums = means + (sums - means) * np.sqrt(data.shrinkage)
    least = _inflation(lattice, sums[0])
    scales, peaks = [], []
    for radius in radii:
        kernel = h / radius * np.exp(-(np.abs(h / radius) ** 2) / 2)
        rings = np.tensordot(sums, np.dstack([kernel.real, kernel.imag]), 2)
        ahead, either = (Average.of(ring, least) for ring in rings)
        test = _adjusted(
            [ahead.test(NO_TRAVEL), either.test(NO_TRAVEL)], _RINGS / count
        )
        scales.append(Scale(float(radius), ahead.bearing, test))
        peaks.append(radius * np.exp(1j * np.radians(ahead.bearing.angle)))
    for offsets, t, p_values in _spots(lattice, sums, least):
        rings = np.abs(np.log(np.abs(offsets)[:, None] / radii)).argmin(axis=1)
        for at in np.unique(rings):
            best = np.where(rings == at, t, -np.inf).argmax()
            peaks.append(offsets[best])
            if p_values[best] < scales[at].test.p_value:
                side = Bearing(np.angle(offsets[best], deg=True) % 360, np.nan, np.nan)
                statistic, p_value = float(t[best] ** 2), float(p_values[best])
                test = HypothesisTest(statistic, 1, p_value, NO_TRAVEL, "wald")
                scales[at] = Scale(float(radii[at]), side, test)
    if wave := wave_of(data):
        scales.append(_map_wide(data, wave))
    return scales, peaks


def _inflation(lattice: Lattice, sums: np.ndarray) -> float:
    """How much more the means of the sums vary than those of independent periods would.

    Travel shows at few offsets, so their median shows what chance alone does.
    """
    cells = lattice.spacing / 2 / abs(lattice.cell)
    spots = gaussian_filter(sums, (0, cells, cells), mode="constant")
    spots, count = spots[:, lattice.pairs > 0], len(sums)
    squares = count * share(spots.mean(axis=0) ** 2, spots.var(axis=0, ddof=1))
    return float(np.median(squares) / stdtrit(count - 1, 0.75) ** 2 / _USUAL_INFLATION)


def _without_travel(
    data: Anomalies, view: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    """The past; what it leaves of the present if sides count alike; and the present."""
    terms, nearest, steps = data.series.terms, data.lattice.nearest, data.steps
    z, tilted = view(data.broad), map(view, data.lattice.ramps * data.broad)
    past, present, seen = z[:, steps], z[:, steps + 1], data.seen[:, steps + 1]
    even = null_space(terms.division.symmetry).T
    columns = [
        past,
        *(own[:, steps] for own in tilted),  # persistence may grow across the map
        *np.tensordot(even, terms.system.lags(past), 1),
        nearest @ (nearest @ past),
        np.broadcast_to(past.mean(axis=0), past.shape),
        *data.x[..., steps],
        *data.x[..., steps + 1],
    ]
    return [past, present - explained(present, seen * np.array(columns)), present]


def _map_wide(data: Anomalies, wave: Wave) -> Scale:
    slopes = data.lattice.slopes
    past, surprise, _ = _without_travel(data, np.asarray)
    gains = (slopes @ surprise) * past.mean(axis=0) - (slopes @ past) * surprise.mean(0)
    ahead = replace(Average.of(gains.T), allowance=(1, len(gains.T) - 1))
    test = _adjusted([wave.slowness.test(NO_TRAVEL)], _WAVE)
    test = _adjusted([test, ahead.test(NO_TRAVEL)], 1)
    return Scale(data.lattice.extent, wave.slowness.bearing, test, wave)


def _spots(
    lattice: Lattice, sums: np.ndarray, inflation: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For spots of each width: their offsets, t statistics and adjusted p-values."""
    count, spacing = sums.shape[1], lattice.spacing / abs(lattice.cell)
    widths = [0.5]  # in spacings
    while 2.5 * widths[-1] * lattice.spacing < lattice.extent / 4:
        widths.append(2.5 * widths[-1])
    for cells in spacing * np.array(widths):
        stride = max(round(1.2 * cells), 1)
        x, y = (np.arange(-reach, reach + 1) % stride == 0 for reach in lattice.reach)
        pairs = gaussian_filter(lattice.pairs, cells, mode="constant")
        tested = np.outer(x, y) & (np.abs(lattice.offsets) > 1.5 * lattice.spacing)
        if not (tested := tested & (pairs > 0.25)).any():
            continue
        spots = gaussian_filter(sums, (0, 0, cells, cells), mode="constant")
        means, variances = spots.mean(axis=1), spots.var(axis=1, ddof=1)
        # Half of a spot's variance is taken from those around it, for their pairs.
        around, their_pairs = (
            gaussian_filter(own * tested, 2 * cells + 2 * spacing, mode="constant")
            for own in (variances[0], pairs)
        )
        variances[0] = (variances[0] + pairs * share(around, their_pairs)) / 2
        factor, df = serial_allowance((spots[0] - means[0])[:, tested], inflation)
        ahead, either = share(means, np.sqrt(variances / count))[:, tested]
        ahead /= np.sqrt(factor)
        p_values = stdtr(2.5 * df, -ahead) * tested.sum() * len(widths) / _SPOTS
        p_values = np.maximum(p_values, 10 * stdtr(count - 1, -either))
        yield lattice.offsets[tested], ahead, p_values
