"""Maps and processes with a known truth, drawn by dense algebra.

Nothing here uses the package's models. Its automatic weights serve as the W of the
autoregressions, since those are the links that a user would test.
"""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import linalg, spatial

import pysal_aniso as aniso
from pysal_aniso.geometry.locations import locate
from pysal_aniso.weights.automatic import automatic_weights


def points(x, y, crs=None):
    """Planar coordinates are scaled well out of the range of degrees."""
    scale = 1 if crs else 1000
    return gpd.GeoSeries.from_xy(np.ravel(x) * scale, np.ravel(y) * scale, crs=crs)


def uniform(rng, n=500):
    return points(*rng.random((2, n)))


def counties(rng, data=None):
    """The soybean counties or, without the studies' data, as many of the east."""
    if data is None:
        shapes = aniso.datasets.load_turnout()[0].geometry
        return shapes.iloc[np.argsort(-shapes.x.to_numpy())[:1430]]
    shapes = gpd.read_file(data / "us_counties.gpkg").set_index("fips").geometry
    return shapes[pd.read_csv(data / "soybeans_2014.csv", dtype=str)["fips"]]


def few_counties(rng):
    """The 500 easternmost counties."""
    return counties(rng).iloc[:500]


def wheat(rng):
    return aniso.datasets.load_wheat()[0].geometry


def degree_grid(rng):
    return points(*np.meshgrid(np.arange(22) / 2, 48 + np.arange(21) / 2), crs=4326)


def transects(rng):
    along, across = np.meshgrid(np.arange(50.0), 3.0 * np.arange(10))
    return points(along + rng.normal(0, 0.15, along.shape), across)


def clusters(rng, n=500):
    towns = rng.random((14, 2))
    spread = np.exp(rng.normal(-3.8, 0.6, 14))
    town = rng.choice(14, n, p=rng.dirichlet(np.full(14, 2)))
    return points(*(towns[town] + spread[town, None] * rng.normal(size=(n, 2))).T)


def strip(rng, n=400):
    along = 10 * rng.random(n)
    return points(along, 1.2 * np.sin(1.3 * along) + rng.uniform(-0.3, 0.3, n))


def polygons(rng):
    return aniso.simulators.voronoi_design(100, rng)[0].geometry.scale(
        1000, 1000, origin=(0, 0)
    )


MAPS = uniform, counties, wheat, degree_grid, transects, clusters, strip, polygons


class World:
    """One map. Each process returns y, given a regressor x and a generator."""

    def __init__(self, shapes):
        self.shapes, self.n = shapes.reset_index(drop=True), len(shapes)
        self.locations = locations = locate(self.shapes)
        self.links = automatic_weights(locations)[0]
        self.w = self.links.matrix.toarray()
        ends = np.arange(self.n)[:, None], np.arange(self.n)
        distance = locations.distances(*ends)
        self.distance = distance / np.median(distance[self.w > 0])
        self.angle = np.nan_to_num(locations.bearings(*ends))
        self.xy = (locations.xy - locations.xy.mean(axis=0)) / locations.xy.std(axis=0)
        self._operators = {}

    def _drawn(self, name, build, values):
        if name not in self._operators:
            self._operators[name] = build()
        return self._operators[name] @ values

    def spread(self, values, name="plain", s=None):
        """inv(I - S) times the values; S is 0.6 W unless a function gives it."""
        s = s or (lambda: 0.6 * self.w)
        return self._drawn(name, lambda: linalg.inv(np.eye(self.n) - s()), values)

    def field(self, rng, name="exponential", covariance=None, nugget=0.1):
        covariance = covariance or (lambda: np.exp(-self.distance / 3))

        def root():
            return np.linalg.cholesky(covariance() + nugget * np.eye(self.n))

        return self._drawn(name, root, self.noise(rng))

    def noise(self, rng):
        return rng.standard_normal(self.n)

    @cached_property
    def nearest(self):
        points = self.locations.cartesian()
        near = spatial.KDTree(points).query(points, 7)[1][:, 1:]
        w = np.zeros((self.n, self.n))
        np.put_along_axis(w, near, 1 / 6, axis=1)
        return w

    def sample(self, process, rng):
        """A table of y and x. In half of the samples x is spatially dependent."""
        x = self.field(rng) if rng.random() < 0.5 else self.noise(rng)
        table = gpd.GeoDataFrame({"x": x}, geometry=self.shapes)
        if process is not repeated_addresses:
            return table.assign(y=process(self, x, rng))
        at = np.repeat(np.arange(self.n), rng.integers(1, 6, self.n))
        table = table.iloc[at].reset_index(drop=True)
        table["x"] += rng.standard_normal(len(at))
        own = table["x"] + 0.5 * rng.standard_normal(len(at))
        return table.assign(y=own + process(self, x, rng)[at])


def autoregression(world, x, rng):
    return x + world.spread(world.noise(rng))


def regional_variance(world, x, rng):
    return x + world.spread(np.exp(0.7 * world.field(rng)) * world.noise(rng))


def inverse_square(world, x, rng):
    def s():
        w = (world.w > 0) / np.maximum(world.distance, 1e-9) ** 2
        return 0.6 * w / np.maximum(w.sum(axis=1, keepdims=True), 1e-99)

    return x + world.spread(world.noise(rng), "inverse square", s)


def exponential_field(world, x, rng):
    return x + world.field(rng)


def smooth_field(world, x, rng):
    def covariance():
        return (1 + world.distance / 1.5) * np.exp(-world.distance / 1.5)

    return x + world.field(rng, "smooth", covariance, 0.02)


def lognormal_field(world, x, rng):
    return x + np.exp(world.field(rng))


def trend(world, x, rng):
    """A slope and a bend, in a new direction each time, over an autoregression."""
    angle = rng.uniform(0, 2 * np.pi)
    along = world.xy @ [np.cos(angle), np.sin(angle)]
    return autoregression(world, x, rng) + 2 * along + 0.7 * along**2


def varying_strength(world, x, rng):
    def s():
        return (0.45 + 0.4 * np.tanh(2 * world.xy @ [0.8, 0.6]))[:, None] * world.w

    return x + world.spread(world.noise(rng), "varying", s)


def lag(world, x, rng):
    return world.spread(1 + x + world.noise(rng))


def lag_and_error(world, x, rng):
    errors = world.spread(world.noise(rng), "weaker", lambda: 0.4 * world.w)
    return world.spread(1 + x + errors)


def repeated_addresses(world, x, rng):
    """The part of y that the one to five sales at an address share."""
    return world.spread(world.noise(rng))


def nearest_neighbours(world, x, rng):
    return x + world.spread(world.noise(rng), "nearest", lambda: 0.6 * world.nearest)


ISOTROPIC = (
    autoregression,
    regional_variance,
    inverse_square,
    exponential_field,
    smooth_field,
    lognormal_field,
    trend,
    varying_strength,
    lag,
    lag_and_error,
    repeated_addresses,
)
AXIS = 30  # degrees, of every directional process


def _wave(world, order, size):
    """S, with an amplitude that gives like power on maps of any size."""
    amplitude = size / np.sqrt(world.n)
    wave = np.cos(order * (world.angle - np.radians(AXIS)))
    return lambda: (0.5 + amplitude * wave) * world.w


def error_axis(world, x, rng):
    return x + world.spread(world.noise(rng), "error axis", _wave(world, 2, 6))


def lag_axis(world, x, rng):
    return world.spread(x + world.noise(rng), "lag axis", _wave(world, 2, 5))


def lag_side(world, x, rng):
    return world.spread(x + world.noise(rng), "lag side", _wave(world, 1, 9))


def field_axis(world, x, rng):
    def covariance():
        ratio, turn = np.exp(8 / np.sqrt(world.n)), world.angle - np.radians(AXIS)
        stretch = np.sqrt(np.cos(turn) ** 2 / ratio + np.sin(turn) ** 2 * ratio)
        return np.exp(-world.distance * stretch / 3)

    return x + world.field(rng, "field axis", covariance)


DIRECTIONAL = error_axis, lag_axis, lag_side, field_axis
