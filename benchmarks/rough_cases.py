"""Data as rough as real data, on the maps of ``cases`` or on maps of their own.

A ``ratio`` of 1 is isotropic. Nothing here uses the package's models.
"""

from functools import partial

import geopandas as gpd
import numpy as np
from cases import AXIS, autoregression, points
from scipy import sparse, spatial
from scipy.special import expit
from scipy.stats import zscore

COUNT_SPREAD, ODDS_SPREAD = 0.6, 1.5  # of the field behind the log rate or the log odds


def stretch(angle, ratio):
    """The factor on distances that makes the range so much longer on the axis."""
    turn = angle - np.radians(AXIS)
    return np.sqrt(np.cos(turn) ** 2 / ratio + np.sin(turn) ** 2 * ratio)


def correlations(world, ratio=1, turn=0.0):
    """Those of ``latent``, with its axis turned by so many radians."""
    return np.exp(-world.distance * stretch(world.angle - turn, ratio) / 3)


def latent(world, rng, ratio=1):
    """An exponential field without a nugget."""
    covariance = partial(correlations, world, ratio)
    return world.field(rng, f"latent {ratio}", covariance, 1e-6)


def plain(world, x, rng, ratio=1):
    return x + latent(world, rng, ratio) + 0.3 * world.noise(rng)


def skewed(world, x, rng, ratio=1):
    return x + np.exp(1.2 * latent(world, rng, ratio))


def outliers(world, x, rng, ratio=1):
    """One value in fifty is off by eight standard deviations."""
    spread = np.where(rng.random(world.n) < 0.02, 8, 0.3)
    return x + latent(world, rng, ratio) + spread * world.noise(rng)


def half_zeros(world, x, rng, ratio=1):
    """The regressor has no effect, so that the zeros stay zeros."""
    return np.maximum(latent(world, rng, ratio), 0) ** 2


def ridge(world, x, rng):
    """A strong bend in a new direction each time, over weak dependence."""
    angle = rng.uniform(0, 2 * np.pi)
    along = world.xy @ [np.cos(angle), np.sin(angle)]
    bend = (along - along.mean()) ** 2
    errors = world.spread(world.noise(rng), "weak", lambda: 0.2 * world.w)
    return x + rng.uniform(0.5, 2) * bend / bend.std() + errors


def anisotropic_regressor(world, rng):
    """It explains nine tenths of y, in an error model or, as often, in a lag model."""
    x = latent(world, rng, ratio=5)
    y = autoregression(world, 4 * x, rng)
    if rng.random() < 0.5:
        y = world.spread(2 * x + world.noise(rng))
    return gpd.GeoDataFrame({"x": x, "y": y}, geometry=world.shapes)


def on_lattice(rng, side, correlation):
    """A field on side x side cells, cut from one on a torus twice as wide."""
    steps = np.fft.fftfreq(2 * side, 1 / (2 * side))
    lags = steps[:, None] + 1j * steps
    spectrum = np.fft.fft2(correlation(np.abs(lags), np.angle(lags))).real.clip(0)
    noise = np.fft.fft2(rng.standard_normal(lags.shape))
    return np.fft.ifft2(np.sqrt(spectrum) * noise).real[:side, :side].ravel()


def _table(rng, cells, side, y):
    x = rng.standard_normal(len(cells))
    return gpd.GeoDataFrame({"x": x, "y": y}, geometry=points(*divmod(cells, side)))


def denser_where_high(rng, n=500, side=128):
    """A cell is sampled in proportion to its lognormal value, as in mining."""
    values = np.exp(on_lattice(rng, side, lambda d, _: np.exp(-d / 12)))
    cells = rng.choice(side**2, n, replace=False, p=values / values.sum())
    return _table(rng, cells, side, values[cells] * rng.lognormal(0, 0.2, n))


def long_range(rng, n=2000, side=256, ratio=4):
    """A short isotropic field, and a smooth one of seven spacings that has an axis."""
    short = on_lattice(rng, side, lambda d, _: np.exp(-d / 3))
    long = on_lattice(
        rng, side, lambda d, a: np.exp(-((d * stretch(a, ratio) / 40) ** 2))
    )
    cells = rng.choice(side**2, n, replace=False)
    return _table(rng, cells, side, (short + 0.6 * long)[cells])


def large_field(rng, n=10_000, side=400):
    """Two nested ranges, which no Matern field fits, seen through an exponential."""
    field = on_lattice(
        rng, side, lambda d, _: np.exp(-d / 4) + np.exp(-((d / 30) ** 2))
    )
    cells = rng.choice(side**2, n, replace=False)
    return _table(rng, cells, side, np.exp(0.7 * field[cells]))


def large_oblong_grid(rng, side=100):
    """The same field, on cells that are half as high again as they are wide."""

    def correlation(d, angle):
        d = d * np.hypot(np.cos(angle), 1.5 * np.sin(angle))
        return np.exp(-d / 1.5) + np.exp(-((d / 8) ** 2))

    table = _table(rng, np.arange(side**2), side, on_lattice(rng, side, correlation))
    return table.set_geometry(table.scale(1, 1.5, origin=(0, 0)))


def large_autoregression(rng, n=10_000):
    """On the six nearest neighbours, which are not the links that are tested."""
    xy = rng.random((n, 2))
    near = spatial.KDTree(xy).query(xy, 7)[1][:, 1:].ravel()
    s = sparse.csr_array((np.full(6 * n, 0.1), near, 6 * np.arange(n + 1)), (n, n))
    x = rng.standard_normal(n)
    y = errors = np.exp(xy[:, 0]) * rng.standard_t(4, n)
    for _ in range(40):
        y = errors + s @ y
    return gpd.GeoDataFrame({"x": x, "y": x + y}, geometry=points(*xy.T))


def very_smooth(world, x, rng):
    """Smoother than any Matern field."""
    return x + world.field(
        rng, "very smooth", lambda: np.exp(-((world.distance / 4) ** 2)), 1e-3
    )


def counts(world, rng, mean=3.0, ratio=1, overdispersion=0.0, zeros=0.0, process=None):
    """Cases among populations that are very unequal, and clustered.

    The log rate is ``latent``, or else any of the processes, scaled to its spread.
    """
    people = np.exp(1.2 * latent(world, rng) + 0.8 * world.noise(rng))
    x = world.noise(rng)
    if process is None:
        field = latent(world, rng, ratio)
    else:
        field = zscore(process(world, 0, rng))
    risk = 0.3 * x + COUNT_SPREAD * field
    risk = people * np.exp(risk + overdispersion * world.noise(rng))
    y = rng.poisson(mean * risk / risk.mean()) * (rng.random(world.n) >= zeros)
    return gpd.GeoDataFrame({"x": x, "y": y, "people": people}, geometry=world.shapes)


def yes_or_no(world, rng, ratio=1, level=0):
    x = world.noise(rng)
    chance = expit(level + 0.3 * x + ODDS_SPREAD * latent(world, rng, ratio))
    y = 1 * (rng.random(world.n) < chance)
    return gpd.GeoDataFrame({"x": x, "y": y}, geometry=world.shapes)
