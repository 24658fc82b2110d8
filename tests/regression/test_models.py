"""Every model against its dense density."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import full2W
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import pysal_aniso as aniso
from dense import MODELS, Dense, fourier_terms, parameters, slopes, triangulation
from problems import TEXTBOOK, problem
from pysal_aniso.sparse import probes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    p = problem(request.param, n=160)
    return p, p.default_dense, p.fit()


@pytest.fixture(scope="module", params=MODELS)
def textbook(request):
    p = problem(request.param, n=160)
    return p, p.fit(**TEXTBOOK)


def test_the_fit_maximises_the_density(case):
    p, dense, fit = case
    theta = parameters(fit)
    assert fit.converged and not fit.near_boundary
    assert fit.logll == pytest.approx(dense.logll(theta, p.y), abs=1e-8)
    assert_allclose(slopes(lambda t: dense.logll(t, p.y), theta), 0, atol=1e-4)
    assert fit.logll > p.dense.logll(p.truth, p.y)
    assert fit.aic == pytest.approx(2 * len(theta) - 2 * fit.logll)
    assert fit.schwarz == pytest.approx(len(theta) * np.log(160) - 2 * fit.logll)


def test_expected_information(textbook):
    p, fit = textbook
    expected = np.linalg.inv(p.dense.fisher(parameters(fit)))[:-1, :-1]
    assert_allclose(fit.vm, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_observed_information(model):
    p = problem(model, n=60, seed=2)
    fit = p.fit(information="observed", **TEXTBOOK)

    def gradient(theta):
        return slopes(lambda t: p.dense.logll(t, p.y), theta, 1e-4)

    expected = np.linalg.inv(-slopes(gradient, parameters(fit), 1e-4))[:-1, :-1]
    assert_allclose(fit.vm, expected, rtol=1e-3, atol=1e-6)


def test_isotropy_tests(textbook):
    p, fit = textbook
    plain = MODELS[p.model](p.y, p.x, p.w, **TEXTBOOK)
    assert_allclose(fit.isotropic.betas, plain.betas, atol=1e-7)
    assert_allclose(fit.isotropic.vm, plain.vm, atol=1e-7)
    null = np.insert(parameters(plain), 4, [0, 0])
    score = slopes(lambda t: p.dense.logll(t, p.y), null)
    expected = {
        "lr": 2 * (fit.logll - plain.logll),
        "wald": fit.betas[4:6, 0]
        @ np.linalg.solve(fit.vm[4:6, 4:6], fit.betas[4:6, 0]),
        "score": score @ np.linalg.solve(p.dense.fisher(null), score),
    }
    for method, statistic in expected.items():
        for test in fit.isotropy_test(method), aniso.isotropy_test(plain, p.dw, method):
            assert test.df == 2
            assert test.statistic == pytest.approx(statistic, rel=1e-4)
            assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2))


def test_no_dependence_is_tested_against_ols(case):
    p, dense, fit = case
    variance = np.linalg.lstsq(dense.x, p.y, rcond=None)[1][0] / 160
    null = -80 * (np.log(2 * np.pi * variance) + 1)
    if p.model == "car":  # its variances differ even without dependence
        root = np.sqrt(dense.d)
        variance = (
            np.linalg.lstsq(dense.x * root[:, None], p.y * root, rcond=None)[1][0] / 160
        )
        null = -80 * (np.log(2 * np.pi * variance) + 1) + np.log(root).sum()
    test = fit.dependence_test("lr")
    assert (test.statistic, test.df) == (
        pytest.approx(2 * (fit.logll - null)),
        len(fit.spatial),
    )


def test_predictions(case):
    p, dense, fit = case
    theta = parameters(fit)
    mean, covariance = dense.moments(theta)
    assert_allclose(fit.predy_e[:, 0], mean, atol=1e-9)
    trend = dense.origin + dense.x @ theta[: dense.k]
    assert_allclose(fit.predict("trend")["prediction"], trend)
    jacobian = slopes(lambda t: dense.moments(t)[0], theta)[:-1]
    errors = np.sqrt(np.diag(jacobian.T @ fit.vm @ jacobian))
    assert_allclose(fit.predict(), np.column_stack([mean, errors]), atol=1e-7)
    change = fit.predict(x=p.x + [1, 0])["prediction"] - mean
    assert change.mean() == pytest.approx(fit.impacts()["total"].iloc[0])

    hidden = np.arange(160) % 7 == 0
    gain = covariance[hidden][:, ~hidden] @ np.linalg.inv(
        covariance[~hidden][:, ~hidden]
    )
    left = covariance[hidden][:, hidden] - gain @ covariance[~hidden][:, hidden]
    found = fit.predict("conditional", unobserved=np.flatnonzero(hidden))
    assert_allclose(found["prediction"], mean[hidden] + gain @ (p.y - mean)[~hidden])
    moves = jacobian.T[hidden] - gain @ jacobian.T[~hidden]
    known = np.sqrt(np.diag(left))
    left *= (160 + len(fit.spatial)) / (160 - len(fit.betas))
    left += moves @ fit.vm @ moves.T
    wider = np.sqrt(np.diag(left))
    expected = np.where(wider > 1.04 * known, wider, known)
    assert_allclose(found["std_err"], expected, 1e-6)


def test_units_dropped_for_a_missing_y_are_predicted_on_the_whole_map():
    p = problem()
    hidden = np.isin(np.arange(90), [3, 40, 41])
    data = pd.DataFrame(
        {"y": np.where(hidden, np.nan, p.y), "a": p.x[:, 0], "b": p.x[:, 1]}
    )
    with pytest.warns(aniso.DroppedDataWarning):
        fit = aniso.ML_Lag.from_formula("y ~ a + b", data, p.dw, missing="drop")
    mean, covariance = p.default_dense.moments(parameters(fit))
    gain = covariance[hidden][:, ~hidden] @ np.linalg.inv(
        covariance[~hidden][:, ~hidden]
    )
    found = fit.predict("conditional")
    assert found.index.tolist() == [3, 40, 41]
    assert_allclose(found["prediction"], mean[hidden] + gain @ (p.y - mean)[~hidden])
    assert_allclose(fit.predict()["prediction"], mean)


def test_correlations_samples_and_shocks(case):
    p, dense, fit = case
    mean, covariance = dense.moments(parameters(fit))
    scale = np.sqrt(np.diag(covariance))
    expected = covariance / np.outer(scale, scale)
    assert_allclose(fit.correlation(), expected, atol=1e-10)
    assert_allclose(fit.correlation([9, 2]), expected[:, [9, 2]], atol=1e-10)
    draws = fit.simulate(3000, seed=1).to_numpy()
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws - mean[:, None])
    assert np.abs(white @ white.T / 3000 - np.eye(160)).max() < 5 / np.sqrt(3000) * 1.4
    assert_allclose(fit.simulate(2, seed=1), draws[:, :2])
    if p.model in ("lag", "mess"):
        assert_allclose(
            fit.shock(5), dense.operators(parameters(fit))[0][:, 5], atol=1e-12
        )


@pytest.mark.parametrize(
    "lags", [{}, {"slx_lags": 2}, {"slx_lags": 1, "slx_by_direction": True}]
)
@pytest.mark.parametrize("model", ["lag", "error", "sac", "mess"])
def test_impacts(model, lags):
    p = problem(model, seed=1)
    w = p.w.toarray()
    matrices = [
        np.eye(90),
        *(p.dense.terms if len(lags) == 2 else [w, w @ w] if lags else []),
    ]
    is_weak = model == "mess" and "slx_by_direction" in lags
    with pytest.warns(aniso.WeakIdentificationWarning) if is_weak else nullcontext():
        directional = p.fit(**lags)
    own = slice(1, 2 * len(matrices), 2)
    for fit, terms in (directional, p.dense.terms), (directional.isotropic, w[None]):
        dense = Dense(model, fit.x, terms, w[None])

        def averages(theta, dense=dense):
            effect = dense.operators(theta)[0] @ np.tensordot(theta[own], matrices, 1)
            direct, total = np.trace(effect) / 90, effect.sum() / 90
            return np.array([direct, total - direct, total])

        jacobian = slopes(averages, parameters(fit))[:-1]
        errors = np.sqrt(np.diag(jacobian.T @ fit.vm @ jacobian))
        assert_allclose(fit.x[:, own].T, np.array(matrices) @ p.x[:, 0], atol=1e-12)
        assert_allclose(
            fit.impacts().iloc[0, :6], [*averages(parameters(fit)), *errors], atol=1e-7
        )
        parts = fit.spillovers()["indirect"].groupby("regressor").sum()
        assert_allclose(parts, fit.impacts()["indirect"], atol=1e-12)


def test_a_spillover_is_credited_to_the_term_it_leaves_by():
    p = problem()
    fit = p.fit()
    k = p.default_dense.operators(parameters(fit))[0]
    paths = fit.params["var_1"] * fit.spatial["sin1"] * k @ p.dense.terms[1]
    expected = (paths.sum() - np.trace(paths)) / 90
    assert fit.spillovers().loc[("var_1", "sin1"), "indirect"] == pytest.approx(
        expected
    )


def test_risk(case):
    p, dense, fit = case
    exposure = p.xy[:, 0] + 0.5
    mean, covariance = dense.moments(parameters(fit))
    loss = stats.norm(0, np.sqrt(exposure @ covariance @ exposure))
    tail = loss.expect(lb=loss.isf(0.01), conditional=True)
    risk = aniso.portfolio_risk(fit, exposure, alpha=0.01)
    assert_allclose(
        risk.loc["directional"], [0, loss.std(), loss.isf(0.01), tail], rtol=1e-6
    )
    assert_allclose(
        risk.loc["isotropic"],
        aniso.portfolio_risk(fit.isotropic, exposure, alpha=0.01).iloc[0],
    )

    yields = dense.draw(parameters(fit), np.random.default_rng(0), 8000) - mean + 10
    paid = np.sort(np.maximum(9.5 - yields, 0) @ exposure)
    risk = aniso.portfolio_risk(
        fit, exposure, coverage=0.95, expected=10, replications=8000, seed=1
    )
    assert_allclose(
        risk.loc["directional"],
        [paid.mean(), paid.std(), paid[-400], paid[-400:].mean()],
        rtol=0.04,
    )


def test_results_pickle_and_display(case):
    fit = case[-1]
    fit.simulate(seed=0)
    again = pickle.loads(pickle.dumps(fit))
    assert again.summary == fit.summary
    assert " ".join(fit.summary.split()).endswith(fit.finding)
    assert_allclose(again.simulate(seed=0), fit.simulate(seed=0))
    assert (
        "<table" in fit._repr_html_() and "<table" in fit.isotropy_test()._repr_html_()
    )


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_the_truth(model):
    p = problem(model, n=200, seed=3)
    draws = p.dense.draw(
        p.truth, np.random.default_rng(1), 12 if model in ("mess", "sarma") else 40
    )
    truth = np.insert(p.truth[:-1], 3, np.zeros(p.default_dense.k - 3))
    z = np.array([(f.betas[:, 0] - truth) / f.std_err for f in map(p.fit, draws)])
    if model == "mess":  # centring y moves the constant and the row sums' slopes
        z = np.delete(z, [0, 3, 4], axis=1)
    assert 0.87 < (np.abs(z) < 1.96).mean() < 0.995
    assert np.abs(z.mean(axis=0)).max() < 0.3 + 3 / np.sqrt(len(z))


@pytest.mark.parametrize("model", ["sarma", "mess"])
def test_probed_traces_are_close_to_exact_ones(model, monkeypatch):
    p = problem(model, n=600)
    exact = p.fit()
    expected = exact.std_err, exact.impacts()
    monkeypatch.setattr(probes, "EXACT_UP_TO", 100)
    probed = problem(model, n=600).fit()
    assert not np.array_equal(probed.std_err, expected[0])
    assert_allclose(probed.std_err, expected[0], rtol=2e-4)
    assert_allclose(probed.impacts(), expected[1], rtol=2e-4)


@pytest.mark.parametrize("model", ["sac", "sarma"])
def test_directional_error_weights_in_another_order(model):
    p = problem(model, n=160, seed=4)
    labels = pd.Index([f"u{i}" for i in range(160)])
    order = np.random.default_rng(0).permutation(160)
    w = Graph.from_sparse(p.w, labels.tolist())
    shuffled = Graph.from_sparse(p.w[order][:, order], labels[order].tolist())
    w_error = aniso.FourierWeights(shuffled, pd.DataFrame(p.xy, labels), ["cos2"])
    dw = aniso.FourierWeights(w, p.xy, p.dw.names)
    fit = MODELS[model](p.y, p.x, dw, w_error=w_error, **TEXTBOOK)
    dense = Dense(
        model,
        p.dense.x,
        p.dense.terms,
        fourier_terms(p.w.toarray(), p.xy, w_error.names),
    )
    assert list(fit.spatial.index[3:]) == ["lambda_mean", "lambda_cos2"]
    assert fit.logll == pytest.approx(dense.logll(parameters(fit), p.y))
    assert_allclose(
        fit.vm, np.linalg.inv(dense.fisher(parameters(fit)))[:-1, :-1], atol=1e-7
    )
    assert fit.isotropy_test("lr").df == 3
    # The robust test takes each set of weights alone, and the two share the level.
    alone = MODELS[model](p.y, p.x, dw), MODELS[model](p.y, p.x, w, w_error=w_error)
    least = min(own.isotropy_test().p_value for own in alone)
    assert fit.isotropy_test().p_value == pytest.approx(2 * least)


@pytest.mark.parametrize("seed", range(6))
def test_weak_odd_harmonics_warn_and_the_highest_peak_is_found(seed):
    rng = np.random.default_rng(seed)
    xy, links = triangulation(70, rng)
    w = links / links.sum(axis=1, keepdims=True)
    y = np.linalg.solve(np.eye(70) - 0.5 * w, rng.normal(size=70))
    dw = aniso.FourierWeights(sparse.csr_array(w), xy, 1)
    with pytest.warns(aniso.WeakIdentificationWarning, match="AxisWeights"):
        fit = aniso.ML_Error(y, None, dw)
    terms = fourier_terms(w, xy, dw.names)

    def loss(r):
        a = np.eye(70) - np.tensordot(r, terms, 1)
        sign, logdet = np.linalg.slogdet(a)
        total = np.linalg.lstsq(a.sum(axis=1)[:, None], a @ y, rcond=None)[1][0]
        return 35 * (np.log(2 * np.pi * total / 70) + 1) - logdet if sign > 0 else 1e9

    starts = [(0.4, c, s) for c in (-0.7, 0, 0.7) for s in (-0.7, 0, 0.7)]
    best = min(optimize.minimize(loss, start, method="BFGS").fun for start in starts)
    assert fit.weakly_identified and fit.logll == pytest.approx(-best, abs=1e-5)


def test_car_refuses_what_cannot_be_symmetric():
    p = problem("car")
    directed = p.w.copy()
    directed.data = np.random.default_rng(0).random(directed.nnz)
    sectors = aniso.SectorWeights(p.w, p.xy)
    named = {name: sectors.sparse(name) for name in sectors.names}
    for w in directed, sectors, aniso.FourierWeights(p.w, p.xy, 2), named:
        with pytest.raises(ValueError, match="CAR model needs .*AxisWeights"):
            aniso.ML_CAR(p.y, p.x, w)


def test_car_takes_the_row_sums_that_a_w_remembers():
    rng = np.random.default_rng(0)
    original = np.triu(triangulation(60, rng)[1] * rng.uniform(1, 5, (60, 60)))
    original += original.T
    w, sums = full2W(original), original.sum(axis=1)
    w.transform = "r"
    dense = Dense("car", np.ones((60, 1)), (original / sums[:, None])[None], d=sums)
    y = dense.draw(np.array([1, 0.7, 2]), rng)
    fit = aniso.ML_CAR(y, None, w)
    assert fit.logll == pytest.approx(dense.logll(parameters(fit), y))
    assert aniso.ML_CAR(y, None, w.sparse).logll == pytest.approx(fit.logll)
