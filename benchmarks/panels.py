"""Speed and memory of the fixed-effects models. Run them through run.py.

"Our fit" builds two harmonics, makes the directional and the isotropic lag fit, and
gives the test of isotropy and the standard errors. spreg makes one isotropic fit.
"""

from functools import partial

import numpy as np
from libpysal.graph import Graph
from measure import alone, row, timed
from regression import problem, quietly

import pysal_aniso as aniso

TEXTBOOK = {"time_effects": False, "cluster": None}


def panel(n, t):
    """Weights, locations, and wide x and y, with two regressors."""
    w, xy, *_ = problem("Delaunay", n)
    rng = np.random.default_rng(1)
    s = 0.5 * w + 0.2 * aniso.FourierWeights(w, xy, 1).sparse("sin1")
    x = rng.normal(size=(n, 2 * t))
    y = shock = x[:, :t] + x[:, t:] + rng.normal(size=(n, 1)) + rng.normal(size=(n, t))
    for _ in range(40):  # the series for inv(I - S)
        y = shock + s @ y
    return w, xy, x, y


def fit(w, xy, x, y, **options):
    fitted = aniso.ML_LagFE(y, x, aniso.FourierWeights(w, xy, 2), **options)
    assert fitted.converged
    assert np.isfinite([*fitted.std_err, fitted.isotropy_test().p_value]).all()
    return fitted.isotropic.rho


def ours(n, t, options):
    fit(*panel(400, 3), **options)  # loads the kernels
    return timed(partial(fit, *panel(n, t), **options), 5 if n < 10_000 else 1)


def with_spreg(n, t):
    import spreg

    w, _, x, y = panel(n, t)
    w = Graph.from_sparse(w).to_W()
    return timed(lambda: quietly(spreg.Panel_FE_Lag, y, x, w).rho)


def fixed_effects():
    own, peer = alone(ours, 3000, 10, TEXTBOOK), alone(with_spreg, 3000, 10)
    return [row("panel lag, 3,000 x 10", own, "spreg Panel_FE_Lag", peer, faster=10)]


def large_fixed_effects():
    jobs = {"": TEXTBOOK, ", period effects, clustered": {}}
    return [
        row(
            f"panel lag, 100,000 x 20{name}", alone(ours, 100_000, 20, own), gigabytes=3
        )
        for name, own in jobs.items()
    ]
