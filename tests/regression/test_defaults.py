"""A call with no options gives the right answer, where the textbook's does not."""

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso.regression.results.result import fit_of

pytestmark = pytest.mark.filterwarnings("ignore")
EVEN, N = ["cos2", "sin2"], 300
CELLS, W = aniso.simulators.voronoi_design(N, seed=1)
DW = aniso.FourierWeights(W, CELLS, EVEN)
TERMS = [DW.sparse(name).toarray() for name in DW.names]
SPREAD = np.linalg.inv(np.eye(N) - 0.5 * TERMS[0])
SD = np.where(CELLS.centroid.x < 0.25, 4.0, 1.0)
X = CELLS["x"].to_numpy() * np.sqrt(SD)


def transects(rng, ratio=1.0):
    """Points along eight lines, their weights, and the root of a smooth covariance."""
    xy = np.column_stack([np.repeat(np.arange(8), 30) * 2.5, np.tile(np.arange(30), 8)])
    xy = 1000 * (xy + rng.normal(0, 0.24, xy.shape))
    turned = xy @ [[1, -1], [1, 1]] / np.sqrt(2) / [ratio, 1]
    t = cdist(turned, turned) / 2400
    root = np.linalg.cholesky((1 + t) * np.exp(-t) + 0.02 * np.eye(len(t)))
    return xy, Graph.build_knn(xy, 8).transform("r"), root


@pytest.mark.parametrize("kind", [aniso.ML_Lag, aniso.ML_Error])
def test_the_sandwich_is_near_the_dense_one(kind):
    noise = SD * np.random.default_rng(0).normal(size=N)
    y = (SPREAD @ X if kind is aniso.ML_Lag else X) + SPREAD @ noise
    model, textbook = kind(y, X, DW), kind(y, X, DW, robust=None)
    assert_allclose(model.betas, textbook.betas)
    x, k = model.x, model.x.shape[1]
    a = np.eye(N) - np.tensordot(model.spatial, TERMS, 1)
    g = np.array(TERMS) @ np.linalg.inv(a)
    linear = np.hstack([a @ x, np.zeros((N, 3))])
    if kind is aniso.ML_Lag:
        linear = np.hstack([x, (g @ x @ model.betas[:k, 0]).T])
    used = linear[:, linear.any(axis=0)]
    v = model.e_filtered[:, 0] ** 2 / (1 - np.diag(used @ np.linalg.pinv(used)))
    pairs = (g + g.transpose(0, 2, 1)) * (1 - np.eye(N)) * np.sqrt(np.outer(v, v))
    meat = (linear.T * v) @ linear
    meat[k:, k:] += np.einsum("iab,jab->ij", pairs, pairs) / 2
    bread = textbook.vm / model.sig2
    ratios = model.std_err / np.sqrt(np.diag(bread @ meat @ bread))
    assert_allclose(ratios, 1.03, atol=0.04)  # the dense one takes itself as exact
    assert (model.std_err[-3:] > 1.3 * textbook.std_err[-3:]).all()
    assert "robust (White)" in model.summary and "expected" in textbook.summary


def test_the_local_filter_of_a_car_is_the_symmetric_root():
    axes = aniso.AxisWeights(W.transform("b").transform("r"), CELLS)
    process = fit_of(aniso.ML_CAR(X, None, axes)).process
    r, root = np.array([0.99, 0.9]), np.sqrt(process.d)
    scaled = process.precision(r).toarray() / np.outer(root, root)
    expected = sqrtm(scaled) * root
    assert_allclose(process.local_filter(r, np.eye(N)), expected, atol=1e-4)


def test_the_sandwich_turns_with_the_map_and_ignores_the_order_of_units():
    rng = np.random.default_rng(1)
    y, order = SPREAD @ (X + SD * rng.normal(size=N)), rng.permutation(N)
    xy = CELLS.centroid.get_coordinates().to_numpy()[order] @ [[0.8, 0.6], [-0.6, 0.8]]
    other = aniso.FourierWeights(W.sparse[order][:, order], xy, EVEN)
    one, two = aniso.ML_Lag(y, X, DW), aniso.ML_Lag(y[order], X[order], other)
    assert one.isotropy_test("wald").statistic == pytest.approx(
        two.isotropy_test("wald").statistic, rel=1e-4
    )


def test_a_class_of_one_unit_keeps_its_standard_error():
    y = X + SPREAD @ np.random.default_rng(2).normal(size=N)
    x = np.column_stack([X, np.arange(N) == 150])
    robust, textbook = (aniso.ML_Lag(y, x, W, robust=r) for r in ("white", None))
    assert robust.std_err[2] == pytest.approx(textbook.std_err[2], rel=0.25)


def test_regimes_with_unequal_variances_are_not_biased():
    rng, found = np.random.default_rng(3), []
    half = np.where(CELLS.centroid.x < 0.5, "noisy", "quiet")
    dw = aniso.FourierWeights(W, CELLS, EVEN, regimes=half)
    for _ in range(25):
        y = SPREAD @ (np.where(half == "noisy", 3, 1) * rng.normal(size=N))
        fits = (aniso.ML_Error(y, None, dw, robust=r) for r in ("white", None))
        found.append([fit.spatial[["noisy_mean", "quiet_mean"]] for fit in fits])
    default, textbook = np.mean(found, axis=0)
    assert_allclose(default, 0.5, atol=0.07)
    assert textbook[1] < 0.25


@pytest.mark.parametrize("name", ["ML_Lag", "ML_SAC", "ML_SARMA", "ML_MESS", "GM_Lag"])
@pytest.mark.parametrize("w", [DW, W.transform("b")], ids=["directional", "binary"])
def test_the_origin_of_y_moves_only_the_level(name, w):
    y = SPREAD @ (X + np.random.default_rng(4).normal(size=N))
    one, two = (getattr(aniso, name)(y + shift, X, w=w) for shift in (0, 4.6))
    assert_allclose(one.spatial, two.spatial, atol=1e-5)
    assert_allclose(one.impacts(), two.impacts(), atol=1e-4)
    assert_allclose(two.y[:, 0], y + 4.6)
    for level in (
        lambda m: m.predy_e,
        lambda m: m.predict()["prediction"],
        lambda m: m.simulate(seed=0),
    ):
        assert_allclose(level(one) + 4.6, level(two), atol=1e-3)


def test_a_model_without_a_constant_keeps_its_origin():
    model = aniso.ML_Lag(SPREAD @ X + SD, X, DW, constant=False)
    assert not model.unit_free and len(model.betas) == 4


def test_on_transects_the_default_test_is_the_verdicts():
    rng = np.random.default_rng(5)
    xy, w, root = transects(rng)
    dw, y = aniso.FourierWeights(w, xy, EVEN), root @ rng.normal(size=len(xy))
    model = aniso.ML_Error(y, None, dw)
    assert model.isotropy_test("lr").p_value < 0.01 < model.isotropy_test().p_value
    data = gpd.GeoDataFrame({"y": y}, geometry=gpd.points_from_xy(*xy.T))
    p_value = model.isotropy_test().p_value
    assert p_value == pytest.approx(aniso.isotropy_verdict(data, "y ~ 1", w).p_value)
    assert model.finding.startswith("There is no clear evidence")
    search = aniso.compare_harmonics(y, None, w, xy, 2, model="error", replications=9)
    others = (
        aniso.isotropy_test(aniso.ML_Error(y, None, w), dw).p_value,
        aniso.GMM_Error(y, None, dw).isotropy_test().p_value,
        aniso.select_model(y, None, dw).isotropy.p_value,
        search["p_value"][2],
    )
    assert_allclose(others, p_value, rtol=0.2)


def test_on_transects_the_finding_names_the_true_axis():
    rng = np.random.default_rng(6)
    xy, w, root = transects(rng, ratio=3)
    y = root @ rng.normal(size=len(xy))
    finding = aniso.ML_Error(y, None, aniso.FourierWeights(w, xy, EVEN)).finding
    assert "is directional" in finding and "south-west to north-east" in finding


@pytest.mark.parametrize("lag", [False, True])
def test_an_endogenous_regressor_keeps_the_robust_test(lag):
    rng, found = np.random.default_rng(7), []
    skewed = np.linalg.inv(np.eye(N) - 0.5 * TERMS[0] - 0.7 * TERMS[1])
    for spread in SPREAD, skewed:
        for _ in range(30):
            q, e, v = rng.normal(size=(3, N))
            yend = q + 0.7 * e + v
            if lag:
                model = aniso.GM_Lag(spread @ (X + yend + e), X, yend, q, w=DW)
            else:
                model = aniso.GMM_Error(X + yend + spread @ e, X, DW, yend, q)
            found.append(model.isotropy_test().p_value < 0.05)
    assert model.isotropy_test().method == "robust"
    assert sum(found[:30]) <= 4 and sum(found[30:]) >= 24


def test_a_test_that_cannot_be_made_says_so():
    xy = 1000.0 * np.column_stack(np.divmod(np.arange(100), 10))
    dw = aniso.FourierWeights(lat2W(10, 10), xy, 1)
    model = aniso.ML_Error(np.random.default_rng(8).normal(size=100), None, dw)
    with pytest.warns(aniso.WeakIdentificationWarning, match="could not be made"):
        test = model.isotropy_test()
    assert np.isnan(test.p_value)
    assert "could not be made" in repr(test) and "could not be made" in model.finding
    with pytest.raises(ValueError, match="could not be made"):
        aniso.power(dw, [0.1, 0, 0], model="error", replications=5)


def test_unequal_variances_are_no_dependence():
    rng = np.random.default_rng(9)
    sd, found = np.where(CELLS.centroid.x < 0.15, 10.0, 1.0), []
    for _ in range(100):
        model = aniso.ML_Error(sd * rng.normal(size=N), None, W)
        found.append([model.dependence_test(m).p_value for m in ("robust", "lr")])
    robust, lr = np.mean(np.less(found, 0.05), axis=0)
    assert robust <= 0.09 and lr > 0.25
    assert aniso.ML_Error(SPREAD @ X, None, W).dependence_test().p_value < 1e-4


def test_common_shocks_are_no_dependence():
    rng = np.random.default_rng(10)
    x, e = rng.normal(size=(2, N, 10))
    u = SPREAD @ e + 3 * rng.normal(size=10)
    found = (
        aniso.ML_LagFE(SPREAD @ x + u, x, DW).rho,
        aniso.ML_ErrorFE(x + u, x, DW).lam,
        aniso.PanelDependence(u, DW, "error").pooled.spatial["mean"],
    )
    assert_allclose(found, 0.5, atol=0.06)


def test_pooled_errors_allow_for_deviations_that_persist():
    """Periods that repeat each other tell no more than one does."""
    y = SPREAD @ np.random.default_rng(11).normal(size=N)
    pooled = aniso.PanelDependence(np.outer(y, np.ones(9)), DW, "error", None).pooled
    assert_allclose(pooled.std_err, aniso.ML_Error(y, None, DW).std_err[1:], rtol=0.05)


def test_the_risk_of_a_panel_keeps_its_common_shock():
    rng = np.random.default_rng(12)
    shocks = 8 * rng.normal(size=60)
    deviations = 3 * SPREAD @ rng.normal(size=(N, 60)) + shocks
    panel = aniso.PanelDependence(100 + deviations, DW, "error", trend=0)
    future = 3 * SPREAD @ rng.normal(size=(N, 5000)) + rng.normal(0, shocks.std(), 5000)
    truth = np.quantile(np.maximum(-future - 10, 0).sum(axis=0), 0.95)
    for fit in panel, panel.pooled, panel.models[59]:
        risk = aniso.portfolio_risk(fit, 1.0, coverage=0.9, replications=4000, seed=0)
        assert risk["value_at_risk"]["directional"] == pytest.approx(truth, rel=0.35)
    exposure = pd.Series(np.arange(N) < 100, dtype=float)[::-1]
    spread = aniso.portfolio_risk(panel, exposure, replications=4000, seed=0)["std"]
    assert_allclose(spread, future[:100].sum(axis=0).std(), rtol=0.1)
    with pytest.raises(ValueError, match="Too few periods"):
        aniso.portfolio_risk(aniso.PanelDependence(deviations[:, :4], DW, "error"), 1.0)


def test_iowas_indemnity_is_near_that_of_its_history(shared_data, us_counties):
    corn = pd.read_csv(shared_data / "iowa_corn.csv", dtype={"fips": str})
    corn = corn[corn["year"].between(1960, 2007)]
    yields = corn.pivot(index="fips", columns="year", values="yield_bu_acre")
    iowa = us_counties.loc[yields.index]
    w = Graph.build_contiguity(iowa, rook=False)
    panel = aniso.PanelDependence(yields, aniso.AxisWeights(w, iowa))
    guarantee = 0.1 * (yields[2007] - panel.residuals[2007])
    history = (-panel.residuals).sub(guarantee, axis=0).clip(lower=0).sum()
    risk = aniso.portfolio_risk(panel, 1.0, coverage=0.9, seed=0)
    assert 1 / 1.5 < risk["value_at_risk"]["directional"] / history.quantile(0.95) < 1.5


def test_a_pooled_fit_to_smooth_fields_finds_no_direction():
    rng = np.random.default_rng(13)
    cells, w = aniso.simulators.voronoi_design(100, rng)
    xy = cells.centroid.get_coordinates()
    t = cdist(xy, xy) / 0.15
    root = np.linalg.cholesky((1 + t) * np.exp(-t) + 0.02 * np.eye(100))
    dw, found = aniso.FourierWeights(w, cells, EVEN), []
    for _ in range(8):
        fields = root @ rng.normal(size=(100, 30))
        pooled = aniso.PanelDependence(fields, dw, "error", 0).pooled
        found.append([pooled.isotropy_test(m).p_value < 0.05 for m in ("robust", "lr")])
    robust, lr = np.sum(found, axis=0)
    assert robust <= 1 and lr >= 3


def test_the_interval_of_the_total_impact_is_fiellers():
    """With a plain W the total is beta / (1 - rho), so each end has a t of 1.96."""
    cells, w = aniso.simulators.voronoi_design(80, seed=2)
    y = aniso.simulators.simulate(w, [0.7], cells["x"], seed=0)
    fit = aniso.ML_Lag(y, cells[["x"]], w)
    (beta, rho), row = fit.betas[1:, 0], fit.impacts().loc["x"]
    for end, side in (row.total_ci_lower, 1), (row.total_ci_upper, -1):
        spread = np.sqrt([1, end] @ fit.vm[1:, 1:] @ [1, end])
        assert (beta - end * (1 - rho)) / spread == pytest.approx(side * 1.959964)
    margin = row.direct_ci_upper - row.direct
    assert margin == pytest.approx(1.959964 * row.direct_std_err)


@pytest.mark.parametrize("periods", [None, 6])
def test_on_transects_the_choice_of_links_makes_no_direction(periods):
    """All adjoining points count alike, and the user takes the eight nearest."""
    rng = np.random.default_rng(3)
    xy, nearest, _ = transects(rng)
    dw, n = aniso.FourierWeights(nearest, xy, EVEN), len(xy)
    adjoining = Graph.build_triangulation(xy).transform("b").transform("r")
    spread, found = np.linalg.inv(np.eye(n) - 0.9 * adjoining.sparse.toarray()), []
    for _ in range(10):
        x, noise = rng.normal(size=(2, n, periods) if periods else (2, n))
        kind = aniso.ML_ErrorFE if periods else aniso.ML_Error
        model = kind(x + spread @ noise, x, dw)
        found.append([model.isotropy_test(m).p_value for m in ("robust", "lr")])
    default, textbook = np.less(found, 0.05).sum(axis=0)
    assert default <= 2 and textbook >= 4


def test_the_intervals_of_a_sac_cover_where_regressors_are_weak():
    rng, (cells, w) = np.random.default_rng(6), aniso.simulators.voronoi_design(100, 3)
    links, x, covered = w.sparse.toarray(), cells["x"].to_numpy(), []
    for _ in range(80):
        errors = np.linalg.solve(np.eye(100) - 0.2 * links, rng.normal(size=100))
        y = np.linalg.solve(np.eye(100) - 0.6 * links, 0.4 * x + errors)
        fits = aniso.ML_SAC(y, x, w), aniso.ML_SAC(y, x, w, robust=None)
        errors = [abs(fit.spatial - [0.6, 0.2]) / fit.std_err[-2:] for fit in fits]
        covered.append(np.less(errors, 1.96).mean(axis=1))
    default, textbook = np.mean(covered, axis=0)
    assert default > 0.9 and textbook < default - 0.05


@pytest.mark.parametrize("kind", [aniso.ML_SAC, aniso.ML_SARMA])
def test_strong_regressors_keep_the_textbooks_widths_for_a_lag_with_errors(kind):
    noise, x = np.random.default_rng(6).normal(size=N), CELLS["x"].to_numpy()
    y = SPREAD @ (3 * x + noise + 0.3 * TERMS[0] @ noise)
    default, textbook = kind(y, x, W), kind(y, x, W, robust=None)
    assert_allclose(default.std_err, textbook.std_err, rtol=0.1)


def test_without_regressors_a_sac_admits_that_its_coefficients_could_swap():
    rng = np.random.default_rng(7)
    errors = np.linalg.solve(np.eye(N) + 0.4 * TERMS[0], rng.normal(size=N))
    y = np.linalg.solve(np.eye(N) - 0.8 * TERMS[0], errors)
    default, textbook = aniso.ML_SAC(y, None, W), aniso.ML_SAC(y, None, W, robust=None)
    gap = abs(default.rho - default.lam)
    assert gap > 0.8 and textbook.std_err[-2:].min() < 0.1
    assert (1.96 * default.std_err[-2:] > 0.95 * gap).all()


@pytest.mark.parametrize("kind", [aniso.ML_LagFE, aniso.ML_ErrorFE])
def test_regimes_of_a_panel_with_unequal_variances_are_not_biased(kind):
    rng, east = np.random.default_rng(8), (CELLS.centroid.x > 0.5).to_numpy()
    dw = aniso.FourierWeights(W, CELLS, EVEN, regimes=east)
    x, noise = rng.normal(size=(2, N, 10))
    y = SPREAD @ (np.where(east, 3, 1)[:, None] * noise) + 2 * rng.normal(size=10)
    y += SPREAD @ x if kind is aniso.ML_LagFE else x
    default, textbook = kind(y, x, dw), kind(y, x, dw, cluster=None)
    means = default.spatial.index.str.contains("mean")
    assert_allclose(default.spatial[means], 0.5, atol=0.07)
    assert_allclose(default.isotropic.spatial, 0.5, atol=0.07)
    assert textbook.spatial[means].min() < 0.41
    assert default.logll == pytest.approx(textbook.logll)
    assert default.isotropy_test("score").p_value > 0.01


def test_a_high_level_of_y_does_not_hide_a_direction():
    cells, w = aniso.simulators.voronoi_design(150, seed=1)
    dw = aniso.FourierWeights(w.transform("b").transform("r"), cells, EVEN)
    for level in 10, 100:
        found = []
        for seed in range(12):
            x = cells["x"] + level
            y = aniso.simulators.simulate(dw, [0.3, 0.4, 0], x, seed=seed)
            found.append(aniso.ML_Lag(y, x, dw).isotropy_test().p_value < 0.05)
        assert np.mean(found) >= 0.6


def test_a_long_panel_does_not_take_the_error_of_its_model_for_a_direction():
    """On this map, the best fit of an autoregression to a smooth field has an axis."""
    world = cases.World(cases.polygons(np.random.default_rng(6)))
    dw = aniso.FourierWeights(world.links.matrix, world.shapes, ["cos2", "sin2"])
    rng, found = np.random.default_rng(0), []
    for _ in range(6):
        e = np.column_stack([cases.smooth_field(world, 0, rng) for _ in range(40)])
        fit = aniso.ML_ErrorFE(e + (x := rng.normal(size=e.shape)), x, dw)
        found.append([fit.isotropy_test(m).p_value < 0.05 for m in ("robust", "wald")])
    default, wald = np.sum(found, axis=0)
    assert default <= 1 and wald >= 4
