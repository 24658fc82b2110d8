"""Predictions and cross-validation: their accuracy, their time and their memory.

python benchmarks/run.py leaving_one_out million_predictions
python benchmarks/kriging.py {coverage,claims} [SAMPLES]
python benchmarks/kriging.py swiss DATA_FOLDER
"""

import sys
import tempfile
import warnings
from pathlib import Path

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import rough_cases as rough
import shapely
from field import large_sample, sampler
from measure import alone, interleaved, row, timed
from regression import problem

import pysal_aniso as aniso

warnings.simplefilter("ignore")


def leaving_one_out(n=25_000):
    """Each round fits anew, so that nothing is kept from the one before."""
    (w, xy, x, y), field = problem("Delaunay", n), large_sample(n)

    def on_weights(model):
        return lambda: model(y, x, aniso.FourierWeights(w, xy, ["cos2", "sin2"]))

    fits = {
        "ML_Lag": on_weights(aniso.ML_Lag),
        "ML_Error": on_weights(aniso.ML_Error),
        "ML_CAR": on_weights(aniso.ML_CAR),
        "ML_Matern": lambda: aniso.ML_Matern(*field),
    }
    rows = []
    for name, fit in fits.items():
        fit().cross_validate()  # loads the compiled code

        def validated(fit=fit):
            return (timed(fit().cross_validate)[0], None), None

        def fitted(fit=fit):
            return (timed(fit)[0], None), None

        job = f"leaving one out of {name}, n = {n:,}"
        rows.append(interleaved(job, validated, "its fit", fitted, 3, faster=0.5))
    return rows


def _million_cells():
    y, _, xy = large_sample(5000)
    model = aniso.ML_Matern(y, None, 1000 * xy, smoothness=1.5)
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: model.to_raster(Path(folder, "cells.tif"), cell=1))


def _million_points():
    y, _, xy = large_sample(5000)
    model = aniso.ML_Matern(y, None, xy, smoothness=1.5)
    new = np.random.default_rng(1).random((1_000_000, 2))
    return timed(lambda: model.predict(new))[0], None


def million_predictions():
    jobs = {"to_raster, 1,000,000 cells": _million_cells}
    jobs["predict, 1,000,000 points"] = _million_points
    return [row(name, alone(job), gigabytes=2) for name, job in jobs.items()]


def coverage(samples=60):
    """Percent of 95% intervals that cover, from fits to 300 points on a unit square.

    The truth has a smoothness that the fit cannot choose. Each of nine blocks has a
    side of 0.15, and its true mean is that of 12 x 12 points.
    """
    rng, rows = np.random.default_rng(4), []
    corners = 0.1 + 0.3 * np.argwhere(np.ones((3, 3)))
    inside = (np.argwhere(np.ones((12, 12))) + 0.5) * 0.15 / 12
    known, new = rng.random((300, 2)), rng.random((200, 2))
    xy = np.vstack([known, new, *(corner + inside for corner in corners)])
    blocks = gpd.GeoSeries(shapely.box(*corners.T, *(corners + 0.15).T))
    for ratio, nugget in (1, 0.2), (3, 0.2), (3, 0.5), (10, 0.2):
        draw = sampler(rng, xy, 0.3 * ratio**0.5, 0.75, 1e-9, ratio, axis=30)
        for _ in range(samples):
            field = 0.8 * draw()
            y = field[:500] + nugget * rng.normal(size=500)
            data = gpd.GeoDataFrame(
                {"z": np.exp(y[:300])}, geometry=gpd.points_from_xy(*known.T)
            )
            model = aniso.ML_Matern.from_formula("np.log(z) ~ 1", data)
            by_block = field[500:].reshape(9, -1)
            truths = {
                "points": (new, y[300:], {}),
                "blocks": (blocks, by_block.mean(axis=1), {"block": True}),
                "logged points": (new, np.exp(y[300:]), {"original_scale": True}),
                "logged blocks": (
                    blocks,
                    np.exp(by_block + nugget**2 / 2).mean(axis=1),
                    {"block": True, "original_scale": True},
                ),
            }
            found = {"ratio": ratio, "nugget's sd": nugget}
            for name, (places, truth, options) in truths.items():
                table = model.predict(places, **options)
                mean, margin = table["mean"], 1.96 * table["std_err"]
                low = table.get("ci_lower", mean - margin)
                high = table.get("ci_upper", mean + margin)
                found[name] = 100 * np.mean((low <= truth) & (truth <= high))
                if name == "logged points":
                    found["their mean / truth"] = mean.mean() / truth.mean()
            rows.append(found)
    table = pd.DataFrame(rows).groupby(["ratio", "nugget's sd"]).mean()
    print(table.round(2).to_string())


def claims(samples=25):
    """Percent of isotropic samples in which the report says that direction helps."""
    rng, rows = np.random.default_rng(5), []
    processes = (
        cases.autoregression,
        cases.lag,
        cases.regional_variance,
        cases.smooth_field,
        rough.skewed,
    )
    for shape in cases.uniform, cases.clusters, cases.transects:
        world = cases.World(shape(rng))
        for process in processes:
            for _ in range(samples):
                report = aniso.isotropy_report(world.sample(process, rng), "y ~ x")
                gain = report.to_dict()["prediction"]
                claimed = 100 * bool(gain and gain["improves"])
                rows.append((shape.__name__, process.__name__, claimed))
    table = pd.DataFrame(rows, columns=["map", "process", "claimed"])
    print(table.pivot_table("claimed", "process", "map", margins=True).round(1))


def swiss(folder):
    """The RMSE in the contest of 1997, where 100 stations predict the other 367."""
    rain = pd.read_csv(Path(folder, "samples", "swiss_rain.csv"))
    given, hidden = rain[rain["train"] == 1], rain[rain["train"] == 0]
    fit = aniso.ML_Matern(given["value"], None, given[["x", "y"]])
    for name, model in ("directional", fit), ("isotropic", fit.isotropic):
        errors = model.predict(hidden[["x", "y"]])["mean"] - hidden["value"]
        print(f"{name}: {np.sqrt(np.mean(errors**2)):.1f}")


if __name__ == "__main__":
    job, *arguments = sys.argv[1:]
    if job == "swiss":
        swiss(*arguments)
    else:
        {"coverage": coverage, "claims": claims}[job](*map(int, arguments))
