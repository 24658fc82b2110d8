"""Fields that drift, or do not, for the benchmarks and tests of SpaceTime.

None comes from its model: each is a sum of random waves in continuous space, which
fade, are renewed and move. Distances are in spacings: one unit to each unit of area.
"""

from functools import cache

import numpy as np
from libpysal.graph import Graph
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pysal_aniso as aniso

WAVES = 250


@cache
def layout(kind, seed=0, side=14):
    """Points and weights: a "grid", "scattered" stations, or "polygons"."""
    if kind == "polygons":
        cells, w = aniso.simulators.voronoi_design(side**2, seed=seed)
        cells = cells.geometry.scale(side, side, origin=(0, 0))
        xy = cells.centroid.get_coordinates().to_numpy()
        return xy, aniso.FourierWeights(w, cells, 1, north="grid")
    if kind == "grid":
        xy = np.indices((side, side)).reshape(2, -1).T * 1.0
        graph = Graph.build_distance_band(xy, 1.5)
    else:
        xy = side * np.random.default_rng(seed).random((side**2, 2))
        graph = Graph.build_knn(xy, 6)
    return xy, aniso.FourierWeights(graph.transform("r"), xy, 1, north="grid")


def field(xy, periods, rng, velocity=0j, *, keep=0.7, reach=2.0, axis=1.0, spread=0.0):
    """Units x periods with variance 1, which comes from ``velocity`` (east + i north).

    ``keep`` is the share that lasts a period, or the two coefficients of a cycle.
    ``reach`` is the range of a Matérn covariance, ``axis`` how many times as far it
    goes along a random axis as across, and ``spread`` how far it diffuses a period.
    """
    k = rng.normal(size=(WAVES, 2)) / np.sqrt(rng.chisquare(2, (WAVES, 1))) / reach
    k = (k[:, 0] / axis**0.5 + 1j * k[:, 1] * axis**0.5) * np.exp(7j * rng.random())
    step = np.exp(1j * (k.conj() * velocity).real - np.abs(spread * k) ** 2 / 2)
    first, second = (keep, 0) if np.isscalar(keep) else keep
    amounts = rng.normal(size=(periods + 40, WAVES, 2)) @ [1, 1j]
    for t in range(2, len(amounts)):
        amounts[t] += step * (first * amounts[t - 1] + second * step * amounts[t - 2])
    y = (np.exp(1j * xy @ [k.real, k.imag]) @ amounts[40:].T).real
    return y / y.std()


def measured(y, rng, noise=0.3):
    """With unit effects and errors of measurement."""
    return y + rng.normal(size=(len(y), 1)) + noise * rng.normal(size=y.shape)


def _east(xy):
    return (xy[:, :1] - xy[:, 0].min()) / np.ptp(xy[:, 0])


def _season(xy, periods):
    return np.sin(2 * np.pi * (np.arange(periods) / 12 - _east(xy) / 2))


def _gaps(y, xy, rng):
    return np.where(rng.random(y.shape) < 0.4 * _east(xy), np.nan, y)


def _lasting(rng, periods):
    return lfilter([0.44], [1, -0.9], rng.normal(size=periods + 40))[40:]


def _diffusing(xy, periods, rng):
    """Isotropic dispersal, over two spacings, of shocks that grow to the east."""
    kernel = np.exp(-cdist(xy, xy, "sqeuclidean") / 4)
    step = 0.3 * np.eye(len(xy)) + 0.5 * kernel / kernel.sum(axis=1, keepdims=True)
    y = np.exp(1.5 * _east(xy)) * field(xy, periods + 20, rng, keep=0, reach=1)
    for t in range(1, y.shape[1]):
        y[:, t] += step @ y[:, t - 1]
    return y[:, 20:]


def _unequally_slow(xy, periods, rng):
    y = field(xy, periods + 20, rng, keep=0)
    for t in range(1, y.shape[1]):
        y[:, t] += (0.3 + 0.5 * _east(xy)[:, 0]) * y[:, t - 1]
    return y[:, 20:]


def _regions(xy, rng):
    centres = rng.choice(xy, rng.integers(2, 10), replace=False)
    return np.eye(len(centres))[cdist(xy, centres).argmin(axis=1)]


def _hills(xy, rng):
    centres = rng.choice(xy, rng.integers(2, 7), replace=False)
    return np.exp(-cdist(xy, centres, "sqeuclidean") / (np.ptp(xy) / 2.5) ** 2)


def _planes(xy, rng):
    return np.column_stack([np.ones(len(xy)), (xy - xy.mean(axis=0)) / np.ptp(xy) * 2])


def _standing(xy, rng):
    count = rng.integers(1, 4)
    return np.cos(xy @ rng.normal(0, 0.4, (2, count)) + 7 * rng.random(count))


def _irregular(count, periods, rng):
    """Independent AR(2) series, with one length of cycle."""
    root, angle = rng.uniform(0.85, 0.97), 2 * np.pi / rng.uniform(5, 12)
    shocks = rng.normal(size=(count, periods + 100))
    return lfilter([1], [1, -2 * root * np.cos(angle), root**2], shocks)[:, 100:]


def _own_periods(count, periods, rng):
    cycles = np.arange(periods) / rng.uniform(5, 12, (count, 1))
    return np.sin(2 * np.pi * (cycles + rng.random((count, 1))))


def _own_phases(count, periods, rng):
    cycles = np.arange(periods) / rng.uniform(5, 12)
    return np.sin(2 * np.pi * (cycles + rng.random((count, 1))))


def _shapes_in_time(shapes, series, xy, periods, rng):
    """Fixed shapes, each times its own series, with variance 1."""
    maps = shapes(xy, rng)
    y = maps @ series(maps.shape[1], periods, rng)
    return y / y.std()


def _cycling(shapes, series):
    """Those, from half as strong as a field to three times."""

    def case(xy, periods, rng):
        y = _shapes_in_time(shapes, series, xy, periods, rng) * 6 ** rng.random() / 2
        return measured(y + field(xy, periods, rng, keep=0.5), rng)

    return case


def _wave(series, away):
    """One series, which spreads from a place so far ``away``, over a still field."""

    def case(xy, periods, rng, velocity):
        origin = xy.mean(axis=0) @ [1, 1j] + away * velocity / abs(velocity)
        delays = np.abs(xy @ [1, 1j] - origin) / abs(velocity)
        times = np.arange(periods) + (delays.max() - delays)[:, None]
        values = series(1, int(times.max()) + 2, rng)[0]
        y = CubicSpline(np.arange(len(values)), values)(times)
        return measured(1.5 * y / y.std() + field(xy, periods, rng, keep=0.5), rng)

    return case


# Each takes the points, the number of periods and a random generator.
STILL = {
    "persistence 0.5": lambda xy, t, r: measured(field(xy, t, r, keep=0.5), r),
    "persistence 0.9": lambda xy, t, r: measured(field(xy, t, r, keep=0.9), r),
    "a random walk": lambda xy, t, r: field(xy, t, r, keep=0).cumsum(axis=1),
    "lasting common shocks": lambda xy, t, r: (
        measured(field(xy, t, r), r) + (0.5 + 2 * _east(xy)) * _lasting(r, t)
    ),
    "diffusion along an axis": lambda xy, t, r: measured(
        field(xy, t, r, keep=0.9, axis=3, spread=0.7), r
    ),
    "noise that grows to the east": lambda xy, t, r: measured(
        field(xy, t, r, keep=0.9), r, 0.2 + 1.5 * _east(xy)
    ),
    "shocks that grow to the east": _diffusing,
    "a season that crosses the map": lambda xy, t, r: (
        measured(field(xy, t, r), r) + 3 * np.exp(_season(xy, t))
    ),
    "a weak one": lambda xy, t, r: measured(field(xy, t, r), r) + 0.7 * _season(xy, t),
    "a trend that steepens to the east": lambda xy, t, r: (
        measured(field(xy, t, r), r) + 6 * _east(xy) * np.arange(t) / t
    ),
    "skew, zeros and gaps": lambda xy, t, r: _gaps(
        np.expm1((field(xy, t, r) - 0.7).clip(0)), xy, r
    ),
    "persistence that grows to the east": _unequally_slow,
}
# Cycles that do not travel, though they may keep step by chance.
CYCLES = {
    "a field with a cycle of 8 periods": lambda xy, t, r: measured(
        field(xy, t, r, keep=(1.3, -0.8)), r
    ),
    "a smooth one, which lasts longer": lambda xy, t, r: measured(
        field(xy, t, r, keep=(1.5, -0.9), reach=6), r
    ),
    "regions with irregular cycles": _cycling(_regions, _irregular),
    "regions with their own periods": _cycling(_regions, _own_periods),
    "regions with their own phases": _cycling(_regions, _own_phases),
    "units with their own phases": _cycling(lambda xy, r: np.eye(len(xy)), _own_phases),
    "standing waves": _cycling(_standing, _own_periods),
    "smooth patterns with irregular cycles": _cycling(_hills, _irregular),
    "a level and a tilt with irregular cycles": _cycling(_planes, _irregular),
    "regional outbreaks": lambda xy, t, r: np.expm1(
        (_cycling(_hills, _irregular)(xy, t, r) - 1).clip(0, 3)
    ),
}
# These take the velocity too.
MOVING = {
    "plain": lambda xy, t, r, v: measured(field(xy, t, r, v), r),
    "rough": lambda xy, t, r, v: measured(field(xy, t, r, v, reach=1, keep=0.6), r),
    "smooth, with an axis": lambda xy, t, r, v: measured(
        field(xy, t, r, v, reach=3, axis=2, keep=0.8), r
    ),
    "diffusing, with common shocks": lambda xy, t, r, v: (
        measured(field(xy, t, r, v, keep=0.8, spread=0.6), r) + r.normal(size=t)
    ),
    "part stays": lambda xy, t, r, v: measured(
        field(xy, t, r, v) + 0.7 * field(xy, t, r), r
    ),
    "skew, zeros and gaps": lambda xy, t, r, v: _gaps(
        np.expm1((field(xy, t, r, v, keep=0.8) - 0.3).clip(0)), xy, r
    ),
    "with regional cycles": lambda xy, t, r, v: measured(
        field(xy, t, r, v) + _shapes_in_time(_regions, _irregular, xy, t, r), r
    ),
    "with a season": lambda xy, t, r, v: (
        measured(field(xy, t, r, v), r) + 2 * _season(xy, t)
    ),
}
# Cycles that travel. Label their periods as years, or some are taken for seasons.
MOVING_CYCLES = {
    "a field with a cycle": lambda xy, t, r, v: measured(
        field(xy, t, r, v, keep=(1.3, -0.8)), r
    ),
    "a regular wave": _wave(_own_phases, 1000),
    "a regular wave, curved": _wave(_own_phases, 14),
    "an irregular wave": _wave(_irregular, 1000),
}
