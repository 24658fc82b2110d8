"""The moment estimators: calibration beside ML, and the jobs that run.py times.

    python benchmarks/moments.py [--replications N]

"Our fit" has two harmonics, and gives the standard errors and its own test. The
weights are built beforehand on both sides. spreg makes one isotropic fit.
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
from libpysal.weights import WSP
from measure import alone, row
from regression import QUICK, TEXTBOOK, problem, quietly
from scipy import sparse
from scipy.spatial.distance import cdist

import pysal_aniso as aniso

MODELS = "GM_Lag", "GMM_Error"
EVEN = ["cos2", "sin2"]
# Each estimator's keywords, and the test that rests on it. The default test is one for
# all of them, and defaults.py measures it.
OWN = {
    "GM_Lag": ({"robust": "hc3", "unit_free": False}, "wald"),
    "GMM_Error": ({}, "score"),
    "ML_Lag": (TEXTBOOK, "lr"),
    "ML_Error": (TEXTBOOK, "lr"),
}


def processor_time(function):
    """The seconds of processor time that a call takes, with no answer to compare."""
    start = time.process_time()
    function()
    return time.process_time() - start, None


def fit(model, y, x, dw):
    options, method = OWN[model]
    fitted = getattr(aniso, model)(y, x, w=dw, **options)
    assert fitted.converged and fitted.admissible
    assert np.isfinite([*fitted.std_err, fitted.isotropy_test(method).p_value]).all()


def ours(model, n):
    for size in 400, n:  # the first loads the kernels
        w, xy, x, y = problem("Delaunay", size)
        found = processor_time(partial(fit, model, y, x, aniso.FourierWeights(w, xy)))
    return found


def with_spreg(model, n):
    import spreg

    w, _, x, y = problem("Delaunay", n)
    w = WSP(sparse.csr_matrix(w)).to_W()
    _ = w.sparse
    options = QUICK if model == "GM_Lag" else {}
    call = partial(quietly, getattr(spreg, model), y[:, None], x, w=w, **options)
    return processor_time(call)


def moments_100k(n=100_000):
    return [
        row(
            f"{model}, n = {n:,}",
            alone(ours, model, n),
            f"spreg {model}",
            alone(with_spreg, model, n),
            faster=1 / 5,
        )
        for model in MODELS
    ]


def moments_million(n=1_000_000):
    return [
        row(f"{model}, n = {n:,}", alone(ours, model, n), gigabytes=3)
        for model in MODELS
    ]


def deviations(xy, w, rng):
    """Standard deviations of the errors, with a mean square of 1."""
    distances = cdist(xy, xy)
    kernel = np.exp(-distances / (3 * np.median(distances[w.nonzero()])))
    patterns = {
        "region": np.exp(0.7 * np.linalg.cholesky(kernel) @ rng.normal(size=len(xy))),
        "neighbours": np.diff(w.indptr),
    }
    return {name: sd / np.sqrt(np.mean(sd**2)) for name, sd in patterns.items()}


def trial(model, dw, r, x, sd, replications):
    """Errors, whether the intervals cover, and whether the two tests reject."""
    rng, name = np.random.default_rng(1), model.__name__
    s = sum(value * dw.sparse(term) for value, term in zip(r, dw.names))
    multiplier = np.linalg.inv(np.eye(len(x)) - s.toarray())
    trend = 1 + x.sum(axis=1)
    mean = multiplier @ trend if "Lag" in name else trend
    options, method = OWN[name]
    for _ in range(replications):
        y = mean + multiplier @ (sd * rng.normal(size=len(x)))
        fitted = model(y, x, w=dw, **options)
        errors = fitted.betas[1:, 0] - [1, 1, *r]
        covered = np.abs(errors) < 1.96 * fitted.std_err[1:]
        tests = fitted.isotropy_test(method), fitted.isotropy_test("wald")
        yield errors, covered, *(test.p_value < 0.05 for test in tests)


def calibration(replications):
    """500 Voronoi cells. Bias and coverage are of the slopes and spatial terms."""
    cells, w = aniso.simulators.voronoi_design(500, seed=1)
    rng = np.random.default_rng(0)
    x, xy = rng.normal(size=(500, 2)), cells.centroid.get_coordinates().to_numpy()
    lag = aniso.FourierWeights(w, cells, 2), [0.5, 0, 0.2, 0.2, 0]
    error = aniso.FourierWeights(w, cells, EVEN), [0.5, 0.3, 0]
    models = {
        aniso.GM_Lag: (*lag, replications),
        aniso.ML_Lag: (*lag, replications * 2 // 5),
        aniso.GMM_Error: (*error, replications),
        aniso.ML_Error: (*error, replications * 2 // 5),
    }
    rows = []
    for variances, sd in deviations(xy, w.sparse, rng).items():
        for model, (dw, r, count) in models.items():
            null, directional = (
                [np.mean(v, axis=0) for v in zip(*trial(model, dw, t, x, sd, count))]
                for t in (np.multiply(r, np.eye(len(r))[0]), r)
            )
            covered = 100 * (null[1] + directional[1]) / 2
            rows.append(
                {
                    "variances by": variances,
                    "model": model.__name__,
                    "samples": count,
                    "largest bias": np.abs([null[0], directional[0]]).max().round(3),
                    "lowest coverage": covered.min(),
                    "highest": covered.max(),
                    "size": 100 * null[2],
                    "size of Wald": 100 * null[3],
                    "power": 100 * directional[2],
                }
            )
    print(pd.DataFrame(rows).to_string(index=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=1000)
    calibration(parser.parse_args().replications)


if __name__ == "__main__":
    main()
