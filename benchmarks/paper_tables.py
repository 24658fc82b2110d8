"""Tables 1 and 2 of Arbia, Bee, Espa and Santi, cell by cell.

    python benchmarks/paper_tables.py [--n-jobs 2] [--out FOLDER]

The files in published/ hold the rejection rates printed in "Testing for Asymmetries and
Anisotropies in Regional Economic Models" (DEM Discussion Papers, University of Trento).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import pysal_aniso as aniso
from pysal_aniso import simulators

PUBLISHED = Path(__file__).parent / "published"
TESSELLATIONS = range(1, 7)  # seeds; the first serves the full table
PAPERS_TEST = {"strengths": [1], "method": "lr", "unit_free": False}


def lattice(draw):
    cells, w = simulators.lattice_design(20, seed=draw)
    return aniso.FourierWeights(w, cells, ["cos2"]), cells["x"]


def voronoi(n, harmonics, tessellation):
    cells, w = simulators.voronoi_design(n, seed=tessellation)
    return aniso.FourierWeights(w, cells, harmonics), cells["x"]


def table1_cell(seed, south_north, west_east, draw=1):
    dw, x = lattice(draw)
    r = [(west_east + south_north) / 2, (west_east - south_north) / 2]
    return aniso.power(
        dw, r, x, constant=False, replications=1000, seed=seed, **PAPERS_TEST
    ).table


def table2_cell(seed, n, harmonics, sig2, height, tessellation=1):
    dw, x = voronoi(n, harmonics, tessellation)
    options = {"sig2": sig2, "replications": 1000 if n == 400 else 300, "seed": seed}
    return aniso.power(dw, simulators.bump(height), x, **options, **PAPERS_TEST).table


def compare(published, cell, parallel):
    """Our rate beside each published one, and their gap in standard errors."""
    settings = published.drop(columns="power").to_dict("records")
    found = pd.concat(
        parallel(delayed(cell)(1000 + at, **s) for at, s in enumerate(settings))
    )
    table = published.rename(columns={"power": "published"}).assign(
        ours=found["power"].to_numpy(), failed=found["failed"].to_numpy()
    )
    both = (table["ours"] + table["published"]) / 2
    error = np.sqrt(2 * both * (1 - both) / found["replications"].to_numpy())
    table["gap"] = table["ours"] - table["published"]
    return table.assign(z=(table["gap"] / error).fillna(0).round(2)).round(4)


def table1_by_draw(published, parallel):
    """The paper drew one W and one x, and so did we: how much does that matter?"""
    gap = (published["south_north"] - published["west_east"]).abs().round(1)
    steep = published[
        (gap == 0.2)
        & (published[["south_north", "west_east"]].abs() <= 0.2).all(axis=1)
    ]
    draws = steep.merge(pd.DataFrame({"draw": range(1, 13)}), how="cross")
    table = (
        compare(draws, table1_cell, parallel)
        .groupby("draw")[["published", "ours"]]
        .mean()
    )
    return table.assign(
        theory=[asymptotic_power(*lattice(draw), 0.1) for draw in table.index]
    )


def asymptotic_power(dw, x, cos2):
    """From the information at zero, in dense algebra."""
    term, x = dw.sparse("cos2").toarray(), x.to_numpy()
    lag = term @ x - x * (x @ term @ x) / (x @ x)
    information = lag @ lag + (term * term.T).sum() + (term**2).sum()
    return stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, information * cos2**2)


def describe(table):
    return pd.Series(
        {
            "cells": len(table),
            "mean gap": table["gap"].mean(),
            "mean absolute gap": table["gap"].abs().mean(),
            "largest gap": table["gap"].abs().max(),
            "beyond 2 standard errors": (table["z"].abs() > 2).sum(),
            "failed fits": table["failed"].sum(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=PUBLISHED.parent / "results")
    options = parser.parse_args()
    options.out.mkdir(exist_ok=True)
    parallel = Parallel(options.n_jobs)

    published = pd.read_csv(PUBLISHED / "table1.csv")
    first = compare(published, table1_cell, parallel)
    first.to_csv(options.out / "table1.csv", index=False)
    print("Table 1", describe(first).round(4).to_string(), sep="\n", flush=True)
    by_draw = table1_by_draw(published, parallel).round(3)
    print("\nTable 1 over draws, axes 0.2 apart", by_draw, sep="\n", flush=True)

    published = pd.read_csv(PUBLISHED / "table2.csv")
    second = compare(published, table2_cell, parallel)
    second.to_csv(options.out / "table2.csv", index=False)
    columns = second.groupby(["n", "harmonics", "sig2"]).apply(describe)
    print("\nTable 2", columns.round(3).to_string(), sep="\n", flush=True)

    steep = published.query("n == 400 and harmonics == 2 and height in (-0.45, 0.45)")
    steep = steep.merge(pd.DataFrame({"tessellation": TESSELLATIONS}), how="cross")
    spread = compare(steep, table2_cell, parallel).groupby(
        ["sig2", "height", "published"]
    )
    print("\nTable 2 over tessellations", spread["ours"].agg(["min", "max"]), sep="\n")


if __name__ == "__main__":
    main()
