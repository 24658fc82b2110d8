"""What ML_Matern does with no options: REML, the sandwich and the robust test."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from fields import covariance, draw, grid, in_utm, shared, uniform
from pysal_aniso.regression.estimators.field import estimator, slopes
from pysal_aniso.regression.models.fields import robust_test
from pysal_aniso.regression.models.matern import field_of

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


def restricted_logll(y, x, matrix):
    """The density of the contrasts that are free of beta."""
    free = linalg.null_space(x.T)
    root = np.linalg.cholesky(free.T @ matrix @ free)
    white = linalg.solve_triangular(root, free.T @ y, lower=True)
    return -white @ white / 2 - np.log(np.diag(root)).sum()


def sample(repeats=0, k=5):
    xy = np.vstack([uniform(66), uniform(66)[:repeats]])
    x = np.random.default_rng(0).normal(size=(len(xy), k))
    return x[:, 0] + draw(xy, nu=1.5, reach=0.6, ratio=2.5, nugget=0.2), x, xy


@pytest.mark.parametrize("repeats", [0, 15])
def test_reml_is_that_of_dense_algebra(repeats):
    y, x, xy = sample(repeats)
    options = {"smoothness": 1.5, "neighbours": 65}
    fit = aniso.ML_Matern(y, x, xy, robust=None, **options)
    ml, x = aniso.ML_Matern(y, x, xy, reml=False, **options), fit.x

    def loss(logs):
        reach, sig2, nugget, ratio, axis = np.exp(logs)
        field = sig2 * shared(xy, xy, 1.5, reach, ratio, axis)
        return -restricted_logll(y, x, field + nugget * np.eye(len(y)))

    best = optimize.minimize(loss, np.log(fit.params[6:]) + 0.1)
    assert_allclose(fit.params[6:], np.exp(best.x), 2e-3)
    weighted = np.linalg.solve(covariance(fit, xy), x)
    unsure = np.linalg.inv(x.T @ weighted)
    beta, df = unsure @ weighted.T @ y, len(y) - 6
    assert_allclose(fit.vm[:6, :6], unsure, 1e-6)
    limits = stats.t(df, beta, np.diag(unsure) ** 0.5).interval(0.95)
    assert_allclose(fit.conf_int()[:6].T, limits, 1e-6)
    f = beta[2:4] @ np.linalg.solve(unsure[2:4, 2:4], beta[2:4]) / 2
    assert fit.test("var_2 = 0, var_3 = 0").p_value == pytest.approx(
        stats.f.sf(f, 2, df)
    )
    assert (fit.logll, fit.aic) == (ml.logll, ml.aic)
    assert fit.isotropy_test("lr") == ml.isotropy_test("lr")


@pytest.mark.parametrize("repeats", [0, 15])
def test_the_sandwich_is_the_models_covariance_on_average(repeats, monkeypatch):
    """At known parameters, over draws whose outer products average to the identity."""
    y, x, xy = sample(repeats)
    fit = aniso.ML_Matern(y, x, xy, smoothness=1.5, neighbours=65, robust=None)
    own, total = field_of(fit).fit, 0
    monkeypatch.setattr(slopes, "_theta_covariance", lambda fit: np.zeros((5, 5)))
    for column in np.linalg.cholesky(covariance(fit, xy)).T:
        likelihood = type(own.likelihood)(own.likelihood.conditioning, column, fit.x)
        point = likelihood(own.point.theta, 1.5)
        known = type(own)(likelihood, point, True, False)
        total += slopes.SlopeSandwich(known, column, fit.x).matrix
    assert_allclose(total, fit.vm[:6, :6], atol=1e-9)


def test_many_treatments_do_not_make_false_effects():
    xy, rng, found = grid(12, 10), np.random.default_rng(0), []
    for y in draw(xy, ratio=1, nugget=0.3, size=(8,)):
        x = np.eye(40)[np.concatenate([rng.permutation(40) for _ in range(3)]), 1:]
        fits = (aniso.ML_Matern(y, x, xy, reml=reml) for reml in (True, False))
        found.append([(fit.output["prob"][1:40] < 0.05).mean() for fit in fits])
    default, textbook = np.mean(found, axis=0)
    assert default < textbook / 2


def test_the_sandwich_widens_only_where_a_region_is_noisier():
    xy, rng = uniform(400), np.random.default_rng(0)
    errors, x = draw(xy, ratio=1, reach=0.3, nugget=0.3), rng.normal(size=400)
    for spread, low, high in (1, 0.85, 1.15), (4, 1.2, 2):
        sd = np.where(xy[:, 0] < 0.25, spread, 1)
        default, plain = (
            aniso.ML_Matern(sd * errors, x * sd**0.5, xy, **options).std_err[1]
            for options in ({}, {"robust": None})
        )
        assert low < default / plain < high


def test_a_noisy_regions_dummy_has_the_error_that_its_estimates_show():
    xy = uniform(200)
    is_noisy, found = xy[:, 0] < 0.25, []
    for errors in draw(xy, ratio=1, reach=0.3, nugget=0.2, size=(30,)):
        fit = aniso.ML_Matern((1 + 3 * is_noisy) * errors, is_noisy * 1.0, xy)
        found.append(fit.betas[1, 0] / fit.std_err[1])
    assert 0.6 < np.sqrt(np.mean(np.square(found))) < 1.4


def test_the_interval_of_the_range_spans_the_smoothnesses_that_fit():
    xy = uniform(100)
    y = draw(xy, seed=3, ratio=1, reach=0.5)
    low, high = aniso.ML_Matern(y, None, xy).conf_int().loc["range"]
    fits = [aniso.ML_Matern(y, None, xy, smoothness=s) for s in (0.5, 1, 1.5, 2.5)]
    heights = np.array([restricted_logll(y, f.x, covariance(f, xy)) for f in fits])
    spans = np.array([f.conf_int().loc["range"] for f in fits])
    spans = spans[heights > heights.max() - 1.92]
    assert len(spans) > 1 and low < 1.15 * spans.min() and high > 0.9 * spans.max()


def test_a_range_beyond_the_map_has_no_upper_limit():
    xy = uniform(100)
    fit = aniso.ML_Matern(xy @ [9, 9] + draw(xy, ratio=1), None, xy, smoothness=0.5)
    low, high = fit.conf_int().loc["range"]
    assert 0 <= low < fit.range and high == np.inf and np.isfinite(fit.std_err[-1])
    assert "longer than this map can show" in fit.isotropic.finding


def test_restrictions_agree_with_the_table_and_leave_the_field_alone():
    fit = aniso.ML_Matern(*sample(), smoothness=1.5)
    assert fit.test("var_2 = 0").p_value == pytest.approx(fit.output["prob"][2])
    edge = fit.conf_int().loc["var_1", "ci_upper"]
    assert fit.test(f"var_1 = {edge}").p_value == pytest.approx(0.05)
    with pytest.raises(ValueError, match="isotropy_test"):
        fit.test("ratio = 1")
    with pytest.raises(ValueError, match="robust must be"):
        aniso.ML_Matern(*sample(), robust="hac")


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("repeats", [0, 30])
def test_the_default_test_is_the_verdicts_and_is_made_once(
    family, repeats, monkeypatch
):
    xy, rng = uniform(100)[np.arange(100 + repeats) % 100], np.random.default_rng(0)
    data = in_utm(xy, x=rng.normal(size=len(xy)), y=draw(xy, ratio=1.5))
    if family == "poisson":
        data["y"] = rng.poisson(np.exp(2 + 0.6 * data["y"]))
    calls, weigh = [], robust_test.weigh
    monkeypatch.setattr(robust_test, "weigh", lambda *a: calls.append(1) or weigh(*a))
    fit = aniso.ML_Matern.from_formula("y ~ x", data, family=family, smoothness=0.5)
    assert type(fit) is aniso.ML_Matern and not calls
    test = fit.isotropy_test()
    verdict = aniso.isotropy_verdict(data, "y ~ x", family=family)
    assert test.p_value == pytest.approx(
        verdict.tests["p_value"]["beyond spacing"], abs=0.01
    )
    assert f"robust test, p = {test.p_value:.2g}" in fit.finding
    assert fit.summary.count("Isotropy (") == 1 and "Standard errors" in fit.summary
    assert pickle.loads(pickle.dumps(fit)).isotropic.isotropy_test() == test
    assert len(calls) == 1


def test_a_test_that_cannot_be_made_says_so():
    xy = uniform(11).repeat(3, axis=0)
    fit = aniso.ML_Matern(pd.Series(draw(xy, reach=2)), None, xy)
    with pytest.warns(aniso.WeakIdentificationWarning, match="needs 20 places"):
        assert np.isnan(fit.isotropy_test().p_value)
    assert "could not be tested" in fit.finding and "no clear" not in fit.summary


@pytest.mark.parametrize("repeats", [0, 900])
def test_a_pilot_on_some_places_leads_to_the_same_fit(repeats, monkeypatch):
    rng, side = np.random.default_rng(0), 60
    rows = np.r_[: side**2, :repeats]
    xy = np.argwhere(np.ones((side, side)))[rows]
    surface = gaussian_filter(rng.normal(size=(side, side)), (3, 2)).ravel()[rows]
    x = np.column_stack([rng.normal(size=len(rows)), rows == 77])  # and a rare class
    y = x[:, 0] + surface / surface.std() + rng.normal(0, 0.4, len(rows))
    full = aniso.ML_Matern(y, x, xy)
    monkeypatch.setattr(estimator, "PILOT_PLACES", 800)
    quick = aniso.ML_Matern(y, x, xy)
    assert quick._field.estimator._pilot.likelihood.thinning == 4
    assert quick.smoothness == full.smoothness
    assert quick.logll == pytest.approx(full.logll, abs=1e-3)
    assert ((quick.params - full.params).abs() / full.std_err).max() < 0.02


@pytest.mark.parametrize("seed", [17, 24])
def test_the_ellipse_allows_for_a_fit_that_bends_to_a_few_peaks(seed):
    """The scores alone gave these lognormal fields intervals that missed the truth."""
    xy = np.random.default_rng(0).random((200, 2))
    correlation = np.exp(-cdist(xy * [1, 2], xy * [1, 2]) / 0.2)
    root = np.linalg.cholesky(correlation + 0.1 * np.eye(200))
    y = np.exp(root @ np.random.default_rng(seed).normal(size=200))
    limits = aniso.ML_Matern(y, None, xy).conf_int()
    (first, last), (low, high) = limits.loc[["axis", "ratio"]].to_numpy()
    assert -first % 180 <= last - first and low <= 2 <= high
