"""Size, coverage and bias of SpaceTime, on data with a known truth.

    python benchmarks/spacetime.py [PART ...] [--replications N]

Every sample has unit effects, unequal variances and shocks whose correlation falls off
with distance along a tilted axis, which the model's error term does not describe. The
map and the source change every 25 samples. Prints tables for docs/accuracy.md.
"""

import argparse
import warnings
from functools import cache

import numpy as np
from libpysal.graph import Graph
from replicate import show
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso.regression.estimators.spacetime.estimator import Series, estimate
from pysal_aniso.regression.estimators.spacetime.fit import fit_spacetime
from pysal_aniso.regression.estimators.spacetime.forecast import Forecaster
from pysal_aniso.regression.estimators.spacetime.travel import Travel
from pysal_aniso.weights.directional import as_terms


@cache
def world(n, seed):
    """Points, directional weights, and a root of the covariance of the shocks."""
    rng = np.random.default_rng([n, seed])
    xy = rng.random((n, 2))
    graph = Graph.build_knn(xy, 5) if seed % 2 else Graph.build_triangulation(xy)
    w = aniso.FourierWeights(graph.transform("r"), xy, 2)
    tilted = xy @ [[1, 0.6], [0, 0.5]]
    correlation = np.exp(-cdist(tilted, tilted) * np.sqrt(n) / 2)
    scale = np.exp(xy[:, 0] - 0.5 + 0.3 * rng.normal(size=n))
    return xy, w, scale[:, None] * np.linalg.cholesky(correlation)


def sample(
    n, periods, at, lag=None, travel=0.0, common=0.0, lasting=0.0, storms=0.0, gaps=None
):
    """y, the weights, the points and the true source."""
    xy, w, root = world(n, at // 25)
    rng, source = np.random.default_rng([n, periods, at]), 137.5 * (at // 25) % 360
    odd = travel * np.exp(1j * np.radians(source))
    g = {"cos1": odd.real, "sin1": odd.imag} | (lag or {})
    spread = sum(value * w.sparse(name) for name, value in g.items())
    total = periods + 30
    y = root @ rng.normal(size=(n, total)) * rng.lognormal(0, storms, total)
    y += rng.normal(size=(n, 1))
    y += common * rng.uniform(0.5, 1.5, (n, 1)) * rng.normal(size=total)
    shared = lasting * rng.normal(size=total)
    for t in range(1, total):
        y[:, t] += 0.4 * y[:, t - 1] + spread @ y[:, t - 1]
        shared[t] += 0.9 * shared[t - 1]
    y = (y + shared)[:, 30:]
    if gaps:
        y[GAPS[gaps](rng, xy, periods)] = np.nan
    return y, w, xy, source


def runs(rng, xy, periods):
    start = rng.integers(periods, size=(len(xy), 1))
    return (np.arange(periods) - start) % periods < periods / 5


GAPS = {
    "random": lambda rng, xy, periods: rng.random((len(xy), periods)) < 0.2,
    "west": lambda rng, xy, periods: (
        rng.random((len(xy), periods)) < 0.4 * (xy[:, :1] < 0.5)
    ),
    "runs": runs,
    "periods": lambda rng, xy, periods: np.tile(
        rng.permutation(periods) < periods / 10, (len(xy), 1)
    ),
}
ISOTROPIC = {"mean": 0.3}
NULLS = {
    "own lag only": {},
    "isotropic lag, common shocks": {"lag": ISOTROPIC, "common": 1.5},
    "lag along an axis": {"lag": {"mean": 0.2, "cos2": 0.15, "sin2": 0.15}},
    "a lasting common shock": {"lag": ISOTROPIC, "lasting": 1.0},
    "strong lag, stormy periods": {"lag": {"mean": 0.5}, "storms": 0.5},
    "gaps in the west": {"lag": ISOTROPIC, "gaps": "west"},
}
SHAPES = [(n, periods) for periods in (10, 30, 200) for n in (12, 100, 500)]


def travel_of(y, w):
    """The estimate alone: the checks behind the warnings do not change it."""
    return Travel(estimate(Series(as_terms(w), y, np.empty((0, *y.shape)), [], 1)))


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def replications(n, periods, most):
    """Fewer of the largest samples, to keep the run short."""
    return range(most // (1 + n * periods // 30_000))


def sizes(most):
    rows = []
    for n, periods in [(500, 5), *SHAPES]:
        ats, cells = replications(n, periods, most), []
        for options in NULLS.values():
            fits = (travel_of(*sample(n, periods, at, **options)[:2]) for at in ats)
            cells.append([fit.is_found for fit in fits])
        rows.append([periods, n, len(ats), *map(percent, cells), percent(cells)])
    heads = ["periods", "units", "samples", *NULLS, "all"]
    show("No travel: rejections at the 5% level, %", heads, rows)


def recovery(most):
    designs = [(n, periods, None) for n, periods in [(500, 5), *SHAPES]]
    rows, lag = [], {"mean": 0.2}
    for n, periods, gaps in designs + [(100, 30, gaps) for gaps in GAPS]:
        found = []
        for at in replications(n, periods, most):
            y, w, _, source = sample(n, periods + 3, at, lag, 0.3, 1.0, gaps=gaps)
            fit = travel_of(y[:, :-3], w)
            (lower, upper), run = fit.interval, fit.estimate
            limits = Forecaster(run, run.series)(
                periods - 1, np.empty((0, n, 3)), np.zeros((n, 3)), 0.05
            )
            inside = (limits[2] <= y[:, -3:]) & (y[:, -3:] <= limits[3])
            inside = np.ma.array(inside, mask=np.isnan(limits[0] + y[:, -3:]))
            covered = (source - lower) % 360 <= upper - lower
            ahead = inside.mean(axis=0).filled(np.nan)[[0, 2]]
            found.append([fit.is_found, covered, *ahead, upper - lower, run.values[0]])
        *hits, widths, own = np.array(found).T
        rows.append(
            [periods, n, gaps or "", len(found)]
            + [percent(column[~np.isnan(column)]) for column in hits]
            + [f"{np.median(widths):.0f}", f"{own.mean():.3f}"]
        )
    heads = "periods, units, gaps, samples, power, source covered, forecast covered"
    heads += ", 3 steps ahead, median width of the interval, own lag (truth 0.4)"
    show("Travel of strength 0.3", heads.split(", "), rows)


def patterns(most):
    def wave(xy, time):
        return np.sin(2 * np.pi * time / 12 - 3 * xy[:, :1])

    added = {
        "nothing": lambda xy, time: 0,
        "a season that crosses the map": lambda xy, time: 2 * wave(xy, time),
        "a weak one": lambda xy, time: 0.7 * wave(xy, time),
        "a trend that steepens across it": lambda xy, time: (
            8 * xy[:, :1] * time / len(time)
        ),
        "a rise that crosses it": lambda xy, time: (
            4 * np.tanh(8 * time / len(time) - 2 - 4 * xy[:, :1])
        ),
    }
    rows = []
    for name, pattern in added.items():
        for n, periods in (12, 200), (100, 30), (100, 200):
            found = []
            for at in range(0, most, 4):
                y, w, xy, _ = sample(n, periods, at, ISOTROPIC)
                fit = fit_spacetime(as_terms(w), y + pattern(xy, np.arange(periods)))
                faked, warned = fit.travel.is_found, bool(fit.cautions)
                found.append([faked, warned, faked and not fit.doubts])
            rows.append([name, periods, n, *map(percent, np.transpose(found))])
    heads = ["added", "periods", "units", "test rejects", "warned", "finding affirms"]
    show(f"No travel, with a pattern: % of {len(found)} samples", heads, rows)


def main():
    parts = {part.__name__: part for part in (sizes, recovery, patterns)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--replications", type=int, default=25)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.parts or parts:
        parts[name](options.replications)


if __name__ == "__main__":
    main()
