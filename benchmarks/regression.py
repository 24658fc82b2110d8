"""Speed and memory of the regression models. Run them through run.py.

"Our fit" builds two harmonics, makes the directional and the isotropic lag fit, and
gives the textbook's LR test and standard errors, as the peers do for their one
isotropic fit. ``defaults`` times the same with no options.
"""

import contextlib
import io
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import lat2SW
from measure import alone, interleaved, row, timed
from scipy import sparse, spatial

import pysal_aniso as aniso
from pysal_aniso import simulators

warnings.simplefilter("ignore")
QUICK = {"spat_impacts": None, "spat_diag": False}  # spreg's least work
TEXTBOOK = {"robust": None, "unit_free": False}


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


def fit(kind, w, xy, x, y, textbook=True):
    """The isotropic coefficient, after all that a user would ask for."""
    dw = aniso.FourierWeights(w, xy, 2 if kind != "ML_CAR" else ["cos2", "sin2"])
    fitted = getattr(aniso, kind)(y, x, dw, **(TEXTBOOK if textbook else {}))
    test = fitted.isotropy_test("lr" if textbook else "robust")
    assert fitted.converged and np.isfinite([*fitted.std_err, test.p_value]).all()
    return fitted.isotropic.spatial.iloc[0]


def ours(graph, n, kind="ML_Lag", textbook=True):
    fit(kind, *problem("Delaunay", 1500), textbook)  # loads the kernels
    work = partial(fit, kind, *problem(graph, n), textbook)
    return timed(work, 7 if n < 10_000 else 1)


def defaults():
    """With no options, beside the textbook's fit. Each has a process of its own."""

    def seconds(n, textbook):
        (taken, _), peak = alone(ours, "Delaunay", n, "ML_Lag", textbook)
        return (taken, None), peak

    return [
        interleaved(
            f"the default fit, Delaunay, n = {n:,}",
            partial(seconds, n, False),
            "our textbook fit",
            partial(seconds, n, True),
            3,
            faster=0.5,
        )
        for n in (3000, 100_000)
    ]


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


def warm(graph, n, kind="ML_Lag"):
    """One run of our fit in this process, in the form of a peer's."""
    return lambda: (ours(graph, n, kind), None)


def beside_peers(graph, n, rounds, faster=None):
    own, job = warm(graph, n), f"our fit, {graph}, n = {n:,}"

    def spreg():
        return with_spreg(graph, n, "LU"), None

    return [
        interleaved(job, own, "spreg LU", spreg, rounds, faster=faster),
        interleaved(job, own, "spatialreg", partial(with_r, graph, n), 3),
    ]


def delaunay_3000():
    return beside_peers("Delaunay", 3000, 5, faster=80)


def other_graphs():
    graphs = ("grid", 3025), ("6 nearest", 3000), ("counties", 3107)
    return [found for graph, n in graphs for found in beside_peers(graph, n, 1)]


def slow_models():
    lag = warm("Delaunay", 25_000)
    return [
        interleaved(
            f"{kind}, directional, n = 25,000",
            warm("Delaunay", 25_000, kind),
            "our lag fit",
            lambda: ((lag()[0][0], None), None),
            faster=faster,
        )
        for kind, faster in (("ML_Error", 0.4), ("ML_SAC", 0.2), ("ML_CAR", None))
    ]


def large():
    own = partial(alone, ours, "Delaunay", 100_000)
    job, peer = "our fit, Delaunay, n = 100,000", partial(with_r, "Delaunay", 100_000)
    return [interleaved(job, own, "spatialreg", peer, 3, faster=4)]


def million():
    """The ratio is one over the growth from n to 10 n."""
    tenth, own = (alone(ours, "Delaunay", n) for n in (100_000, 1_000_000))
    tenth = (tenth[0][0], None), tenth[1]
    job = "our fit, Delaunay, n = 1,000,000"
    return [row(job, own, "ours at 100,000", tenth, gigabytes=5)]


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
        lambda: aniso.power(
            dw,
            f,
            x,
            strengths=[1],
            unit_free=False,
            method="lr",
            replications=500,
            seed=1,
        ),
        3,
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
        fitted = aniso.PanelDependence(
            wide, aniso.AxisWeights(w, counties), method="lr", robust=None
        )
        return len(fitted.table) and fitted.pooled.isotropy_test("lr") and fitted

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
