"""Sizes of the textbook's tests of isotropy, and coverage of its intervals.

python benchmarks/calibration.py [sizes] [coverage]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pysal_aniso as aniso
from pysal_aniso import simulators

EVEN = ["cos2", "sin2"]
ANALYTIC = {"method": ["lr", "wald", "score"], "replications": 2000}
# With 19 draws the 5% test is exact for a pivotal statistic; more add only power.
BOOTSTRAP = {"method": "bootstrap", "bootstrap_replications": 19, "replications": 1000}
TESTS = {
    "lag": ANALYTIC,
    "lag, unit-free": {"unit_free": True, "method": "lr", "replications": 2000},
    "lag, parametric": BOOTSTRAP,
    "lag, residuals": BOOTSTRAP | {"resample": "residuals"},
    "error": ANALYTIC | {"model": "error"},
}


def size(seed, n, errors, name):
    cells, w = simulators.voronoi_design(n, seed=1)
    dw = aniso.FourierWeights(w, cells, EVEN if name == "error" else 2)
    options = {"unit_free": False} | TESTS[name]
    with warnings.catch_warnings(action="ignore"):
        curve = aniso.power(
            dw, 0.4, cells["x"], strengths=[0], errors=errors, seed=seed, **options
        )
    return curve.table.assign(
        n=n, errors=errors, test=name + ": " + curve.table["method"]
    )


def sizes():
    """Rejections at 5% when dependence is 0.4 all round, on Voronoi cells."""
    cases = [
        (n, e, name) for n in (49, 100, 400) for e in ("normal", "t") for name in TESTS
    ]
    table = pd.concat(
        Parallel(-1)(delayed(size)(at, *case) for at, case in enumerate(cases))
    )
    print(
        (100 * table.pivot_table("power", "test", ["errors", "n"], sort=False))
        .round(1)
        .to_string()
    )
    print(
        "failed replications:", table.groupby("n")["failed"].max().to_dict(), "at most"
    )


def recover(name, model, replications=400):
    cells, w = simulators.voronoi_design(400, seed=1)
    r = np.array([0.4, 0.1, 0.2, -0.1, 0.1]) * (-1 if name == "mess" else 1)
    dw = aniso.FourierWeights(w, cells)
    if name in ("error", "car"):
        r = r[[0, 3, 4]]
        w = w if name == "error" else w.transform("b").transform("r")
        dw = aniso.FourierWeights(w, cells, EVEN)
    lam = [0.3] * (name in ("sac", "sarma"))
    truth, fits = np.array([1, 2, *r, *lam]), []
    for seed in range(replications):
        y = simulators.simulate(
            dw, r, cells["x"], model=name, beta=[1, 2], lam=sum(lam), seed=seed
        )
        with warnings.catch_warnings(action="ignore"):
            fit = model(y, cells["x"], dw, robust=None, unit_free=False)
        if fit.converged:
            fits.append((fit.betas[:, 0] - truth, fit.std_err))
    errors, std_err = np.swapaxes(fits, 0, 1)
    covered = 100 * (np.abs(errors) < 1.96 * std_err).mean(axis=0)
    return {
        "model": name,
        "converged": len(fits),
        "largest bias": np.abs(errors.mean(axis=0)).max(),
        "mean coverage": covered.mean(),
        "lowest": covered.min(),
        "highest": covered.max(),
    }


def coverage():
    """Bias, and coverage of the 95% intervals, over each model's coefficients."""
    models = {
        "mess": aniso.ML_MESS,
        "sarma": aniso.ML_SARMA,
        "sac": aniso.ML_SAC,
        "lag": aniso.ML_Lag,
        "error": aniso.ML_Error,
        "car": aniso.ML_CAR,
    }
    rows = Parallel(-1)(delayed(recover)(*pair) for pair in models.items())
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    for study in sys.argv[1:] or ["sizes", "coverage"]:
        {"sizes": sizes, "coverage": coverage}[study]()
