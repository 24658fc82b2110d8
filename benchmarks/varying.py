"""Size and power of the regional tests, and recovery of f about a reference.

python benchmarks/varying.py [regions] [reference] [REPLICATIONS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from regression import TEXTBOOK
from scipy import sparse
from scipy.sparse.linalg import splu
from shapely import Point

import pysal_aniso as aniso

N, EVEN = 600, ["cos2", "sin2"]
TESTS = [(t, m) for t in ("isotropy", "homogeneity") for m in ("lr", "robust")]
# For the west and the east: the amplitude of the second harmonic, and its axis.
SHAPES = {
    "none": ([0, 0], [0, 0]),
    "none, by length": ([0, 0], [0, 0]),  # in the east, weight falls with length
    "none, 8 regions": ([0, 0], [0, 0]),
    "none, about a point": ([0, 0], [0, 0]),
    "one axis, 8 regions": ([0.15, 0.45], [30, 30]),
    "one axis": ([0.15, 0.45], [30, 30]),
    "east only": ([0, 0.45], [30, 30]),
    "crossed": ([0.3, 0.3], [0, 90]),
}
CASES = [
    ("error", "none", "equal"),
    ("error", "none", "by region"),
    ("error", "none", "by unit"),
    ("lag", "none", "by region"),
    ("error", "none, by length", "equal"),
    ("error", "none, 8 regions", "by region"),
    ("lag", "none, about a point", "by region"),
    ("error", "one axis", "equal"),
    ("error", "one axis", "by region"),
    ("lag", "one axis", "by region"),
    ("lag", "one axis, 8 regions", "by region"),
    ("error", "east only", "by region"),
    ("lag", "crossed", "equal"),
    ("error", "crossed", "equal"),
]
MODELS = {"lag": aniso.ML_Lag, "error": aniso.ML_Error}


def design():
    """Voronoi cells, with their links and each link's bearing."""
    cells, w = aniso.simulators.voronoi_design(N, seed=1)
    links = sparse.coo_array(w.sparse)
    z = (cells.centroid.x + 1j * cells.centroid.y).to_numpy()
    return cells, w, links, z, np.angle(z[links.col] - z[links.row])


def draws(links, f, model, x, spread, count, seed):
    """Columns of y, made without the package."""
    s = sparse.coo_array((links.data * f, (links.row, links.col)), links.shape)
    solve = splu(sparse.csc_array(sparse.eye_array(N) - s)).solve
    noise = spread[:, None] * np.random.default_rng(seed).standard_normal((N, count))
    mean = 1 + x.to_numpy()[:, None]
    return (solve(mean + noise) if model == "lag" else mean + solve(noise)).T


def regions(count):
    """Percent rejected at 5%, when strength is 0.2 in the west and 0.6 in the east."""
    cells, w, links, z, bearings = design()
    east = (z.real > np.median(z.real)).astype(int)
    side, decay = east[links.row], 1 / np.abs(z[links.col] - z[links.row])
    decay /= np.bincount(links.row, decay * links.data)[links.row]
    options = {
        "8 regions": {"regimes": 4 * east + pd.qcut(z.imag, 4, labels=False)},
        "about a point": {"reference": Point(z.real.mean(), z.imag.mean())},
    }
    spreads = {
        "equal": np.ones(N),
        "by region": 1 + 2.0 * (1 - east),
        "by unit": np.random.default_rng(0).lognormal(0, 0.5, N) * (1 + 2 * east),
    }
    rows = {}
    for seed, (model, shape, variance) in enumerate(CASES):
        amplitude, axis = (np.array(part)[side] for part in SHAPES[shape])
        f = 0.2 + 0.4 * side + amplitude * np.cos(2 * (bearings - np.radians(axis)))
        variant, p_values = shape.partition(", ")[2], []
        f *= decay ** (side * (variant == "by length"))
        own = {"regimes": east} | options.get(variant, {})
        dw = aniso.FourierWeights(w, cells, EVEN, **own)
        for y in draws(links, f, model, cells["x"], spreads[variance], count, seed):
            fit = MODELS[model](y, cells["x"], dw, **TEXTBOOK)
            p_values.append([getattr(fit, f"{t}_test")(m).p_value for t, m in TESTS])
        rows[model, shape, variance] = 100 * np.mean(np.less(p_values, 0.05), axis=0)
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(TESTS)).T
    print(table.rename_axis(["model", "direction", "variance"]).round(1).to_string())


def reference(count):
    """Bias and coverage of f = 0.4 - 0.3 cos + 0.15 cos 2, in a lag model."""
    cells, w, links, z, bearings = design()
    truth, centre = np.array([0.4, -0.3, 0, 0.15, 0]), z.mean()
    wind = 360 * (z.real - z.real.min()) / np.ptp(z.real)  # from, clockwise from north
    cases = {
        "wind": (np.radians(270 - wind), {"reference": wind, "convention": "wind"}),
        "point": (np.angle(centre - z), {"reference": Point(centre.real, centre.imag)}),
    }
    for seed, (name, (heading, options)) in enumerate(cases.items()):
        angle = bearings - heading[links.row]
        f = 0.4 - 0.3 * np.cos(angle) + 0.15 * np.cos(2 * angle)
        dw, compass = (aniso.FourierWeights(w, cells, **o) for o in (options, {}))
        errors, scores, found = [], [], []
        for y in draws(links, f, "lag", cells["x"], np.ones(N), count, seed):
            fits = [
                aniso.ML_Lag(y, cells["x"], terms, **TEXTBOOK)
                for terms in (dw, compass)
            ]
            errors.append(fits[0].spatial.to_numpy() - truth)
            scores.append(errors[-1] / fits[0].std_err[-5:])
            found.append([fit.isotropy_test("lr").p_value < 0.05 for fit in fits])
        own, blind = np.mean(found, axis=0)
        print(
            f"{name}: largest bias {np.abs(np.mean(errors, axis=0)).max():.3f}, 95%"
            f" intervals cover {np.mean(np.abs(scores) < 1.96):.1%}, found {own:.0%}"
            f" of the time against {blind:.0%} by the compass"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", aniso.AnisoWarning)
    replications = next((int(a) for a in sys.argv[1:] if a.isdigit()), 200)
    parts = regions, reference
    for part in [p for p in parts if p.__name__ in sys.argv] or parts:
        part(replications)
