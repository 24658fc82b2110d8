"""The report with its page, on large maps. Run these through run.py."""

import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
from measure import alone, interleaved, row, timed
from regression import problem, quietly, with_r
from scipy.ndimage import gaussian_filter

import pysal_aniso as aniso
from pysal_aniso.cli import main


def _report(n):
    def page(size):
        _, xy, x, y = problem("Delaunay", size)
        columns = {"y": y, "a": x[:, 0], "b": x[:, 1]}
        data = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*(1e5 * xy).T))
        return timed(lambda: aniso.isotropy_report(data, "y ~ a + b", seed=0).to_html())

    page(1500)  # loads the kernels
    return page(n)[0], None


def report_100k(n=100_000):
    own, peer = partial(alone, _report, n), partial(with_r, "Delaunay", n)
    job = f"the report and its page, {n:,} points"
    return [interleaved(job, own, "spatialreg", peer, 3, faster=0.8)]


def _of_family(family, side):
    """A smooth field on a grid, with Gaussian noise or behind counts."""

    def page(side):
        rng = np.random.default_rng(0)
        field = gaussian_filter(rng.normal(size=(side, side)), 3).ravel()
        x = rng.normal(size=side**2)
        mean = 1 + 0.5 * x + 0.7 * field / field.std()
        y = rng.poisson(np.exp(mean)) if family == "poisson" else rng.normal(mean, 0.3)
        cells = gpd.points_from_xy(*30 * np.indices((side, side)).reshape(2, -1))
        data = gpd.GeoDataFrame({"y": y, "x": x}, geometry=cells)
        report = partial(aniso.isotropy_report, data, "y ~ x", family=family, seed=0)
        return timed(lambda: report().to_html())[0]

    page(35)  # loads the kernels
    return page(side), None


def counts_report(side=316):
    own, peer = (alone(_of_family, family, side) for family in ("poisson", "gaussian"))
    job = f"the report on counts, {side**2:,} smooth cells"
    return [row(job, own, "our Gaussian report", peer, faster=1 / 3)]


def _command(side):
    """A smooth field with noise, as in a satellite image."""
    import rasterio

    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.normal(size=(side, side)), 3)
    place = {"crs": 32633, "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5e6)}
    with tempfile.TemporaryDirectory() as folder:
        grid, page = (str(Path(folder, name)) for name in ("grid.tif", "page.html"))
        with rasterio.open(
            grid, "w", "GTiff", side, side, 1, dtype="float64", **place
        ) as f:
            f.write(field / field.std() + rng.normal(0, 0.4, field.shape), 1)
        arguments = ["report", grid, "--formula", "band1 ~ 1", "--out", page]
        seconds, status = timed(lambda: quietly(main, arguments))
    assert status == 0
    return seconds, None


def _panel(side, periods):
    """Smooth fields on a grid of degrees, with a twentieth of the values missing."""
    rng = np.random.default_rng(0)
    values = gaussian_filter(rng.normal(size=(periods, side, side)), (0, 2, 2))
    values = values / values.std() + rng.normal(0, 0.3, values.shape)
    period, row, column = np.indices(values.shape).reshape(3, -1)
    lat, lon = np.indices((side, side)).reshape(2, -1) * 10 / side
    cells, unit = gpd.points_from_xy(lon, 45 + lat, crs=4326), row * side + column
    columns = {"y": values.ravel(), "unit": unit, "period": period}
    data = gpd.GeoDataFrame(columns, geometry=cells[unit])[rng.random(len(unit)) > 0.05]
    keys = {"unit": "unit", "period": "period"}
    return timed(lambda: aniso.isotropy_report(data, "y ~ 1", **keys).to_html())[
        0
    ], None


def million_values():
    tenth, own = (alone(_panel, 71, periods) for periods in (20, 200))
    job = "the report on a panel of 1,000,000 values"
    return [row(job, own, "ours at 100,000", tenth, faster=1 / 15)]


def million_cells():
    tenth, own = (alone(_command, side) for side in (316, 1000))
    job = "the command on a raster of 1,000,000 cells"
    return [row(job, own, "ours at 100,000", tenth, faster=1 / 15)]
