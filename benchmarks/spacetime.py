"""Size, power and coverage of SpaceTime, on data with a known truth.

    python benchmarks/spacetime.py [PART ...] [--replications N] [--data FOLDER]

`still`, `small`, `moving` and `waves` use the fields of moving_fields.py. In `sizes`
and `recovery`, units follow their links, with unit effects, unequal variances and
shocks whose correlation falls off along a tilted axis; the map and the source change
every 5 samples. `cost` times a large panel. With `--data`, the real series of
docs/replication.md are fitted too. Prints tables for docs/accuracy.md.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from moving_fields import CYCLES, MOVING, MOVING_CYCLES, STILL, layout
from replicate import show
from scipy.spatial.distance import cdist

import pysal_aniso as aniso

KINDS = "grid", "scattered", "polygons"


@cache
def world(n, seed):
    """Points, directional weights, and a root of the covariance of the shocks."""
    rng = np.random.default_rng([n, seed])
    xy = rng.random((n, 2))
    graph = Graph.build_knn(xy, 5) if seed % 2 else Graph.build_triangulation(xy)
    w = aniso.FourierWeights(graph.transform("r"), xy, 2)
    tilted = xy @ [[1, 0.6], [0, 0.5]]
    correlation = np.exp(-cdist(tilted, tilted) * np.sqrt(n) / 2)
    scale = np.exp(xy[:, 0] - 0.5 + 0.3 * rng.normal(size=n))
    return xy, w, scale[:, None] * np.linalg.cholesky(correlation)


def sample(
    n, periods, at, lag=None, travel=0.0, common=0.0, lasting=0.0, storms=0.0, gaps=None
):
    """y, the weights, the points and the true source."""
    xy, w, root = world(n, at // 5)
    rng, source = np.random.default_rng([n, periods, at]), 137.5 * (at // 5) % 360
    odd = travel * np.exp(1j * np.radians(source))
    g = {"cos1": odd.real, "sin1": odd.imag} | (lag or {})
    spread = sum(value * w.sparse(name) for name, value in g.items())
    total = periods + 30
    y = root @ rng.normal(size=(n, total)) * rng.lognormal(0, storms, total)
    y += rng.normal(size=(n, 1))
    y += common * rng.uniform(0.5, 1.5, (n, 1)) * rng.normal(size=total)
    shared = lasting * rng.normal(size=total)
    for t in range(1, total):
        y[:, t] += 0.4 * y[:, t - 1] + spread @ y[:, t - 1]
        shared[t] += 0.9 * shared[t - 1]
    y = (y + shared)[:, 30:]
    if gaps:
        y[GAPS[gaps](rng, xy, periods)] = np.nan
    return y, w, xy, source


def runs(rng, xy, periods):
    start = rng.integers(periods, size=(len(xy), 1))
    return (np.arange(periods) - start) % periods < periods / 5


GAPS = {
    "west": lambda rng, xy, periods: (
        rng.random((len(xy), periods)) < 0.4 * (xy[:, :1] < 0.5)
    ),
    "runs": runs,
}
ISOTROPIC = {"mean": 0.3}
NULLS = {
    "own lag only": {},
    "isotropic lag, common shocks": {"lag": ISOTROPIC, "common": 1.5},
    "lag along an axis": {"lag": {"mean": 0.2, "cos2": 0.15, "sin2": 0.15}},
    "a lasting common shock": {"lag": ISOTROPIC, "lasting": 1.0},
    "strong lag, stormy periods": {"lag": {"mean": 0.5}, "storms": 0.5},
    "gaps in the west": {"lag": ISOTROPIC, "gaps": "west"},
}


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def is_found(model):
    return model.travel_test().p_value < 0.05


def covers(model, source):
    lower, upper = model.source_interval
    return (source - lower) % 360 <= upper - lower


def design(at, *seed):
    """Points, weights, periods and a generator. Six samples take each design once."""
    rng = np.random.default_rng([2029, at, *seed])
    return *layout(KINDS[at % 3], 1 + at // 30), (30, 60)[at % 2], rng


def small_design(at, *seed):
    rng = np.random.default_rng([2029, at, *seed])
    return *layout("scattered", 10 + at, side=4), 30, rng


def still(most, design=design):
    rows = []
    for kind, cases in ("fields", STILL), ("cycles", CYCLES):
        every = []
        for number, (name, case) in enumerate(cases.items()):
            found = []
            for at in range(most):
                xy, w, periods, rng = design(at, number, len(cases))
                found.append(is_found(aniso.SpaceTime(case(xy, periods, rng), w)))
            rows.append([name, percent(found)])
            every += found
        rows.append([f"all {kind}", percent(every)])
    show(f"No travel: % of {most} samples rejected", ["case", "rejected"], rows)


def small(most):
    """The same on 16 stations by 30 periods."""
    still(most, small_design)


def moving(most, cases=MOVING, speeds=(0.5, 1, 2, 5, 10), first_label=0):
    found = []
    for speed in speeds:
        for number, (name, case) in enumerate(cases.items()):
            for at in range(max(most // len(cases), 1)):
                xy, w, periods, rng = design(at, number, int(100 * speed))
                source = 360 * rng.random()
                y = case(xy, periods, rng, speed * np.exp(1j * np.radians(source)))
                y = pd.DataFrame(y, columns=first_label + np.arange(periods))
                model = aniso.SpaceTime(y, w)
                row = {"speed": speed, "case": name, "found": 100 * is_found(model)}
                if row["found"]:
                    row["source covered"] = 100 * covers(model, source)
                    row["speed given"] = 100 * bool(limits := model.speed_interval)
                    if limits:
                        row["speed covered"] = 100 * (limits[0] <= speed <= limits[1])
                    row["degrees off"] = abs((model.source - source + 180) % 360 - 180)
                    row["speed off, %"] = 100 * abs((model.speed or 0) / speed - 1)
                found.append(row)
    table = pd.DataFrame(found)
    how = {name: "median" if "off" in name else "mean" for name in table.columns[2:]}
    for key in "speed", "case":
        part = table.groupby(key, sort=False).agg(how).round(1).reset_index()
        show(f"Travel: {len(table)} samples", list(part), part.to_numpy().tolist())


def waves(most):
    moving(most, MOVING_CYCLES, (1, 3, 10), first_label=1960)


def sizes(most):
    rows = []
    for n, periods in (500, 5), (100, 10), (12, 200), (100, 200):
        cells = [
            [
                is_found(aniso.SpaceTime(*sample(n, periods, at, **options)[:2]))
                for at in range(number * most, number * most + most // 4)
            ]
            for number, options in enumerate(NULLS.values())
        ]
        rows.append([periods, n, np.size(cells), *map(percent, cells), percent(cells)])
    heads = ["periods", "units", "samples", *NULLS, "all"]
    show("No travel between links: % rejected", heads, rows)


def recovery(most):
    designs = [(500, 5, None), (100, 10, None), (12, 30, None), (100, 30, None)]
    rows = []
    for n, periods, gaps in designs + [(100, 30, gaps) for gaps in ("west", "runs")]:
        found = []
        for at in range(1000, 1000 + most // 2):
            y, w, _, source = sample(
                n, periods + 3, at, {"mean": 0.2}, 0.3, 1.0, gaps=gaps
            )
            model, outcome = aniso.SpaceTime(y[:, :-3], w), y[:, -3:].ravel()
            ahead = model.forecast(3)
            inside = (ahead["ci_lower"] <= outcome) & (outcome <= ahead["ci_upper"])
            inside = inside[np.isfinite(ahead["mean"] + outcome)].mean()
            own = model.params["own_lag1"]
            found.append([is_found(model), covers(model, source), inside, own])
        *hits, own = np.array(found).T
        rows.append([periods, n, gaps or "", *map(percent, hits), f"{own.mean():.3f}"])
    heads = "periods, units, gaps, found, source covered, forecast covered, own lag"
    show(f"Travel between links: {most // 2} samples", heads.split(", "), rows)


def cost(_):
    xy, w = layout("grid", side=100)
    y = MOVING["plain"](xy, 100, np.random.default_rng(0), 3 + 2j)
    start = time.process_time()
    print(aniso.SpaceTime(y, w).finding, f"{time.process_time() - start:.1f} s")
    tracemalloc.start()
    _ = aniso.SpaceTime(y, w).finding
    print(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at the peak")
    tracemalloc.stop()


def real_series(folder):
    for name, band in ("budmoth", 29), ("radar", 3.6):
        long = pd.read_csv(folder / f"travel/{name}.csv")
        xy = long.groupby("id")[["x", "y"]].first()
        points = gpd.GeoSeries.from_xy(xy["x"], xy["y"])
        graph = Graph.build_distance_band(points, band).transform("r")
        y = long.pivot(index="id", columns="period", values="value")
        yield name, y, aniso.FourierWeights(graph, points, 1, north="grid")
    stations = pd.read_csv(folder / "irish_wind_stations.csv", index_col="code")
    points = gpd.GeoSeries.from_xy(stations["lon"], stations["lat"], crs=4326)
    graph = Graph.build_knn(points.to_crs(29902), 5).transform("r")
    wind = pd.read_csv(folder / "irish_wind.csv", index_col="date", parse_dates=True)
    yield "Irish wind", np.sqrt(wind.T), aniso.FourierWeights(graph, points, 1)


def main():
    every = still, small, moving, waves, sizes, recovery, cost
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--replications", type=int, default=42)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts or parts:
        parts[name](options.replications)
    for name, y, w in real_series(options.data) if options.data else []:
        model = aniso.SpaceTime(y, w)
        print(f"\n{name}: {model.finding}\n{model.backtest()}")


if __name__ == "__main__":
    main()
