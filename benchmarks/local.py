"""The size, power and accuracy of LocalAnisotropy.

    python benchmarks/local.py [size] [power] [accuracy] [--data FOLDER]

Rejections are percentages at the 5% level. ``--data`` is the studies' folder, for the
soybean counties. The samples of a cell share one map, so the map is analysed once.
"""

import argparse
import time
import warnings
from pathlib import Path

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
from measure import alone, row
from scipy import sparse

import pysal_aniso as aniso
from pysal_aniso.geometry.locations import locate
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.local.contributions import Contributions
from pysal_aniso.local.study import LocalStudy
from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.terms import placed


class Trial:
    """With ``queen``, the tests of a grid use its diagonals too."""

    def __init__(self, shapes, queen=False):
        self.world = world = cases.World(shapes)
        links = world.links
        if queen:
            rook = (world.w > 0).astype(float)
            both = (rook + (rook @ rook == 2)) * (1 - np.eye(world.n))
            links = as_neighbours(sparse.csr_array(both)).standardised()
        self.terms = MapTerms(placed(links, world.locations, "raise"))
        self.contributions = Contributions(self.terms.axes)

    def rejections(self, process, rng):
        table = self.world.sample(process, rng)
        if process is cases.repeated_addresses:  # as the public entry averages them
            table = table.groupby([table.geometry.to_wkb()], sort=False)[
                ["y", "x"]
            ].mean()
        data = table["y"].to_numpy(), table[["x"]].to_numpy(), pd.Series(dtype=int)
        study = LocalStudy(self.terms, *data, rng, None, self.contributions)
        tests = {"isotropy": study.isotropy, "homogeneity": study.homogeneity}
        return {name: 100 * (test.p_value <= 0.05) for name, test in tests.items()}

    def rates(self, process, rng, samples):
        rows = (self.rejections(process, rng) for _ in range(samples))
        return pd.DataFrame(rows).mean()


def autoregression(name, f):
    """The process whose coefficients are ``f(world)``, for each pair of units."""

    def process(world, x, rng):
        return x + world.spread(world.noise(rng), name, lambda: f(world) * world.w)

    process.__name__ = name
    return process


def _wave(world):
    return np.cos(2 * (world.angle - np.radians(cases.AXIS)))


def _halves(world, column):
    side = np.sign(world.xy[:, [column]] - np.median(world.xy[:, column]))
    return 0.5 + 0.3 * side * np.cos(2 * world.angle)


ONE_AXIS = (
    cases.error_axis,
    cases.lag_axis,
    cases.field_axis,
    autoregression("strong_axis", lambda world: 0.5 + 0.4 * _wave(world)),
    autoregression(
        "axis_and_varying_strength",
        lambda world: 0.45 + 0.3 * np.tanh(2 * world.xy[:, :1]) + 0.25 * _wave(world),
    ),
    autoregression(
        "axis_in_proportion",
        lambda world: (
            (0.45 + 0.3 * np.tanh(2 * world.xy[:, :1])) * (1 + _wave(world) / 2)
        ),
    ),
)
WEST_EAST = autoregression("west and east halves", lambda world: _halves(world, 0))
SOUTH_NORTH = autoregression("south and north halves", lambda world: _halves(world, 1))


def size(options):
    cells = {}
    for number, shape in enumerate(cases.MAPS):
        rng = np.random.default_rng([options.seed, number])
        shapes = shape(rng, options.data) if shape is cases.counties else shape(rng)
        # The automatic weights of these grids show no axis, and nothing is tested.
        trial = Trial(shapes, queen=shape in (cases.wheat, cases.degree_grid))
        for process in cases.ISOTROPIC + ONE_AXIS:
            key = process in ONE_AXIS, process.__name__, shape.__name__
            cells[key] = trial.rates(process, rng, options.samples)
    table = pd.DataFrame(cells).T
    for title, rates in (
        ("isotropy test, isotropic", table["isotropy"].xs(False)),
        ("homogeneity test, isotropic", table["homogeneity"].xs(False)),
        ("homogeneity test, one axis", table["homogeneity"].xs(True)),
    ):
        grid = rates.unstack(sort=False)
        grid.loc["mean"] = grid.mean()
        print(f"{title}: mean {rates.mean():.1f}")
        print(grid.assign(mean=grid.mean(axis=1)).round(1).to_string(), end="\n\n")


def power(options):
    rng, samples = np.random.default_rng(options.seed), 5 * options.samples
    trial = Trial(cases.counties(rng, options.data))
    rows = {
        f"counties, {process.__name__}": trial.rates(process, rng, samples)
        for process in (WEST_EAST, SOUTH_NORTH)
    }
    for n in 250, 500, 1000:
        trial = Trial(cases.uniform(rng, n))
        rows[f"{n} uniform points"] = trial.rates(WEST_EAST, rng, samples // 2)
    print(pd.DataFrame(rows).T.round(1), end="\n\n")


def radial(shapes, rng, amplitude=0.4):
    """A table whose axis points at the centre, its weights, and that axis."""
    locations = locate(shapes)
    links = automatic_weights(locations)[0]
    axis = np.angle((locations.xy - locations.xy.mean(axis=0)) @ [1, 1j])
    turns = (
        locations.bearings(links.origins, links.matrix.indices) - axis[links.origins]
    )
    s = links.matrix.copy()
    s.data *= 0.5 + amplitude * np.cos(2 * turns)
    x, noise = rng.standard_normal((2, len(shapes)))
    errors = noise
    for _ in range(60):
        errors = noise + s @ errors
    table = gpd.GeoDataFrame({"x": x, "y": x + errors}, geometry=shapes)
    return table, links.matrix, np.degrees(axis)


def accuracy(options):
    rng, rows = np.random.default_rng(options.seed), []
    for _ in range(10):
        table, _, axis = radial(cases.clusters(rng, 5000), rng)
        found = aniso.LocalAnisotropy.from_formula("y ~ x", table, seed=rng).table
        miss = abs((found["axis"] - axis + 90) % 180 - 90)
        rows.append((miss.median(), found["strength"].median()))
    rows = pd.DataFrame(rows, columns=["median error, degrees", "median strength"])
    print("An axis towards the centre of 5,000 clustered points, amplitude 0.4")
    print(rows.agg(["min", "median", "max"]).round(2), end="\n\n")


def local_map(table, w):
    found = aniso.LocalAnisotropy(table["y"], table["x"], w, table, seed=0)
    return found.table, found.finding


def error_fit(table, w):
    terms = aniso.FourierWeights(w, table, ["cos2", "sin2"])
    return aniso.ML_Error(table["y"], table["x"], terms)


def seconds(job, n):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    job(*radial(cases.uniform(rng, 5000), rng)[:2])  # loads the compiled code
    sample = radial(cases.uniform(rng, n), rng)[:2]
    start = time.process_time()
    job(*sample)
    return time.process_time() - start


def local_100k():
    """For run.py, in processor seconds."""
    runs = (alone(seconds, job, 100_000) for job in (local_map, error_fit))
    own, peer = (((spent, None), peak) for spent, peak in runs)
    return [
        row("LocalAnisotropy, n = 100,000", own, "our ML_Error", peer, faster=1 / 3)
    ]


def main():
    parts = {part.__name__: part for part in (size, power, accuracy)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
