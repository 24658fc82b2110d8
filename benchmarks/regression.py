"""Speed and memory of the regression models. Run them through run.py.

"Our fit" builds two harmonics, makes the directional and the isotropic lag fit, and
gives the LR test and the standard errors. Peers make one isotropic fit.
"""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import lat2SW
from measure import alone, row, timed
from scipy import sparse, spatial

import pysal_aniso as aniso
from pysal_aniso import simulators

warnings.simplefilter("ignore")
QUICK = {"spat_impacts": None, "spat_diag": False}  # spreg's least work


def problem(graph, n):
    """Row-standardised weights, locations, x and y."""
    rng = np.random.default_rng(0)
    if graph == "counties":
        counties, w = aniso.datasets.load_turnout()
        logs = np.log(counties.filter(like="pc_")).to_numpy()
        return (
            w.sparse,
            counties.geometry.reset_index(drop=True),
            logs[:, 1:],
            logs[:, 0],
        )
    xy = rng.random((n, 2))
    if graph == "grid":
        side = round(n**0.5)
        xy = np.column_stack(np.divmod(np.arange(n), side)[::-1])
        w = sparse.csr_array(lat2SW(side, side, "queen"), dtype=float)
        w.eliminate_zeros()
    elif graph == "6 nearest":
        near = spatial.KDTree(xy).query(xy, 7)[1][:, 1:]
        w = sparse.csr_array(
            (np.ones(6 * n), near.ravel(), 6 * np.arange(n + 1)), (n, n)
        )
    else:
        indptr, indices = spatial.Delaunay(xy).vertex_neighbor_vertices
        w = sparse.csr_array((np.ones(len(indices)), indices, indptr))
    w = sparse.csr_array(sparse.diags_array(1 / w.sum(axis=1)) @ w).sorted_indices()
    s = 0.5 * w + 0.2 * aniso.FourierWeights(w, xy, 1).sparse("sin1")
    x = rng.normal(size=(n, 2))
    y = shock = 1 + x.sum(axis=1) + rng.normal(size=n)
    for _ in range(80):  # the series for inv(I - S), so that no factor is made here
        y = shock + s @ y
    return w, xy, x, y


def fit(kind, w, xy, x, y):
    """The isotropic coefficient, after all that a user would ask for."""
    if kind == "plain":
        return aniso.ML_Lag(y, x, w).rho
    model = getattr(aniso, kind)
    fitted = model(
        y, x, aniso.FourierWeights(w, xy, 2 if kind != "ML_CAR" else ["cos2", "sin2"])
    )
    assert (
        fitted.converged
        and np.isfinite([*fitted.std_err, fitted.isotropy_test().p_value]).all()
    )
    return fitted.isotropic.spatial.iloc[0]


def ours(graph, n, kind="ML_Lag"):
    fit(kind, *problem("Delaunay", 400))  # loads the kernels
    return timed(partial(fit, kind, *problem(graph, n)), 7 if n < 10_000 else 1)


def quietly(function, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments, **options)


def with_spreg(graph, n, method):
    import spreg

    w, _, x, y = problem(graph, n)
    w = Graph.from_sparse(w).to_W()
    return timed(
        lambda: quietly(spreg.ML_Lag, y[:, None], x, w, method=method, **QUICK).rho
    )


def with_r(graph, n):
    """(seconds, rho) and peak bytes, or None where R spatialreg is absent."""
    check = ["Rscript", "-e", "library(spatialreg)"]
    if (
        not shutil.which("Rscript")
        or subprocess.run(check, capture_output=True).returncode
    ):
        print("Skipped R spatialreg, which is not installed (r-cran-spatialreg).")
        return None
    w, _, x, y = problem(graph, n)
    rows, columns = w.nonzero()
    with tempfile.TemporaryDirectory() as folder:
        links, data = Path(folder, "links.csv"), Path(folder, "data.csv")
        pd.DataFrame({"from": rows + 1, "to": columns + 1}).to_csv(links, index=False)
        pd.DataFrame(x).add_prefix("x").assign(y=y).to_csv(data, index=False)
        method = "LU" if graph == "6 nearest" else "Matrix"
        command = [
            "Rscript",
            Path(__file__).with_name("spatialreg.R"),
            links,
            data,
            method,
        ]
        seconds, rho, peak = map(float, subprocess.check_output(command).split()[-3:])
    return (seconds, rho), peak * 1024


def delaunay_3000():
    own, job = alone(ours, "Delaunay", 3000), "our fit, Delaunay, n = 3,000"
    peers = {m: alone(with_spreg, "Delaunay", 3000, m) for m in ("LU", "full", "ord")}
    best = min(peers, key=lambda method: peers[method][0][0])
    return [
        row(job, own, "spreg LU", peers["LU"], faster=40),
        row(job, own, f"spreg's best ({best})", peers[best], faster=15),
        row(job, own, "spatialreg", with_r("Delaunay", 3000)),
    ]


def other_graphs():
    rows = []
    for graph, n in ("grid", 3025), ("6 nearest", 3000), ("counties", 3107):
        own, job = alone(ours, graph, n), f"our fit, {graph}, n = {n:,}"
        rows.append(row(job, own, "spreg LU", alone(with_spreg, graph, n, "LU")))
        rows.append(row(job, own, "spatialreg", with_r(graph, n)))
    return rows


def memory_25000():
    return [
        row(
            f"{kind}, directional, n = 25,000",
            alone(ours, "Delaunay", 25_000, kind),
            gigabytes=1,
        )
        for kind in ("ML_Lag", "ML_Error", "ML_CAR")
    ]


def large():
    own, peer = alone(ours, "Delaunay", 100_000), with_r("Delaunay", 100_000)
    plain = alone(ours, "Delaunay", 100_000, "plain")
    million = row(
        "our fit, Delaunay, n = 1,000,000",
        alone(ours, "Delaunay", 1_000_000),
        gigabytes=16,
    )
    growth = np.log10(million["ours"] / own[0][0])
    million["target"] += f"; time as n^1.5 at most (is n^{growth:.2f})"
    million["met"] &= growth <= 1.5
    return [
        row("our fit, Delaunay, n = 100,000", own, "spatialreg", peer, faster=1),
        row("plain W, Delaunay, n = 100,000", plain, "spatialreg", peer, faster=2),
        million,
    ]


def power_replication():
    import spreg

    cells, w = simulators.voronoi_design(400, seed=1)
    dw, f, x = (
        aniso.FourierWeights(w, cells),
        simulators.bump(0.5),
        cells[["x"]].to_numpy(),
    )
    y, plain = simulators.simulate(dw, f, x, seed=1).to_numpy()[:, None], w.to_W()
    seconds = timed(
        lambda: aniso.power(dw, f, x, strengths=[1], replications=500, seed=1), 3
    )[0]
    peer = timed(lambda: quietly(spreg.ML_Lag, y, x, plain).rho, 9)
    own = seconds / 500, aniso.ML_Lag(y, x, w).rho
    return [
        row(
            "one power replication, n = 400",
            (own, None),
            "one spreg fit",
            (peer, None),
            faster=40,
        )
    ]


def iowa(data):
    import spreg

    if data is None:
        print("Skipped the Iowa panel, which needs --data.")
        return []
    counties = gpd.read_file(data / "us_counties.gpkg").set_index("fips")
    counties = counties[counties.index.str.startswith("19")].to_crs(26915)
    corn = pd.read_csv(data / "iowa_corn.csv", dtype={"fips": str}).query(
        "year <= 2007"
    )
    wide = corn.pivot(index="fips", columns="year", values="yield_bu_acre").loc[
        counties.index
    ]
    w = Graph.build_contiguity(counties).to_W()

    def panel():
        fitted = aniso.PanelDependence(wide, aniso.AxisWeights(w, counties))
        return fitted.pooled.isotropy_test() and fitted

    seconds, fitted = timed(panel, 3)
    years = np.hsplit(fitted.residuals.to_numpy(), 82)
    peer = timed(
        lambda: [quietly(spreg.ML_Error, u, np.ones((99, 1)), w) for u in years], 3
    )[0]
    return [
        row(
            "Iowa panel, 82 years, with tests",
            ((seconds, None), None),
            "82 spreg.ML_Error",
            ((peer, None), None),
            faster=1,
        )
    ]


def start_up():
    # Ours includes libpysal's, so one process times both and most noise cancels.
    code = (
        "from time import perf_counter as now; start = now(); import libpysal; "
        "peer = now() - start; import pysal_aniso; print(now() - start, peer)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]) for _ in range(9)]
    own, peer = np.median([list(map(float, run.split())) for run in runs], axis=0)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        cold, warm = alone(first_fit), alone(first_fit)
    return [
        row(
            "import",
            ((own, None), None),
            "import libpysal",
            ((peer, None), None),
            faster=1 / 1.2,
        ),
        row("first fit after installing: compiles", cold),
        row("first fit of a later process: loads the cache", warm),
    ]


def first_fit():
    start = time.perf_counter()
    fit("ML_Lag", *problem("Delaunay", 400))
    return time.perf_counter() - start, None
