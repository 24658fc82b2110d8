"""The family of tests of travel: on the links, at several distances, and map-wide.

Each test has checks, and takes the largest p-value. The past on one side must predict
better than that on the other, which units with unequal errors of measurement can fake.
And the data must differ when time is reversed, which diffusion from the more variable
units can fake. Travel does both. Cycles that keep step by chance do both too, so they
are left to the map-wide test.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.linalg import null_space
from scipy.ndimage import gaussian_filter
from scipy.special import stdtr

from pysal_aniso.regression.inference.hypotheses import HypothesisTest

from .anomalies import Anomalies, explained
from .averages import Average, Bearing, serial_allowance
from .gaps import share
from .lattice import Lattice
from .links import NO_TRAVEL, Links
from .wave import Wave, wave_of

# Shares of the level; the links have the rest. Spots are single offsets.
_RINGS, _SPOTS, _WAVE = 0.1, 0.2, 0.2
_CHOICE_OF_SIDE = 5  # a factor on the checks' p-values, set by simulation
_FEWEST_FOR_FREQUENCIES = 19  # steps of time


@dataclass(frozen=True)
class Scale:
    """The evidence at one distance. Its p-value allows for the whole family."""

    distance: float
    bearing: Bearing | None
    test: HypothesisTest
    wave: Wave | None = None


def _adjusted(test: HypothesisTest, part: float, *checks: float) -> HypothesisTest:
    """For its share of the level, and no stronger than these p-values."""
    return replace(test, p_value=float(min(max(test.p_value / part, *checks, 0), 1)))


def on_links(links: Links, data: Anomalies, others: list[Scale]) -> Scale:
    """With the share of the level that the other scales leave."""
    part = 1 - _WAVE * any(scale.wave for scale in others)
    if others:
        part -= _RINGS + _SPOTS * data.lattice.is_wide
    terms, test = links.estimate.series.terms, links.test_of(links.odd, NO_TRAVEL)
    checks = []
    if test.p_value < part:
        ramps = data.lattice.ramps if others else np.empty((0, terms.n, 1))
        richer = links.richer_p_value(ramps, data.cycles)
        # The richer fit, where there is one, does much of the reversal's work.
        checks = [richer, links.reversal_p_value() / (2 if richer else 1)]
    distance, matrix = np.nan, terms.neighbours.matrix
    if terms.locations is not None:
        lengths = terms.locations.distances(terms.neighbours.origins, matrix.indices)
        distance = np.average(lengths, weights=np.abs(matrix.data))
    return Scale(float(distance), links.bearing, _adjusted(test, part, *checks))


def at_distances(data: Anomalies) -> tuple[list[Scale], list[complex]]:
    """A scale for each radius, and the offsets at which the evidence peaks."""
    lattice, h = data.lattice, data.lattice.offsets
    widest = max(0.8 * lattice.extent, lattice.spacing)
    count = 1 + round(np.log2(widest / lattice.spacing))
    radii = np.geomspace(lattice.spacing, widest, count)
    gains = _odd_sums(lattice, *_surprise(data, data.acyclic, data.fine))
    means = gains.mean(axis=0)
    gains = means + (gains - means) * np.sqrt(data.shrinkage(len(data.cycles)))
    leads = _leads(data)
    scales, peaks = [], []
    for radius in radii:
        kernel = h / radius * np.exp(-(np.abs(h / radius) ** 2) / 2)
        ring = Average.of(np.tensordot(gains, np.dstack([kernel.real, kernel.imag])))
        side = np.exp(1j * np.radians(ring.bearing.angle))
        check = _reversal_p_values(np.tensordot(leads, (kernel / side).real))
        test = _adjusted(ring.test(NO_TRAVEL), _RINGS / count, float(check))
        scales.append(Scale(float(radius), ring.bearing, test))
        peaks.append(radius * side)
    spots = _spots(lattice, gains, leads) if lattice.is_wide else ()
    for offsets, t, p_values in spots:
        rings = np.abs(np.log(np.abs(offsets)[:, None] / radii)).argmin(axis=1)
        for at in np.unique(rings):
            best = np.where(rings == at, t, -np.inf).argmax()
            peaks.append(offsets[best])
            if p_values[best] < scales[at].test.p_value:
                spot = Bearing(np.angle(offsets[best], deg=True) % 360, np.nan, np.nan)
                statistic, p_value = float(t[best] ** 2), float(p_values[best])
                test = HypothesisTest(statistic, 1, p_value, NO_TRAVEL, "wald")
                scales[at] = Scale(float(radii[at]), spot, test)
    if wave := wave_of(data):
        scales.append(_map_wide(data, wave))
    return scales, peaks


def _odd_sums(lattice: Lattice, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """The sums with ``there`` at h, less those with it at -h."""
    sums = lattice.sums(here, there)
    return sums - sums[:, ::-1, ::-1]


def _leads(data: Anomalies) -> np.ndarray:
    """How far the place at each offset is ahead, in parts that are independent.

    The parts are frequencies, if there are enough. A cycle that keeps step by chance
    repeats its evidence in every period, but has few frequencies.
    """
    z = data.fine(data.acyclic)
    if len(data.steps) < _FEWEST_FOR_FREQUENCIES:
        return _odd_sums(data.lattice, z[:, data.steps + 1], z[:, data.steps])
    swings = fft.rfft(z)[:, 1 : (z.shape[1] + 1) // 2]
    sines = np.sin(2 * np.pi * np.arange(1, swings.shape[1] + 1) / z.shape[1])
    return _odd_sums(data.lattice, swings.real * sines, swings.imag)


def _reversal_p_values(leads: np.ndarray) -> np.ndarray:
    """One-sided, and raised, since the side was chosen from the data."""
    t = share(leads.mean(axis=0), leads.std(axis=0, ddof=1)) * np.sqrt(len(leads))
    return _CHOICE_OF_SIDE * stdtr(len(leads) - 1, -t)


def _surprise(
    data: Anomalies, y: np.ndarray, view: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """What the past leaves of the present if opposite sides count alike; that past."""
    terms, nearest, steps = data.series.terms, data.lattice.nearest, data.steps
    z, tilted = view(y), map(view, data.lattice.ramps * y)
    past, present, seen = z[:, steps], z[:, steps + 1], data.seen[:, steps + 1]
    before = np.pad(z, [(0, 0), (1, 0)])[:, steps]  # for what is left of a cycle
    even = null_space(terms.division.symmetry).T
    columns = [
        past,
        before,
        nearest @ before,
        *(own[:, steps] for own in tilted),  # persistence may grow across the map
        *np.tensordot(even, terms.system.lags(past), 1),
        nearest @ (nearest @ past),
        np.broadcast_to(past.mean(axis=0), past.shape),
        *data.x[..., steps],
        *data.x[..., steps + 1],
    ]
    return present - explained(present, seen * np.array(columns)), past


def _map_wide(data: Anomalies, wave: Wave) -> Scale:
    slopes, check = data.lattice.slopes, 0.0
    if not wave.cycle:
        new, past = _surprise(data, data.broad, np.asarray)
        gains = (slopes @ new) * past.mean(axis=0) - (slopes @ past) * new.mean(axis=0)
        ahead = replace(Average.of(gains.T), allowance=(1, len(gains.T) - 1))
        check = ahead.test(NO_TRAVEL).p_value
    test = _adjusted(wave.slowness.test(NO_TRAVEL), _WAVE, check)
    return Scale(data.lattice.extent, wave.slowness.bearing, test, wave)


def _spots(
    lattice: Lattice, gains: np.ndarray, leads: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For spots of each width: their offsets, t statistics and adjusted p-values."""
    count, spacing = len(gains), lattice.spacing / abs(lattice.cell)
    widths = [0.5]  # in spacings
    while 2.5 * widths[-1] * lattice.spacing < lattice.extent / 4:
        widths.append(2.5 * widths[-1])
    for cells in spacing * np.array(widths):
        stride = max(round(1.2 * cells), 1)
        x, y = (np.arange(-reach, reach + 1) % stride == 0 for reach in lattice.reach)
        pairs, spots, checks = (
            gaussian_filter(own, cells, mode="constant", axes=(-2, -1))
            for own in (lattice.pairs, gains, leads)
        )
        tested = np.outer(x, y) & (np.abs(lattice.offsets) > 1.5 * lattice.spacing)
        if not (tested := tested & (pairs > 0.25)).any():
            continue
        means, variances = spots.mean(axis=0), spots.var(axis=0, ddof=1)
        # Half of a spot's variance is taken from those around it, for their pairs.
        around, their_pairs = (
            gaussian_filter(own * tested, 2 * cells + 2 * spacing, mode="constant")
            for own in (variances, pairs)
        )
        variances = (variances + pairs * share(around, their_pairs)) / 2
        factor, df = serial_allowance((spots - means)[:, tested])
        t = share(means, np.sqrt(factor * variances / count))[tested]
        p_values = stdtr(2.5 * df, -t) * tested.sum() * len(widths) / _SPOTS
        p_values = np.maximum(p_values, _reversal_p_values(checks[:, tested]))
        yield lattice.offsets[tested], t, p_values
