"""Predictions, draws and risk are as uncertain as their regressors say."""

import geopandas as gpd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso.regression.inference.regressor_variance import RegressorSpreads

pytestmark = pytest.mark.filterwarnings("ignore")
N = 600
X = np.random.default_rng(0).normal(size=(N, 3))
BETA = np.array([1.0, 1.0, -1.0])
SPREADS = {
    "rising": np.exp(X[:, 1] / 2),
    "at both ends": 0.3 + abs(X[:, 1]),
    "with the trend": np.exp(X @ BETA / 4),
    "with two": np.exp(X[:, 0] / 2 - X[:, 1] / 2),
}


@pytest.mark.parametrize("draw", ["standard_normal", "laplace", "exponential"])
def test_errors_that_are_alike_keep_one_variance(draw):
    samples = getattr(np.random.default_rng(1), draw)(size=(40, N))
    squares = (samples - samples.mean()) ** 2
    assert sum(bool(RegressorSpreads(X, BETA, own)) for own in squares) <= 1


@pytest.mark.parametrize("sd", SPREADS.values(), ids=SPREADS)
def test_the_spreads_are_recovered_whatever_the_order_and_the_unit(sd):
    rng = np.random.default_rng(2)
    squares, order = (sd * rng.normal(size=N)) ** 2, rng.permutation(N)
    found = RegressorSpreads(X, BETA, squares).at(X)
    assert np.log(found * np.sqrt(squares.mean()) / sd).std() < 0.2
    assert np.mean(squares / squares.mean() / found**2) == pytest.approx(1, abs=0.1)
    assert_allclose(RegressorSpreads(X[order], BETA, 9 * squares[order]).at(X), found)


def test_dummies_of_single_units_do_not_make_them_certain():
    squares = np.random.default_rng(3).normal(size=100) ** 2
    squares[:5] = 0
    assert not RegressorSpreads(np.eye(100)[:, :5], np.ones(5), squares)


def test_conditional_intervals_and_draws_follow_a_regressor():
    _, w = aniso.simulators.voronoi_design(N, seed=2)
    colour = np.linalg.inv(np.eye(N) - 0.5 * w.sparse.toarray())
    sd, covered = SPREADS["rising"], []
    for seed in range(6):
        y = colour @ (X @ BETA + sd * np.random.default_rng(seed + 1).normal(size=N))
        gaps = np.arange(N) % 6 == seed
        fits = [
            aniso.ML_Lag(np.where(gaps, np.nan, y), X, w, missing="drop", robust=robust)
            for robust in ("white", None)
        ]
        found = [fit.predict("conditional").to_numpy().T for fit in fits]
        hits = [abs(mean - y[gaps]) < 1.96 * error for mean, error in found]
        covered.append(np.transpose(hits)[X[gaps, 1] > 0.7])
    default, textbook = np.vstack(covered).mean(axis=0)
    assert default > 0.92 and textbook < 0.85
    draws = aniso.ML_Lag(y, X, w).simulate(500, seed=0).std(axis=1)
    assert np.log(draws / np.linalg.norm(colour * sd, axis=1)).std() < 0.12


def test_kriging_errors_follow_a_regressor():
    rng = np.random.default_rng(5)
    xy = 1000 * rng.random((N, 2))
    places, sd = gpd.GeoSeries.from_xy(*xy.T), SPREADS["rising"]
    field = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 200)) @ rng.normal(size=N)
    y, old = X @ BETA + field + sd * rng.normal(size=N), np.arange(N) < 300
    data = gpd.GeoDataFrame(X, columns=list("abc"), geometry=places).assign(y=y)
    fit = aniso.ML_Matern.from_formula("y ~ a + b + c", data[old], smoothness=0.5)
    mean, error = fit.predict(data[~old]).to_numpy().T
    for quarter in X[~old, 1] > 0.7, X[~old, 1] < -0.7:
        assert ((y[~old] - mean) / error)[quarter].std() == pytest.approx(0.95, abs=0.2)
    draws = fit.simulate(1000, seed=0, geometry=data[300:320])
    assert_allclose(draws.std(axis=1), error[:20], rtol=0.1)
