"""Coverage of predictions and of risk where some units are noisier than the rest.

python benchmarks/regional.py [conditional kriging risk] [--samples N] [--seed S]

Each figure is the default's and then the textbook's, in the noisiest and in the
quietest quarter of the units.
"""

from itertools import product

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
from defaults import run

import pysal_aniso as aniso

SPREADS = "equal", "west", "field"
BY_X = "x", "size of x", "dummy"
PARTS = "all", "nugget"
BOTH = {}, {"robust": None}


def spreads(kind, world, rng, x=None):
    if kind in BY_X:
        return dict(zip(BY_X, (np.exp(x / 2), 0.3 + abs(x), 1 + 2.0 * (x > 0.7))))[kind]
    west = world.xy[:, 0] < np.quantile(world.xy[:, 0], 0.25)
    smooth = world.field(
        rng, "wide", lambda: np.exp(-((world.distance / 6) ** 2)), 1e-4
    )
    return {"equal": 1 + 1e-9 * west, "west": 1 + 3.0 * west}.get(
        kind, np.exp(0.7 * smooth)
    )


def quarters(sd):
    order = np.argsort(np.argsort(sd)) / len(sd)
    return {"noisy": order >= 0.75, "quiet": order < 0.25}


def report(label, outcomes, same):
    """Each outcome is a quarter's name, and what the two fits covered in it."""
    table = pd.DataFrame(outcomes, columns=["quarter", "default", "textbook"])
    shares = (100 * table.groupby("quarter").mean()).round().astype(int)
    cells = (
        f"{name} {own[0]}, {own[1]}" for name, own in zip(shares.index, shares.values)
    )
    print(f"{label}: {'; '.join(cells)}; equal errors in {np.mean(same):.0%}")


def conditional(samples, rng):
    """A tenth of the units lack y."""
    for n, kind in product([100, 400], SPREADS + BY_X):
        world, outcomes, same = cases.World(cases.uniform(rng, n)), [], []
        for _ in range(samples):
            x = rng.standard_normal((n, 3))
            sd = spreads(kind, world, rng, x[:, 1])
            y = world.spread(x[:, 0] + sd * world.noise(rng))
            gaps = rng.permutation(n) < n // 10
            data = np.where(gaps, np.nan, y), x, world.links.matrix
            found = [
                aniso.ML_Lag(*data, missing="drop", **own).predict("conditional")
                for own in BOTH
            ]
            hits = [abs(f["prediction"] - y[gaps]) < 1.96 * f["std_err"] for f in found]
            same.append(np.allclose(*(f["std_err"] for f in found)))
            for name, quarter in quarters(sd).items():
                outcomes += [(name, *own) for own in np.transpose(hits)[quarter[gaps]]]
        report(f"{n} units, {kind}", outcomes, same)


def kriging(samples, rng):
    """From 300 points, to a grid and to blocks of 4 by 4 of its nodes."""
    grid = cases.points(*np.meshgrid(*[(np.arange(32) + 0.5) / 32] * 2))
    block = (grid.y // 125 * 8 + grid.x // 125).to_numpy(int)
    boxes = (
        gpd.GeoSeries(grid.buffer(500 / 32, cap_style=3))
        .groupby(block)
        .agg(lambda cells: cells.union_all().envelope)
    )
    boxes = gpd.GeoSeries(boxes).iloc[::3]
    world = cases.World(pd.concat([cases.uniform(rng, 300), grid]))
    for kind, part in ("equal", ""), *product(SPREADS[1:] + BY_X[:2], PARTS):
        outcomes, same = [], []
        for _ in range(samples // 5):
            x = world.field(rng) if part == "all" else world.noise(rng)
            sd = spreads(kind, world, rng, x)
            field = world.field(rng, "long", lambda: np.exp(-world.distance / 8), 1e-6)
            field *= sd if part == "all" else 1
            y = field + 0.4 * sd * world.noise(rng)
            means = pd.Series(field[300:]).groupby(block).mean()[boxes.index]
            data = y[:300], x[:300] if kind in BY_X else None, world.shapes[:300]
            fits = [aniso.ML_Matern(*data, **own) for own in BOTH]
            for of, where, truth, noise in (
                ("points", grid, y[300:], sd[300:]),
                (
                    "blocks",
                    boxes,
                    means,
                    pd.Series(sd[300:]).groupby(block).mean()[boxes.index],
                ),
            ):
                if kind in BY_X and of == "blocks":  # x would have to be a raster
                    continue
                new = x[300:] if kind in BY_X else None
                found = [fit.predict(where, new) for fit in fits]
                hits = [abs(f["mean"] - truth) < 1.96 * f["std_err"] for f in found]
                for name, quarter in quarters(np.asarray(noise)).items():
                    outcomes += [
                        (f"{name} {of}", *own) for own in np.transpose(hits)[quarter]
                    ]
            same.append(np.allclose(*(f["std_err"] for f in found)))
        report(f"{kind} {part}", outcomes, same)


def risk(samples, rng):
    """How often a quarter's loss stays within its value at risk, of one map."""
    for kind in SPREADS:
        world, outcomes, same = cases.World(cases.uniform(rng, 400)), [], []
        for _ in range(samples):
            sd = spreads(kind, world, rng)
            y, w = world.spread(sd * world.noise(rng)), world.links.matrix
            fits = [aniso.ML_Error(y, None, w, **own) for own in BOTH]
            future = world.spread(sd[:, None] * rng.standard_normal((400, 200)))
            for name, quarter in quarters(sd).items():
                risks = [aniso.portfolio_risk(fit, 1.0 * quarter) for fit in fits]
                limits = [own["value_at_risk"].iloc[0] for own in risks]
                losses = quarter @ future
                outcomes.append((name, *(np.mean(losses < own) for own in limits)))
            same.append(np.isclose(*limits))
        report(kind, outcomes, same)


if __name__ == "__main__":
    run(conditional, kriging, risk)
