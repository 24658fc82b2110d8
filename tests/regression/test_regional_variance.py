"""Predictions, draws and risk are as uncertain as their own region is."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso.regression.inference.local_variance import local_spreads

pytestmark = pytest.mark.filterwarnings("ignore")
N = 600
CELLS, W = aniso.simulators.voronoi_design(N, seed=2)
W = W.transform("b").transform("r")
DW = aniso.FourierWeights(W, CELLS, ["cos2", "sin2"])
LINKS = DW.sparse("mean")
FILTER = np.eye(N) - 0.5 * LINKS.toarray()
WEST = (CELLS.centroid.x < 0.3).to_numpy()
SD, X = np.where(WEST, 3.0, 1.0), CELLS["x"].to_numpy()
# Away from the border, where the two variances blend.
FAR_WEST, FAR_EAST = (CELLS.centroid.x < 0.2).values, (CELLS.centroid.x > 0.5).values


def response(seed, sd=SD):
    return np.linalg.solve(FILTER, X + sd * np.random.default_rng(seed).normal(size=N))


@pytest.mark.parametrize("draw", ["standard_normal", "laplace", "exponential"])
def test_errors_that_are_alike_keep_one_variance(draw):
    samples = getattr(np.random.default_rng(0), draw)(size=(40, N))
    samples -= samples.mean()
    differ = [np.ptp(local_spreads(LINKS, errors**2)) > 0 for errors in samples]
    assert sum(differ) <= 2


def test_spreads_ignore_the_order_of_the_units_and_the_unit_of_y():
    rng = np.random.default_rng(1)
    squares, order = (SD * rng.normal(size=N)) ** 2, rng.permutation(N)
    spreads = local_spreads(LINKS, squares)
    assert_allclose(spreads[FAR_WEST].mean() / spreads[FAR_EAST].mean(), 3, rtol=0.25)
    shuffled = local_spreads(LINKS[order][:, order], 1e6 * squares[order])
    assert_allclose(shuffled, spreads[order])


@pytest.mark.parametrize("kind", ["ML_Lag", "ML_SAC", "GM_Lag"])
def test_conditional_intervals_cover_a_noisy_region(kind):
    covered = []
    for seed in range(6):
        y, gaps = response(seed), np.arange(N) % 6 == seed
        fits = [
            getattr(aniso, kind)(
                np.where(gaps, np.nan, y), X, w=DW, missing="drop", **o
            )
            for o in ({}, {"robust": None})
        ]
        found = [fit.predict("conditional").to_numpy().T for fit in fits]
        assert_allclose(found[0][0], found[1][0])
        hits = [abs(mean - y[gaps]) < 1.96 * error for mean, error in found]
        covered.append(np.transpose(hits)[WEST[gaps]])
    default, textbook = np.vstack(covered).mean(axis=0)
    assert default > 0.9 and textbook < 0.82


def test_equal_variances_give_the_textbooks_predictions_and_draws():
    y = response(0, sd=1.0)
    default, textbook = (aniso.ML_Lag(y, X, DW, robust=r) for r in ("white", None))
    for call in (
        lambda fit: fit.predict("conditional", unobserved=[3, 50]),
        lambda fit: fit.simulate(2, seed=0),
        lambda fit: aniso.portfolio_risk(fit, 1.0),
    ):
        pd.testing.assert_frame_equal(call(default), call(textbook))


@pytest.mark.parametrize("kind", [aniso.ML_Lag, aniso.ML_Error, aniso.ML_CAR])
def test_the_risk_and_the_draws_of_a_region_follow_its_own_variance(kind):
    colour = np.linalg.inv(FILTER) * SD
    if kind is aniso.ML_CAR:
        precision = (LINKS != 0).sum(axis=1)[:, None] * FILTER
        colour = SD[:, None] * np.linalg.cholesky(np.linalg.inv(precision))
    mean = np.linalg.solve(FILTER, X) if kind is aniso.ML_Lag else X
    noise = np.random.default_rng(3).normal(size=(9, N))
    models = [kind(mean + colour @ own, X, DW) for own in noise]
    draws = models[0].simulate(2000, seed=0).to_numpy()
    for region in FAR_WEST, FAR_EAST:
        truth = np.linalg.norm(region @ colour)
        risks = [aniso.portfolio_risk(m, 1.0 * region)["std"].iloc[0] for m in models]
        assert np.median(risks) == pytest.approx(truth, rel=0.25)
        assert (region @ draws).std() == pytest.approx(risks[0], rel=0.06)


@pytest.mark.parametrize("follows", [np.ones(N), SD / SD.mean()], ids=["alike", "west"])
def test_a_panels_risk_knows_each_units_spread_and_share_of_a_bad_year(follows):
    rng = np.random.default_rng(4)
    own = np.linalg.solve(FILTER, SD[:, None] * rng.normal(size=(N, 40)))
    common = rng.normal(size=40)
    y = 100 + own + np.outer(follows, 3 * common / common.std())
    panel = aniso.PanelDependence(y, W, "error", trend=0)
    for region in FAR_WEST, FAR_EAST:
        risk = aniso.portfolio_risk(panel, 1.0 * region, replications=2000, seed=0)
        assert risk["std"].iloc[0] == pytest.approx((region @ y).std(), rel=0.1)
        unit = np.arange(N) == region.argmax()
        risk = aniso.portfolio_risk(panel, 1.0 * unit, replications=2000, seed=0)
        assert risk["std"].iloc[0] == pytest.approx((unit @ y).std(), rel=0.2)


def test_kriging_errors_cover_a_noisy_region():
    rng, covered = np.random.default_rng(5), []
    xy = 1000 * rng.random((800, 2))
    places = gpd.GeoSeries.from_xy(*xy.T)
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 200) + 0.2 * np.eye(800))
    is_west = xy[:, 0] < 300
    for _ in range(3):
        y = np.where(is_west, 3, 1) * (root @ rng.normal(size=800))
        fits = [
            aniso.ML_Matern(y[:400], None, places[:400], smoothness=0.5, **options)
            for options in ({}, {"robust": None})
        ]
        found = [fit.predict(places[400:]).to_numpy().T for fit in fits]
        hits = [abs(mean - y[400:]) < 1.96 * error for mean, error in found]
        covered.append(np.transpose(hits)[is_west[400:]])
    default, textbook = np.vstack(covered).mean(axis=0)
    assert default > 0.9 and textbook < 0.8
    draws = fits[0].simulate(1000, seed=0, geometry=places[400:440])
    assert_allclose(draws.std(axis=1), found[0][1, :40], rtol=0.1)
    blocks = fits[0].predict(gpd.GeoSeries.from_xy([120, 750], [500, 500]).buffer(100))
    assert blocks["std_err"].iloc[0] > 1.5 * blocks["std_err"].iloc[1]
    far = gpd.GeoSeries.from_xy([-3000], [500])
    assert_allclose(fits[0].predict(far), fits[1].predict(far))
