"""Speed, memory and test sizes of DirectionalMoran and LDMS.

Run as ``python benchmarks/dynamics.py JOB ...``, with any of paper_analysis,
large_panel, measure_sizes, measure_options, measure_coverage and error_of_mesh.
"""

import sys
from functools import partial
from typing import Any
from unittest.mock import patch

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from measure import peak_bytes, timed
from scipy import sparse

import pysal_aniso as aniso

Row = dict[str, Any]
_SHARED: Row = {"start": 0.7, "shocks": 0.7}
_SPILLOVER: Row = {"keep": 0.8, "spill": 0.18}


def paper_analysis() -> list[Row]:
    """The paper's analysis on 48 states x 27 years, against the dense formula."""
    income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"), index_col="Name")
    Y, w = income.loc[:, "1983":], state_weights()
    model = _analyse(Y, w)  # also compiles the kernels
    arrays = model.field[["y", "wy"]].to_numpy(), model.vectors.to_numpy()
    dense = _dense_field(*arrays, model.bandwidth)
    field = model.field[["dy", "dwy"]].to_numpy()
    same_points = np.array_equal(np.isnan(dense), np.isnan(field))
    agreement = float(np.nanmax(np.abs(dense - field))) if same_points else np.inf
    peer = sum(
        timed(lambda: _dense_field(*arrays, model.bandwidth))[0] for _ in range(600)
    )
    rows = []
    for name, schemes, times in (
        ("default schemes", ("periods",) * 3, 100),
        ("the paper's schemes", ("vectors", "units", "vectors"), 100),
    ):
        ours = timed(partial(_analyse, Y, w, schemes), 5)[0]
        rows.append(
            {
                "job": "LDMS, 48 x 27: 50 x 50 lattice, 300 bootstraps, 300 "
                f"permutations, 1,000 forecasts; {name}",
                "ours": ours,
                "peer": "600 evaluations of the dense formula (NumPy)",
                "peer_seconds": peer,
                "agreement": agreement,
                "target": f"at least {times} times faster",
                "met": peer >= times * ours and agreement < 1e-10,
            }
        )
    return rows


def large_panel() -> list[Row]:
    """The same analysis on 3,000 units x 50 periods."""
    rng = np.random.default_rng(0)
    small = state_weights().sparse
    _analyse(_walks(rng, small), small)  # compiles the kernels
    w = grid_weights(50, 60)
    Y = _walks(rng, w, periods=50, keep=0.98, start=0.7)
    ours = timed(lambda: _analyse(Y, w))[0]
    peak = peak_bytes()
    return [
        {
            "job": "LDMS, 3,000 x 50: field, bootstrap, permutations and forecasts",
            "ours": ours,
            "peer": None,
            "peer_seconds": None,
            "agreement": None,
            "target": "under 2 GB",
            "peak": peak,
            "met": peak < 2e9,
        }
    ]


def measure_sizes() -> list[Row]:
    """Print the percentage of points that the default tests mark at 5%."""
    states, grid, shared = state_weights().sparse, grid_weights(20, 20), _SHARED
    stationary = {"keep": 0.5, "periods": 47, "skip": 20}
    designs: dict[str, tuple[Any, Row, Row]] = {
        "independent": (states, {}, {}),
        "shared shocks": (states, shared, {}),
        "unequal variances": (states, shared | {"unequal": 0.7}, {}),
        "heavy tails": (states, shared | {"tails": 3}, {}),
        "adaptive": (states, shared, {"adaptive": True}),
        "national shocks": (states, shared | {"regions": 1}, {"relative": False}),
        "8 periods, tau 2": (states, shared | {"periods": 8}, {"tau": 2}),
        "tau 1": (states, shared, {"tau": 1}),
        "81 periods": (states, shared | {"periods": 81}, {}),
        "own drifts": (states, shared | {"drift": 0.005}, {}),
        "serial 0.4": (states, shared | {"serial": 0.4}, {}),
        "400 shared shocks": (grid, shared, {}),
        "400 in four regions": (grid, {"start": 0.7, "regions": 4}, {}),
        "400 serial 0.4": (grid, shared | {"serial": 0.4}, {}),
        "150 points": (_nearest(150), shared | {"unequal": 0.7}, {}),
        "reverting": (states, shared | {"keep": 0.95}, {}),
        "stationary": (states, shared | stationary, {}),
        "stationary, tau 1": (states, shared | stationary, {"tau": 1}),
        "spillover": (states, shared | _SPILLOVER, {}),
        "400 spillover": (grid, shared | _SPILLOVER, {}),
    }
    table = {}
    for number, (name, (w, process, options)) in enumerate(designs.items()):
        rng, runs = np.random.default_rng([1, number]), []
        for _ in range(250 if w is states else 80):
            model = aniso.LDMS(_walks(rng, w, **process), w, grid=15, **options)
            tests = model.bootstrap(seed=rng), model.permute(seed=rng)
            runs.append(marked_points(dict(zip(["bootstrap", "permutation"], tests))))
        table[name] = pooled_rates(runs)
    print(pd.DataFrame(table).T.to_string())
    return []


def measure_coverage() -> list[Row]:
    """Print the percentage of outcomes inside 95% forecast intervals."""
    states, grid, shared = state_weights().sparse, grid_weights(20, 20), _SHARED
    designs: dict[str, tuple[Any, Row, int, int, int]] = {  # periods, tau, steps
        "independent": (states, {}, 27, 10, 1),
        "shared shocks": (states, shared, 27, 10, 1),
        "five steps": (states, shared, 27, 10, 5),
        "unequal variances": (states, shared | {"unequal": 0.7}, 27, 10, 1),
        "heavy tails": (states, shared | {"tails": 3}, 27, 10, 1),
        "serial 0.4": (states, shared | {"serial": 0.4}, 27, 10, 1),
        "shocks that treble, tau 1": (states, shared | {"growth": 3}, 27, 1, 1),
        "own drifts, five steps": (states, shared | {"drift": 0.005}, 27, 10, 5),
        "reverting": (states, shared | {"keep": 0.95}, 27, 10, 1),
        "spillover": (states, shared | _SPILLOVER, 27, 10, 1),
        "17 periods": (states, shared, 17, 10, 1),
        "3 periods, tau 1": (states, shared, 3, 1, 1),
        "400 in four regions": (grid, {"start": 0.7, "regions": 4}, 27, 10, 1),
    }
    table = {}
    for number, (name, (w, process, known, tau, steps)) in enumerate(designs.items()):
        rng, runs = np.random.default_rng([2, number]), []
        for _ in range(60 if w is states else 25):
            Y = _walks(rng, w, known + tau * steps, **process)
            model, found = aniso.LDMS(Y[:, :known], w, tau, grid=25), {}
            for scheme in "periods", "vectors":
                ahead = model.forecast(steps, 400, rng, resample=scheme).table
                outcome = pd.Series(Y[:, -1] / Y[:, -1].mean())
                found[scheme] = outcome.between(ahead["ci_lower"], ahead["ci_upper"])
            runs.append(found)
        table[name] = pooled_rates(runs)
    print(pd.DataFrame(table).T.to_string())
    return []


def measure_options() -> list[Row]:
    """Print the percentage that the other schemes, and the rose, reject at 5%."""
    states = state_weights().sparse
    designs: dict[str, tuple[Any, int, Row]] = {
        "48 independent": (states, 200, {}),
        "48 shared shocks": (states, 200, _SHARED),
        "48 spillover": (states, 100, _SHARED | _SPILLOVER),
    }
    table = {}
    for number, (name, (w, panels, process)) in enumerate(designs.items()):
        rng = np.random.default_rng(number)
        table[name] = pooled_rates(
            [_rejections(_walks(rng, w, **process), w, rng) for _ in range(panels)]
        )
    print(pd.DataFrame(table).to_string())
    return []


def error_of_mesh() -> list[Row]:
    """The attractors of 2,500 units x 10 periods, against those of exact paths."""
    w, rng, rows = grid_weights(50, 50), np.random.default_rng(4), []
    clubs = np.repeat([1, 2], 1250)[:, None]
    designs: dict[str, tuple[np.ndarray, Row]] = {
        "random walks": (_walks(rng, w, 10), {}),
        "shared shocks": (_walks(rng, w, 10, **_SHARED), {}),
        "heavy tails, adaptive": (_walks(rng, w, 10, tails=3), {"adaptive": True}),
        "spillover": (_walks(rng, w, 10, **_SHARED, **_SPILLOVER), {}),
        "two clubs": (_walks(rng, w, 10, keep=0.9) * clubs, {}),
    }
    for name, (Y, options) in designs.items():
        model = aniso.LDMS(Y, w, tau=1, **options)
        meshed = model.attractors()
        with patch("pysal_aniso.dynamics.flow._MANY_VECTORS", np.inf):
            exact = model.attractors()
        ends = [
            found.table.reindex(found.membership)[["y", "wy"]].to_numpy()
            for found in (meshed, exact)
        ]
        same = np.isclose(*ends, equal_nan=True).all(axis=1)
        rows.append(
            {
                "design": name,
                "attractors": (len(meshed.table), len(exact.table)),
                "% of units that end elsewhere": 100 * (1 - same.mean()),
            }
        )
    return rows


def _analyse(Y: Any, w: Any, schemes: tuple[str, ...] = ("periods",) * 3) -> Any:
    model = aniso.LDMS(Y, w, tau=10, grid=50, log=False)
    model.bootstrap(300, schemes[0], seed=0)
    model.permute(300, seed=0, resample=schemes[1])
    model.forecast(5, 1000, seed=0, resample=schemes[2])
    return model


def _dense_field(points: np.ndarray, vectors: np.ndarray, h: float) -> np.ndarray:
    (a, b), (_, c) = np.linalg.inv(np.cov(vectors[:, :2].T)) / h**2
    y, wy = points[:, :1] - vectors[:, 0], points[:, 1:] - vectors[:, 1]
    kernel = np.maximum(1 - (a * y * y + 2 * b * y * wy + c * wy * wy), 0)
    with np.errstate(invalid="ignore"):
        return kernel @ vectors[:, 2:] / kernel.sum(axis=1, keepdims=True)


def marked_points(tests: Row) -> Row:
    """For each test and component, whether each tested point is marked."""
    return {
        f"{name}: {component}": marked[test.table["p_y"].notna()]
        for name, test in tests.items()
        for component, marked in test.significant().items()
    }


def _rejections(Y: np.ndarray, w: Any, rng: np.random.Generator) -> Row:
    model = aniso.LDMS(Y, w, grid=15)
    found = marked_points(
        {
            "bootstrap units": model.bootstrap(199, "units", rng),
            "bootstrap vectors": model.bootstrap(199, "vectors", rng),
            "permutation units": model.permute(199, rng, resample="units"),
        }
    )
    rose = aniso.DirectionalMoran(Y, w, relative=True, permutations=199, seed=rng)
    for name in ("p", "p_positive", "p_negative"):
        found[f"rose: {name}"] = getattr(rose, name) <= 0.05
    return found


def pooled_rates(panels: list[Row]) -> dict[str, str]:
    """Pooled percentages, and their standard errors with panels as clusters."""
    rates = {}
    for name in panels[0]:
        hits, tries = np.array([(one[name].sum(), len(one[name])) for one in panels]).T
        rate = hits.sum() / tries.sum()
        error = np.linalg.norm(hits - rate * tries) / tries.sum()
        rates[name] = f"{100 * rate:.1f} ({100 * error:.1f})"
    return rates


def _walks(
    rng: np.random.Generator,
    w: Any,
    periods: int = 27,
    *,
    keep: float = 1.0,
    spill: float = 0.0,
    start: float = 0.0,
    shocks: float = 0.0,
    regions: int = 0,
    unequal: float = 0.0,
    tails: int = 0,
    serial: float = 0.0,
    drift: float = 0.0,
    growth: float = 1.0,
    skip: int = 0,
) -> np.ndarray:
    """Log y is keep y + spill Wy + a shock.

    ``start`` and ``shocks`` are the spatial coefficients of the first map and of each
    step. ``regions`` share 64% of a step's variance. ``unequal`` is the spread of the
    units' log deviations, ``tails`` the degrees of freedom of a period's shocks, and
    ``drift`` the spread of the units' own trends. Shocks end ``growth`` times as large.
    """
    units = w.shape[0]

    def noise(rho: float, deviation: float, columns: int) -> np.ndarray:
        values = independent = rng.normal(size=(units, columns))
        for _ in range(50 if rho else 0):
            values = independent + rho * (w @ values)
        return deviation * values / values.std()

    levels, steps = [noise(start, 0.15, 1)[:, 0]], noise(shocks, 0.02, periods - 1)
    if regions:
        regional = rng.normal(0, 0.02, (regions, periods - 1))
        steps = 0.6 * steps + 0.8 * regional[np.arange(units) * regions // units]
    if unequal:
        steps *= np.exp(noise(0.7, unequal, 1) - unequal**2)
    steps *= np.geomspace(1, growth, periods - 1)
    if tails:
        steps *= np.sqrt((tails - 2) / rng.chisquare(tails, periods - 1))
    for at in range(1, periods - 1):
        steps[:, at] = serial * steps[:, at - 1] + np.sqrt(1 - serial**2) * steps[:, at]
    for step in steps.T:
        levels.append(keep * levels[-1] + spill * (w @ levels[-1]) + step)
    # Trends cross in the middle of 17 origins, so that there y does not predict them.
    trends = rng.normal(0, drift, (units, 1)) * (np.arange(periods) - 8) if drift else 0
    return np.exp(np.transpose(levels) + trends)[:, skip:]


def _nearest(units: int) -> sparse.csr_array:
    points = np.random.default_rng(0).normal(size=(units, 2))
    return Graph.build_knn(points, 5).transform("r").sparse


def state_weights() -> Graph:
    shapes = gpd.read_file(libpysal.examples.get_path("us48.shp"))
    return Graph.build_contiguity(shapes.set_index("STATE_NAME")).transform("r")


def grid_weights(rows: int, columns: int) -> sparse.csr_array:
    w = libpysal.weights.lat2W(rows, columns)
    w.transform = "r"
    return sparse.csr_array(w.sparse)


if __name__ == "__main__":
    for job in sys.argv[1:] or ["paper_analysis", "large_panel"]:
        for row in globals()[job]():
            print(row)
