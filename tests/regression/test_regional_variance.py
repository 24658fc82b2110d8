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
    found = [fit.predict("conditional", unobserved=[3]) for fit in (default, textbook)]
    assert_allclose(*found, rtol=0.02)
    for call in (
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


def test_scattered_regimes_keep_their_own_variances():
    is_town = np.random.default_rng(0).random(N) < 0.25
    sd = np.where(is_town, 4.0, 1.0)
    dw = aniso.FourierWeights(W, CELLS, ["cos2", "sin2"], regimes=is_town)
    model = aniso.ML_Lag(response(1, sd), X, dw)
    for units in is_town, ~is_town:
        truth = np.linalg.norm(units @ np.linalg.inv(FILTER) * sd)
        risk = aniso.portfolio_risk(model, 1.0 * units)["std"].iloc[0]
        assert risk == pytest.approx(truth, rel=0.25)
    errors = model.predict("conditional", unobserved=range(0, N, 10))["std_err"]
    assert errors[is_town[::10]].mean() > 3 * errors[~is_town[::10]].mean()


def test_a_pooled_fit_gives_each_regime_its_own_variance():
    y = np.linalg.solve(
        FILTER, SD[:, None] * np.random.default_rng(0).normal(size=(N, 6))
    )
    dw = aniso.FourierWeights(W, CELLS, ["cos2", "sin2"], regimes=WEST)
    default, textbook = (
        aniso.PanelDependence(y, dw, "error", None, robust=robust).pooled
        for robust in ("white", None)
    )
    assert_allclose(default.spatial[["False_mean", "True_mean"]], 0.5, atol=0.07)
    assert textbook.spatial["False_mean"] < 0.35 and textbook.logll == default.logll


def test_an_indemnity_is_not_on_a_logarithm():
    data = pd.DataFrame({"crop": np.exp(5 + response(0, 1.0) / 10)})
    model = aniso.ML_Error.from_formula("log(crop) ~ 1", data, W)
    with pytest.raises(ValueError, match="on the yield itself"):
        aniso.portfolio_risk(model, 1.0, coverage=0.9)


@pytest.mark.parametrize("kind", [aniso.ML_Lag, aniso.ML_Error])
def test_conditional_intervals_allow_for_many_regressors(kind):
    (_, w), rng = aniso.simulators.voronoi_design(100, 1), np.random.default_rng(0)
    x, gaps, covered = rng.normal(size=(100, 30)), np.arange(100) < 12, []
    for seed in range(20):
        y = aniso.simulators.simulate(w, 0.5, model="error", seed=seed)
        found = kind(y.mask(gaps), x, w, missing="drop").predict("conditional")
        covered += list(abs(found["prediction"] - y[gaps]) < 1.96 * found["std_err"])
    assert 0.9 < np.mean(covered) < 0.99


def test_a_units_risk_in_a_panel_is_its_own_whatever_its_number_of_neighbours():
    cells, w = aniso.simulators.voronoi_design(100, 1)
    w, xy = w.transform("b").transform("r"), cells.centroid.get_coordinates()
    root = np.linalg.cholesky(np.exp(-cdist(xy, xy) / 0.1))
    y = root @ np.random.default_rng(0).normal(size=(100, 40))
    panel = aniso.PanelDependence(y, w)
    for unit in w.cardinalities.idxmin(), w.cardinalities.idxmax():
        risk = aniso.portfolio_risk(panel, np.eye(100)[unit], replications=2000, seed=0)
        assert risk["std"].iloc[0] == pytest.approx(y[unit].std(), rel=0.12)


def test_a_panels_risk_is_that_of_its_last_period_where_deviations_grow():
    rng, (_, w) = np.random.default_rng(1), aniso.simulators.voronoi_design(60, 1)
    common = rng.permutation(np.repeat([-0.1, 0.1], 25))
    y = np.linspace(40, 160, 50) * (1 + common + 0.05 * rng.normal(size=(60, 50)))
    y = pd.DataFrame(y, columns=range(1970, 2020))
    for years in y, y.iloc[:, ::-1]:
        panel = aniso.PanelDependence(years, w)
        risk = aniso.portfolio_risk(panel, 1 / 60, replications=2000, seed=0)
        assert risk["std"].iloc[0] == pytest.approx(16, rel=0.2)  # 10.6 over all years


def test_a_local_variance_does_not_inflate_the_mean_of_a_logged_response():
    xy = 1000 * np.random.default_rng(2).random((900, 2))
    logs = np.where(xy[:, 0] < 500, 1.5, 0.5) * np.random.default_rng(3).normal(
        size=900
    )
    data = gpd.GeoDataFrame({"y": np.exp(logs)}, geometry=gpd.points_from_xy(*xy.T))
    model = aniso.ML_Matern.from_formula("log(y) ~ 1", data, smoothness=0.5)
    west = xy[:, 0] < 400
    found = model.predict(data.geometry[west].translate(5, 5), original_scale=True)
    truth = np.exp(logs[west].var() / 2)
    assert found["mean"].median() == pytest.approx(truth, rel=0.1)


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
    assert_allclose(fits[0].predict(far), fits[1].predict(far), rtol=0.02)
