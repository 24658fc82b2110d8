"""How each method's time grows from n units to 10 n.

    python benchmarks/growth.py [METHOD ...]

The units are random points with Delaunay neighbours, and panels have ten periods. A
time includes building the directional weights, and the method's default test.
"""

import sys
from functools import partial

import geopandas as gpd
import numpy as np
from measure import alone, timed
from panels import fit as fit_panel
from panels import panel
from regression import fit, problem

import pysal_aniso as aniso


def by_default(kind):
    return partial(fit, kind, textbook=False)


def lagged_moments(w, xy, x, y):
    return aniso.GM_Lag(y, x, w=aniso.FourierWeights(w, xy)).isotropy_test()


def error_moments(w, xy, x, y):
    dw = aniso.FourierWeights(w, xy, ["cos2", "sin2"])
    return aniso.GMM_Error(y, x, dw).isotropy_test()


def field(w, xy, x, y):
    return aniso.ML_Matern(y, x, xy, smoothness=0.5).isotropy_test()


def table_of(xy, x, y):
    points = gpd.points_from_xy(*xy.T)
    return gpd.GeoDataFrame({"y": y, "a": x[:, 0], "b": x[:, 1]}, geometry=points)


def verdict(w, xy, x, y):
    return aniso.isotropy_verdict(table_of(xy, x, y), "y ~ a + b", w).p_value


def report(w, xy, x, y):
    return aniso.isotropy_report(table_of(xy, x, y), "y ~ a + b", seed=0).to_html()


def as_counts(y):
    return np.random.default_rng(0).poisson(np.exp(y / 3))


def counts_car(w, xy, x, y):
    dw = aniso.FourierWeights(w, xy, ["cos2", "sin2"])
    return aniso.ML_CAR(as_counts(y), x, dw, family="poisson").isotropy_test()


def counts_field(w, xy, x, y):
    model = aniso.ML_Matern(as_counts(y), x, xy, family="poisson", smoothness=0.5)
    return model.isotropy_test()


def local(w, xy, x, y):
    found = aniso.LocalAnisotropy(y, x, w, xy, seed=0)
    return found.table, found.finding


def travel(w, xy, x, y):
    return aniso.SpaceTime(y, aniso.FourierWeights(w, xy, 1)).travel_test()


def lisa(w, xy, x, y):
    return aniso.SectorMoranLocal(y, aniso.SectorWeights(w, xy), seed=0)


def correlogram(w, xy, x, y):
    """Out to about a hundred neighbours."""
    return aniso.Correlogram(y, xy, max_distance=5.6 / len(y) ** 0.5, seed=0)


def default_rings(w, xy, x, y):
    return aniso.Correlogram(y, xy, seed=0)


def ldms(method, w, xy, x, y, **options):
    return method(aniso.LDMS(y - y.min() + 1, w, tau=1), **options)


ONE, TEN = partial(problem, "Delaunay"), partial(panel, t=10)
METHODS = {
    "ML_Lag": (by_default("ML_Lag"), ONE, 10_000),
    "ML_Error": (by_default("ML_Error"), ONE, 10_000),
    "ML_CAR": (by_default("ML_CAR"), ONE, 10_000),
    "ML_SAC": (by_default("ML_SAC"), ONE, 2500),
    "ML_SARMA": (by_default("ML_SARMA"), ONE, 2500),
    "ML_MESS": (by_default("ML_MESS"), ONE, 2500),
    "GM_Lag": (lagged_moments, ONE, 10_000),
    "GMM_Error": (error_moments, ONE, 10_000),
    "ML_Matern": (field, ONE, 10_000),
    "isotropy_verdict": (verdict, ONE, 10_000),
    "isotropy_report": (report, ONE, 10_000),
    "Poisson ML_CAR": (counts_car, ONE, 2500),
    "Poisson ML_Matern": (counts_field, ONE, 2500),
    "LocalAnisotropy": (local, ONE, 10_000),
    "ML_LagFE": (fit_panel, TEN, 10_000),
    "SpaceTime": (travel, TEN, 10_000),
    "SectorMoranLocal": (lisa, ONE, 10_000),
    "Correlogram": (correlogram, ONE, 10_000),
    "Correlogram, default rings": (default_rings, ONE, 10_000),
    "Correlogram, default rings, small": (default_rings, ONE, 2000),
    "LDMS": (partial(ldms, aniso.LDMS.bootstrap, seed=0), TEN, 2500),
    "LDMS.attractors": (partial(ldms, aniso.LDMS.attractors), TEN, 2500),
    "LDMS.forecast": (partial(ldms, aniso.LDMS.forecast, seed=0), TEN, 2500),
}


def seconds(name):
    method, data, n = METHODS[name]
    method(*data(2000))  # loads the kernels
    if method is default_rings:
        method(*data(10_000))  # and those of patches
    small = timed(partial(method, *data(n)), 3)[0]
    return small, timed(partial(method, *data(10 * n)))[0]


def main():
    print("| method | n | seconds | at 10 n | growth | peak at 10 n, MB |")
    print("|---" * 6 + "|")
    for name in sys.argv[1:] or METHODS:
        (small, large), peak = alone(seconds, name)
        cells = f"{small:.2g} | {large:.3g} | {large / small:.0f} | {peak / 1e6:,.0f}"
        print(f"| `{name}` | {METHODS[name][2]:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
