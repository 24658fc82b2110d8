"""Speed, memory and test sizes of DirectionalMoran and LDMS.

Run as ``python benchmarks/dynamics.py [paper_analysis] [large_panel] [measure_sizes]``.
"""

import sys
from typing import Any

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
from libpysal.graph import Graph
from measure import peak_bytes, timed
from scipy import sparse

import pysal_aniso as aniso

Row = dict[str, Any]


def paper_analysis() -> list[Row]:
    """The paper's analysis on 48 states x 27 years, against the dense formula."""
    income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"), index_col="Name")
    Y, w = income.loc[:, "1983":], _states()
    model = _analyse(Y, w)  # also compiles the kernels
    ours = timed(lambda: _analyse(Y, w), 3)[0]
    arrays = model.field[["y", "wy"]].to_numpy(), model.vectors.to_numpy()
    dense = _dense_field(*arrays, model.bandwidth)
    field = model.field[["dy", "dwy"]].to_numpy()
    same_points = np.array_equal(np.isnan(dense), np.isnan(field))
    agreement = float(np.nanmax(np.abs(dense - field))) if same_points else np.inf
    peer = sum(
        timed(lambda: _dense_field(*arrays, model.bandwidth))[0] for _ in range(600)
    )
    return [
        {
            "job": "LDMS, 48 x 27: 50 x 50 lattice, 300 bootstraps, 300 permutations, "
            "1,000 forecasts",
            "ours": ours,
            "peer": "600 evaluations of the dense formula (NumPy)",
            "peer_seconds": peer,
            "agreement": agreement,
            "target": "at least 30 times faster",
            "met": peer >= 30 * ours and agreement < 1e-10,
        }
    ]


def large_panel() -> list[Row]:
    """The same analysis on 3,000 units x 50 periods."""
    rng = np.random.default_rng(0)
    small = _states().sparse
    _analyse(_walks(rng, small), small)  # compiles the kernels
    w = _grid(50, 60)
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
    """Print the percentage of tests that reject at 5%, with its standard error.

    Log y is a random walk over 27 periods. Its start, or its shocks too, may be
    spatially autoregressive; or it may revert to the mean.
    """
    states, grid = _states().sparse, _grid(20, 20)
    designs: dict[str, tuple[Any, int, dict[str, float]]] = {
        "48 independent": (states, 400, {}),
        "48 clustered": (states, 200, {"start": 0.7}),
        "48 reverting": (states, 200, {"keep": 0.95}),
        "48 shared shocks": (states, 200, {"start": 0.7, "shocks": 0.7}),
        "400 independent": (grid, 60, {}),
        "400 clustered": (grid, 60, {"start": 0.7}),
        "400 shared shocks": (grid, 60, {"start": 0.7, "shocks": 0.7}),
        "48 adaptive": (states, 200, {}),
    }
    table, rows = {}, []
    for number, (name, (w, panels, options)) in enumerate(designs.items()):
        rng = np.random.default_rng(number)
        runs = [
            _rejections(_walks(rng, w, **options), w, rng, "adaptive" in name)
            for _ in range(panels)
        ]
        rates = {test: _rate([run[test] for run in runs]) for test in runs[0]}
        table[f"{name} ({panels})"] = {
            test: f"{100 * rate:.1f} ({100 * error:.1f})"
            for test, (rate, error) in rates.items()
        }
        if not options:
            rate = rates["bootstrap units: either"][0]
            rows.append(
                {
                    "job": f"default bootstrap on driftless walks, {name}",
                    **dict.fromkeys(["ours", "peer", "peer_seconds", "agreement"]),
                    "target": f"at most 10% of tested points marked ({rate:.1%})",
                    "met": rate <= 0.10,
                }
            )
    print(pd.DataFrame(table).to_string())
    return rows


def _analyse(Y: Any, w: Any) -> Any:
    model = aniso.LDMS(Y, w, tau=10, grid=50)
    model.bootstrap(300, seed=0)
    model.permute(300, seed=0)
    model.forecast(5, 1000, seed=0)
    return model


def _dense_field(points: np.ndarray, vectors: np.ndarray, h: float) -> np.ndarray:
    (a, b), (_, c) = np.linalg.inv(np.cov(vectors[:, :2].T)) / h**2
    y, wy = points[:, :1] - vectors[:, 0], points[:, 1:] - vectors[:, 1]
    kernel = np.maximum(1 - (a * y * y + 2 * b * y * wy + c * wy * wy), 0)
    with np.errstate(invalid="ignore"):
        return kernel @ vectors[:, 2:] / kernel.sum(axis=1, keepdims=True)


def _rejections(
    Y: np.ndarray, w: Any, rng: np.random.Generator, adaptive: bool
) -> dict[str, Any]:
    """For each test, whether each tested point or sector is rejected."""
    model, found = aniso.LDMS(Y, w, grid=15, adaptive=adaptive), {}
    for name, result in {
        "bootstrap units": model.bootstrap(199, "units", rng),
        "bootstrap vectors": model.bootstrap(199, "vectors", rng),
        "permutation": model.permute(199, rng),
    }.items():
        marked = result.significant()[result.table["p_y"].notna()].to_numpy()
        found[f"{name}: y"], found[f"{name}: Wy"] = marked.T
        found[f"{name}: either"] = marked.any(axis=1)
    rose = aniso.DirectionalMoran(Y, w, relative=True, permutations=199, seed=rng)
    for name in ("p", "p_positive", "p_negative"):
        found[f"rose: {name}"] = getattr(rose, name) <= 0.05
    return found


def _rate(panels: list[np.ndarray]) -> tuple[float, float]:
    """The pooled rate, and its standard error with panels as clusters."""
    marked, tested = np.array([(panel.sum(), len(panel)) for panel in panels]).T
    rate = marked.sum() / tested.sum()
    return float(rate), float(np.linalg.norm(marked - rate * tested) / tested.sum())


def _walks(
    rng: np.random.Generator,
    w: Any,
    periods: int = 27,
    keep: float = 1.0,
    start: float = 0.0,
    shocks: float = 0.0,
) -> np.ndarray:
    def noise(rho: float, deviation: float, columns: int) -> np.ndarray:
        values = independent = rng.normal(size=(w.shape[0], columns))
        for _ in range(50 if rho else 0):
            values = independent + rho * (w @ values)
        return deviation * values / values.std()

    levels = [noise(start, 0.15, 1)[:, 0]]
    for shock in noise(shocks, 0.02, periods - 1).T:
        levels.append(keep * levels[-1] + shock)
    return np.exp(np.transpose(levels))


def _states() -> Graph:
    shapes = gpd.read_file(libpysal.examples.get_path("us48.shp"))
    return Graph.build_contiguity(shapes.set_index("STATE_NAME")).transform("r")


def _grid(rows: int, columns: int) -> sparse.csr_array:
    w = libpysal.weights.lat2W(rows, columns)
    w.transform = "r"
    return sparse.csr_array(w.sparse)


if __name__ == "__main__":
    for job in sys.argv[1:] or ["paper_analysis", "large_panel"]:
        for row in globals()[job]():
            print(row)
