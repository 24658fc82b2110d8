"""LDMS with covariates and in logarithms: sizes, coverage, back-tests and time.

Run as ``python benchmarks/ldms_covariates.py JOB [PANELS [DESIGN ...]]``, where JOB is
measure_sizes, measure_forecasts, backtests or timing.
"""

import sys
import time
import warnings

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
from dynamics import grid_weights, marked_points, pooled_rates, state_weights

import pysal_aniso as aniso

SLOPE = 0.01  # of growth on a covariate of unit variance; shocks have deviation 0.02
# For each design: the arguments of ``driven``, and those of LDMS.
DESIGNS = {
    "shared shocks": ({}, {}),
    "x varies": ({"memory": 0.9}, {}),
    "x is noise": ({"memory": 0}, {}),
    "three covariates": ({"count": 3, "memory": 0.9}, {}),
    "two categories": ({"binary": True}, {}),
    "unequal variances": ({"unequal": 0.7}, {}),
    "serial 0.4": ({"serial": 0.4}, {}),
    "own drifts": ({"drift": 0.005}, {}),
    "7 periods, tau 1": ({"periods": 7}, {"tau": 1}),
    "national shocks": ({"national": 0.02, "memory": 0.9}, {"relative": False}),
    "additive": ({"additive": True}, {}),
    "reverting": ({"keep": 0.95}, {}),
    "400 units": ({}, {}),
    "nine regions": ({"regions": True}, {}),
    "nine regions, 81 periods": ({"regions": True, "periods": 81}, {}),
}


def driven(
    rng,
    w,
    periods=27,
    *,
    count=1,
    memory=1.0,
    binary=False,
    regions=False,
    shared=0.7,
    national=0.0,
    unequal=0.0,
    serial=0.0,
    drift=0.0,
    keep=1.0,
    additive=False,
):
    """Y and x, where x drives growth.

    x is spatially dependent, and keeps ``memory`` of itself from period to period.
    ``shared`` is the spatial coefficient of the shocks, and ``national`` the spread of
    one that all units have.
    """
    units = w.shape[0]

    def noise(rho, *shape):
        values = independent = rng.normal(size=(units, int(np.prod(shape))))
        for _ in range(30 if rho else 0):
            values = independent + rho * (w @ values)
        return (values / values.std()).reshape(units, *shape)

    x = noise(0.7, periods, count)
    for at in range(1, periods):
        x[:, at] = memory * x[:, at - 1] + np.sqrt(1 - memory**2) * x[:, at]
    if binary:
        x = 2.0 * (x > np.median(x))
    if regions:  # of the states
        shapes = gpd.read_file(libpysal.examples.get_path("us48.shp"))
        dummies = pd.get_dummies(shapes["SUB_REGION"], drop_first=True, dtype=float)
        x = np.repeat(dummies.to_numpy()[:, None], periods, axis=1)
    x -= x[:, :-1].mean(axis=(0, 1))  # so that the average unit stays where it is
    shocks = 0.02 * noise(shared, periods) + rng.normal(0, national, periods)
    shocks *= np.exp(unequal * noise(0.7, 1) - unequal**2)
    for at in range(1, periods):
        shocks[:, at] = (
            serial * shocks[:, at - 1] + (1 - serial**2) ** 0.5 * shocks[:, at]
        )
    steps = SLOPE * x.sum(axis=2) + shocks + drift * noise(0, 1)
    if additive:  # y then keeps a mean of one, and the slope its meaning
        steps -= steps.mean(axis=0)
    start = 0.15 * (0.5 * x[:, 0, 0] + 0.87 * noise(0.7, 1)[:, 0])
    levels = [start - start.mean()]
    for step in steps.T[:-1]:
        levels.append(keep * levels[-1] + step)
    y = np.transpose(levels)
    return 1 + y if additive else np.exp(y), x


def measure_sizes(panels=200, *chosen):
    """Print the percentage of points marked at 5%, and of intervals that cover."""
    table = {}
    for number, (name, (process, options)) in enumerate(DESIGNS.items()):
        if chosen and number not in chosen:
            continue
        large = name == "400 units"
        w = grid_weights(20, 20) if large else state_weights().sparse
        rng, runs = np.random.default_rng([5, number]), []
        options = {"grid": 12} | options
        for _ in range(panels // 3 if large or "81" in name else panels):
            Y, x = driven(rng, w, **process)
            plain = aniso.LDMS(Y, w, **options)
            try:
                net = aniso.LDMS(Y, w, x=x, **options)
            except ValueError as error:  # a region that lies apart in Moran space
                print(f"{name}: one panel was refused. {str(error)[:60]}")
                continue
            tests = {
                "plain": plain.bootstrap(199, seed=rng),
                "net": net.bootstrap(199, seed=rng),
                "permutation": net.permute(199, seed=rng),
            }
            effects = net.effects
            # Reversion wears an effect down within the window.
            truth = SLOPE * np.mean(process.get("keep", 1) ** np.arange(net.tau))
            covers = (effects["ci_lower"] < truth) & (effects["ci_upper"] > truth)
            found = {"covers": covers, "slope": effects["coefficient"] / truth}
            runs.append(
                marked_points(tests) | found | {"power": effects["ci_lower"] > 0}
            )
        table[name] = pooled_rates(runs)
    print(pd.DataFrame(table).T.to_string(na_rep=""))


def measure_forecasts(panels=40):
    """Print the coverage of 95% intervals two steps ahead, and their width."""
    w, table = state_weights().sparse, {}
    for number, name in enumerate(["shared shocks", "x varies", "reverting"]):
        rng, runs = np.random.default_rng([4, number]), []
        for _ in range(panels):
            Y, x = driven(rng, w, 47, **DESIGNS[name][0])
            plain = aniso.LDMS(Y[:, :27], w, grid=20)
            net = aniso.LDMS(Y[:, :27], w, x=x[:, :27], grid=20)
            forecasts = {
                "without x": plain.forecast(2, 300, rng),
                "x held": net.forecast(2, 300, rng, hold=True),
                "x given": net.forecast(2, 300, rng, x=x[:, 26:46]),
            }
            outcome, found = pd.Series(Y[:, -1] / Y[:, -1].mean()), {}
            for way, forecast in forecasts.items():
                low, high = forecast.table["ci_lower"], forecast.table["ci_upper"]
                found[way] = outcome.between(low, high)
                found[f"{way}: width"] = np.log(high / low)
            runs.append(found)
        table[name] = pooled_rates(runs)
    print(pd.DataFrame(table).T.to_string())


def backtests():
    """Print the back-tests of the states and of Mexico, with and without log."""
    path = libpysal.examples.get_path
    income = pd.read_csv(path("usjoin.csv"), index_col="Name").loc[:, "1929":]
    mexico = gpd.read_file(path("mexicojoin.shp")).set_index("NAME")
    rook = libpysal.graph.Graph.build_contiguity(mexico).transform("r")
    cases = {
        "states": (income, state_weights(), 1979),
        "Mexico": (mexico.filter(regex="^PCGDP"), rook, "PCGDP1970"),
    }
    for name, (Y, w, split) in cases.items():
        for log in False, True:
            ldms = aniso.LDMS(Y, w, log=log)
            lowest = ldms.forecast(3, seed=0).table["ci_lower"]
            print(f"\n{name}, log={log}: {(lowest < 0).sum()} intervals reach below 0")
            print(ldms.backtest(split=split, seed=0).table.round(4))


def timing(rounds=7):
    """Print the processor time of the whole analysis, without and with covariates."""
    cases = (
        ("48 x 27", state_weights().sparse, 27, rounds),
        ("900 x 30", grid_weights(30, 30), 30, 3),
    )
    for name, w, periods, count in cases:
        Y, x = driven(np.random.default_rng(0), w, periods, count=3, memory=0.9)
        seconds = np.empty((count, 2))
        for at, with_x in np.ndindex(count, 2):
            start = time.process_time()
            ldms = aniso.LDMS(Y, w, x=x if with_x else None)
            ldms.bootstrap(seed=0), ldms.permute(seed=0)
            ldms.forecast(seed=0, hold=True)
            seconds[at, with_x] = time.process_time() - start
        plain, net = np.median(seconds, axis=0)
        print(f"{name}: {plain:.3f} s, with three {net:.3f} s, ratio {net / plain:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", aniso.AnisoWarning)
    globals()[sys.argv[1]](*map(int, sys.argv[2:]))
