"""The fits to counts, against dense algebra, R's glm and importance sampling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import quad

import pysal_aniso as aniso
from pysal_aniso.regression.design.families import Poisson, Predictor
from pysal_aniso.regression.estimators.latent import optimiser
from pysal_aniso.regression.results.rates import rate_table
from pysal_aniso.regression.results.result import fit_of

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
GRID = np.argwhere(np.ones((10, 10)))[:, ::-1] * [1.0, -1.0]


def laplace(y, trend, covariance, trials=None):
    """The log-likelihood, the mode and the covariance of eta given y."""
    eta = np.log(y + 0.5) if trials is None else np.zeros(len(y))
    for _ in range(100):
        mean = np.exp(eta) if trials is None else trials * special.expit(eta)
        w = mean if trials is None else mean * (1 - mean / trials)
        total = covariance + np.diag(1 / w)
        a = np.linalg.solve(total, eta + (y - mean) / w - trend)
        eta, before = trend + covariance @ a, eta
        if np.abs(eta - before).max() < 1e-11:
            break
    logdet = np.linalg.slogdet(total)[1] + np.log(w).sum()
    logll = log_density(y, eta, trials).sum() - (a @ (eta - trend) + logdet) / 2
    return logll, eta, covariance - covariance @ np.linalg.solve(total, covariance)


def log_density(y, eta, trials):
    if trials is None:
        return stats.poisson.logpmf(y, np.exp(eta))
    return stats.binom.logpmf(y, trials, special.expit(eta))


def matern(xy, reach, sig2, nugget, ratio=1.0, axis=0.0):
    """Of smoothness 1.5."""
    turned = (xy @ [1, 1j]) * np.exp(-1j * np.radians(axis))
    gaps = turned[:, None] - turned
    t = 12**0.5 * np.hypot(gaps.real, ratio * gaps.imag) / reach
    return sig2 * (1 + t) * np.exp(-t) + nugget * np.eye(len(xy))


def sample(covariance, kind, seed):
    """y, x and the options of a fit."""
    rng, n = np.random.default_rng(seed), len(covariance)
    x = rng.normal(size=n)
    eta = 0.4 * x + np.linalg.cholesky(covariance) @ rng.normal(size=n)
    if kind == "poisson":
        offset = rng.normal(1.5, 1, n)
        return rng.poisson(np.exp(eta + offset)), x, {"family": kind, "offset": offset}
    trials = rng.integers(1, 40, n) if kind == "binomial" else np.ones(n, int)
    y = rng.binomial(trials, special.expit(eta))
    return y, x, {"family": "binomial", "trials": trials}


def assert_is_the_maximum(height, at, covariance, step=0.005):
    """By central differences, along directions that the covariance makes even."""
    moves = step * np.linalg.cholesky(covariance).T
    gradient = np.array([height(at + e) - height(at - e) for e in moves]) / (2 * step)
    assert np.abs(gradient).max() < 5e-3
    for i, j in zip(*np.triu_indices(len(at))):
        both, apart = moves[i] + moves[j], moves[i] - moves[j]
        bend = sum(height(at + s * both) - height(at + s * apart) for s in (1, -1))
        assert -bend / (4 * step**2) == pytest.approx(float(i == j), abs=0.03)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "yes/no", "shared places"])
def test_a_field_with_all_neighbours_is_the_dense_calculation(kind):
    xy = np.random.default_rng(1).uniform(0, 1000, (70, 2))
    if kind == "shared places":
        xy, kind = np.vstack([xy[:45], xy[:25]]), "poisson"
    if kind == "yes/no":  # which say little, so each place has several
        xy = xy[:50].repeat(3, axis=0)
    truth = matern(xy, 600, 4 if kind == "yes/no" else 1.5, 0.2, 2, 30)
    y, x, options = sample(truth, kind, seed=3 if kind == "poisson" else 0)
    model = aniso.ML_Matern(y, x, xy, smoothness=1.5, neighbours=69, **options)
    assert isinstance(model, aniso.ML_Matern) and model.converged and model.ratio > 1
    free = np.isfinite(model.std_err)
    assert free.sum() == (6 if kind == "yes/no" else 7)
    assert model.aic == pytest.approx(2 * free.sum() - 2 * model.logll)

    def dense(values):
        p = model.params.to_numpy().copy()
        p[free] = values
        trend = p[0] + p[1] * x + options.get("offset", 0)
        return laplace(y, trend, matern(xy, *p[2:]), options.get("trials"))

    at = model.params.to_numpy()[free]
    logll, eta, _ = dense(at)
    precision = 1e-7 if len(np.unique(xy, axis=0)) == len(xy) else 1e-4
    assert model.logll == pytest.approx(logll, abs=precision)
    assert_allclose(
        model._count_output().latent.point.mode.eta, eta, atol=10 * precision
    )
    assert_is_the_maximum(lambda p: dense(p)[0], at, model.vm[free][:, free])


def grid_car(transform):
    w = lat2W(10, 10)
    links = w.full()[0]
    w.transform = transform
    d = links.sum(axis=1) if transform == "r" else np.ones(100)
    along = GRID[:, 1, None] == GRID[:, 1]

    def covariance(east, north, sig2, nugget):
        precision = np.diag(d) - links * np.where(along, east, north)
        return sig2 * np.linalg.inv(precision) + nugget * np.eye(100)

    return aniso.AxisWeights(w, GRID), covariance


@pytest.mark.parametrize(
    ("kind", "transform", "truth", "seed"),  # of samples whose fit is on no limit
    [
        ("poisson", "r", (1.35, 0.1, 2, 0.3), 6),
        ("binomial", "b", (0.42, 0.06, 0.7, 0.3), 7),
    ],
)
def test_a_car_is_the_dense_calculation(kind, transform, truth, seed):
    terms, covariance = grid_car(transform)
    y, x, options = sample(covariance(*truth), kind, seed)
    model = aniso.ML_CAR(y, x, terms, **options)
    assert isinstance(model, aniso.ML_CAR) and model.converged
    assert model.nugget > 0 and not fit_of(model).estimator.fit.penalised

    def dense(p):
        trend = p[0] + p[1] * x + options.get("offset", 0)
        return laplace(y, trend, covariance(*p[2:]), options.get("trials"))

    at = np.append(model.params, [model.sig2, model.nugget])
    logll, eta, _ = dense(at)
    assert model.logll == pytest.approx(logll, abs=1e-7)
    assert model.aic == pytest.approx(12 - 2 * logll)
    assert_allclose(fit_of(model).estimator.fit.point.mode.eta, eta, atol=1e-6)
    whole = model._fit.estimator.full_covariance
    assert_allclose(np.sqrt(np.diag(whole))[:4], model.std_err)
    assert_is_the_maximum(lambda p: dense(p)[0], at, whole)

    nested = model.isotropic
    at = np.append(nested.params, [nested.lam, nested.sig2, nested.nugget])
    assert nested.logll == pytest.approx(dense(at)[0], abs=1e-7)
    ratio = model.isotropy_test("lr").statistic
    assert ratio == pytest.approx(2 * (model.logll - nested.logll))
    assert ratio > 3
    # A restriction that the estimate meets costs nothing; one an error away costs 1.
    value, error = model.params.iloc[3], model.std_err[3]
    met, near = (model.test(f"S-N = {v}", "lr") for v in (value, value - error / 20))
    assert met.statistic < 1e-5
    assert near.statistic == pytest.approx(1 / 400, rel=0.1)


# From R: glm(y ~ x + offset(log(size)), poisson), glm(cbind(y, size - y) ~ x, binomial)
GLM = {
    "poisson": ([-1.33575713, 0.49500754], [0.03019174, 0.04202398], -213.680408),
    "binomial": ([-1.00068754, 0.69494360], [0.03506857, 0.05014849], -196.848854),
}


@pytest.mark.parametrize("family", GLM)
@pytest.mark.parametrize("kind", ["ML_CAR", "ML_Matern"])
def test_without_a_field_it_is_an_ordinary_glm(kind, family):
    x, size = np.sin(np.arange(100) ** 2), 20 + np.arange(100) * 37 % 50
    y = np.round(size * special.expit(0.7 * x - 1))
    options = {"offset": np.log(size)} if family == "poisson" else {"trials": size}
    where = grid_car("r")[0] if kind == "ML_CAR" else GRID
    with pytest.warns(aniso.WeakIdentificationWarning, match="cannot be told from"):
        model = getattr(aniso, kind)(y, x, where, family=family, **options)
    beta, errors, logll = GLM[family]
    assert_allclose(model.params.iloc[:2], beta, atol=1e-5)
    assert_allclose(model.std_err[:2], errors, rtol=1e-3)
    assert model.logll == pytest.approx(logll, abs=1e-3)
    assert model.converged and model.isotropy_test("lr").p_value == 1
    assert "no clear evidence" in model.finding
    assert f"{np.exp(model.params.iloc[1]):.5f}" in model.summary


@pytest.mark.parametrize("kind", ["poisson", "binomial"])
def test_rates_and_predictions_are_the_exact_posterior_nearly(kind):
    rng = np.random.default_rng(2)
    xy = rng.uniform(0, 1000, (46, 2))
    y, x, options = sample(matern(xy, 600, 1, 0.1), kind, seed=5)
    old, new = slice(40), slice(40, None)
    offset = options.get("offset", np.zeros(46))
    trials = options["trials"][old] if kind == "binomial" else None
    model = aniso.ML_Matern(
        y[old],
        x[old],
        xy[old],
        family=kind,
        offset=offset[old],
        trials=trials,
        anisotropic=False,
        smoothness=1.5,
        neighbours=39,
    )
    # A vague prior for beta, and importance sampling from Laplace's Gaussian.
    design = np.column_stack([np.ones(46), x])
    prior = matern(xy, *model.params.iloc[2:]) + 1e3 * design @ design.T
    _, mode, spread = laplace(y[old], offset[old], prior[old, old], trials)
    proposal = stats.multivariate_normal(mode, 1.1 * spread, seed=rng)
    eta = proposal.rvs(30_000)
    heights = log_density(y[old], eta, trials).sum(axis=1) - proposal.logpdf(eta)
    heights += stats.multivariate_normal(offset[old], prior[old, old]).logpdf(eta)
    weights = special.softmax(heights)
    kriging = np.linalg.solve(prior[old, old], prior[old, new])
    left = np.sqrt(np.diag(prior[new, new] - prior[new, old] @ kriging))
    beyond = (eta - offset[old]) @ kriging + left * rng.normal(size=(len(eta), 6))
    link = np.exp if kind == "poisson" else special.expit

    table = model.rates(alpha=0.2)
    predicted = model.predict(xy[new], x[new], offset=offset[new])
    for found, draws, level in (
        (table, link(eta - offset[old]), 0.8),
        (predicted, link(beyond + offset[new]), 0.95),
    ):
        mean = weights @ draws
        error = np.sqrt(weights @ (draws - mean) ** 2)
        assert np.abs((found.iloc[:, 0] - mean) / error).max() < 0.12
        assert_allclose(found["std_err"], error, rtol=0.2)
        inside = (draws > found["ci_lower"].values) & (draws < found["ci_upper"].values)
        assert_allclose(weights @ inside, level, atol=0.035)
    exposure = np.exp(offset[old]) if trials is None else trials
    above = link(eta - offset[old]) > y[old].sum() / exposure.sum()
    assert_allclose(table["exceedance"], weights @ above, atol=0.05)
    assert_allclose(table["raw"], y[old] / exposure)


def test_a_car_predicts_and_simulates_counts():
    terms, covariance = grid_car("r")
    y, x, options = sample(covariance(1.4, 0.3, 0.6, 0.05), "poisson", seed=2)
    gone = np.isin(np.arange(100), [0, 44, 45])
    given = np.where(gone, np.nan, y)
    model = aniso.ML_CAR(given, x, terms, missing="drop", **options)
    prior = covariance(*model.spatial, model.sig2, model.nugget)
    trend = model.params.iloc[0] + model.params.iloc[1] * x + options["offset"]
    assert_allclose(model.predict("trend")["prediction"], np.exp(trend))
    expected = np.exp(trend + np.diag(prior) / 2)
    assert_allclose(model.predict()["prediction"], expected)

    design = np.column_stack([np.ones(100), x])
    prior += 1e3 * design @ design.T
    known = prior[~gone][:, ~gone]
    _, eta, spread = laplace(y[~gone], trend[~gone], known)
    kriging = np.linalg.solve(known, prior[~gone][:, gone])
    variance = np.diag(prior[gone][:, gone] - kriging.T @ (known - spread) @ kriging)
    found = model.predict("conditional")
    assert found.index.tolist() == [0, 44, 45]
    low, high = np.log(found[["ci_lower", "ci_upper"]].to_numpy().T)
    assert_allclose(((high - low) / (2 * 1.959964)) ** 2, variance, rtol=0.02)
    mode = trend[gone] + (eta - trend[~gone]) @ kriging
    assert_allclose((high + low) / 2, mode, atol=0.08)

    draws = model.simulate(4000, seed=0)
    assert draws.shape == (97, 4000) and draws.dtypes.iloc[0].kind == "i"
    errors = draws.std(axis=1) / 4000**0.5
    assert np.abs((draws.mean(axis=1) - model.predy[:, 0]) / errors).max() < 4


@pytest.mark.parametrize("kind", ["ML_CAR", "ML_Matern"])
def test_the_order_of_rows_and_the_unit_of_exposure_do_not_matter(kind, counties, axes):
    def fit(data, unit):
        where, options = (
            (axes, {}) if kind == "ML_CAR" else (counties, {"smoothness": 1})
        )
        formula = f"SID74 ~ offset(log(BIR74 / {unit}))"
        model = getattr(aniso, kind)
        return model.from_formula(formula, data, where, family="poisson", **options)

    shuffled = counties.sample(frac=1, random_state=0)
    plain, other = fit(counties, 1), pickle.loads(pickle.dumps(fit(shuffled, 1000)))
    assert plain.converged and other.logll == pytest.approx(plain.logll, abs=1e-3)
    rates = other.rates()
    assert rates.index.equals(shuffled.index)
    scaled = plain.rates().loc[shuffled.index] * [1000, 1000, 1000, 1000, 1, 1000]
    pd.testing.assert_frame_equal(rates, scaled, rtol=0.01, atol=1e-3)
    # Smoothing moves cases between counties, and keeps their number.
    assert rates["rate"] @ shuffled["BIR74"] / 1000 == pytest.approx(667, rel=0.01)
    drawn = other.plot(kind="rates").collections[0].get_array()
    assert_allclose(drawn, rates["rate"])


def test_a_likelihood_without_a_maximum_is_penalised(counties, axes):
    formula = "SID74 ~ offset(log(BIR74))"
    model = aniso.ML_CAR.from_formula(formula, counties, axes, family="poisson")
    assert model.converged and model.sig2 > 0.1 and "penalty" in model.summary
    assert model.logll > model.isotropic.logll
    test = model.isotropy_test("bootstrap", replications=4, seed=0)
    assert test.replications == 4
    assert test.statistic == model.isotropy_test("lr").statistic


def test_a_ratio_of_three_is_found_with_its_axis():
    xy = np.random.default_rng(0).uniform(0, 1000, (300, 2))
    y, x, options = sample(matern(xy, 400, 0.8, 0.02, 3, 120), "poisson", seed=0)
    model = aniso.ML_Matern(y, x, xy, smoothness=1.5, neighbours=10, **options)
    for method in "robust", "lr", "wald":
        assert model.isotropy_test(method).p_value < 0.01
    limits = model.conf_int()
    for name, truth, widest in ("ratio", 3, 5), ("axis", 120, 30), ("var_1", 0.4, 0.2):
        low, high = limits.loc[name]
        assert low < truth < high < low + widest


@pytest.mark.parametrize("kind", ["ML_CAR", "ML_Matern"])
def test_a_fit_that_does_not_converge_says_so(kind, counties, axes, monkeypatch):
    monkeypatch.setattr(optimiser, "_STEPS", 1)
    where, formula = axes if kind == "ML_CAR" else None, "SID74 ~ offset(log(BIR74))"
    with pytest.warns(aniso.ConvergenceWarning, match="did not converge"):
        model = getattr(aniso, kind).from_formula(
            formula, counties, where, family="poisson"
        )
    assert not model.converged and "did not converge" in model.finding


def test_a_rate_that_the_field_leaves_open_is_bounded_by_its_own_count():
    """The lognormal mean of this unit is in the millions."""
    counts = Poisson(np.array([0.0, 9]), np.log([0.05, 9]), np.ones(2))
    wide = Predictor(np.array([-2.0, 2]), np.array([36.0, 0.1]))
    found = rate_table(counts, wide, lambda: wide, 0.05).iloc[0]

    def moment(power):
        def density(eta):
            rate = np.exp(eta) / 0.05
            return rate**power * np.exp(-np.exp(eta) - (eta + 2) ** 2 / 72)

        return quad(density, -50, 10, points=[0])[0]

    assert found["rate"] == pytest.approx(moment(1) / moment(0), rel=1e-3)
    assert found["ci_lower"] < found["rate"] < found["ci_upper"] < 30


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("trials", [1, 2])
def test_a_rare_outcome_does_not_send_the_variance_to_infinity(trials):
    """Unchecked, the fits end at a variance of 1,000 and a constant of -12."""
    cells, w = aniso.simulators.voronoi_design(400, seed=1)
    options = {"family": "binomial", "trials": trials}
    held = []
    for seed in range(3):
        y = np.random.default_rng(seed).binomial(trials, 0.06 / trials, 400)
        car = aniso.ML_CAR(y, None, w, **options)
        field = aniso.ML_Matern(y, None, cells, smoothness=0.5, **options)
        for model in car, field:
            plain = np.log(y.mean() / (trials - y.mean()))
            assert model.converged and abs(model.params["CONSTANT"] - plain) < 0.8
            assert "no clear evidence" in model.finding
            held.append("One outcome is rare" in model.summary)
    assert any(held)


def test_a_ratio_is_not_bounded_by_a_lesser_peak_of_its_profile(counties):
    """From the estimate, the climb at a ratio of 100 ends over 1 below the best."""
    formula = "SID74 ~ offset(log(BIR74))"
    verdict = aniso.isotropy_verdict(counties, formula, family="poisson")
    assert verdict.ratio_interval[1] == np.inf
