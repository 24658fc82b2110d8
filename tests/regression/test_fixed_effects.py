"""The panel models against spreg and dense algebra."""

from dataclasses import dataclass

import numpy as np
import pytest
import spreg
from libpysal.graph import Graph
from scipy import linalg, optimize, sparse, stats

import pysal_aniso as aniso
from dense import Dense, fourier_terms, parameters, slopes, triangulation
from problems import TEXTBOOK_PANEL

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.WeakIdentificationWarning")
MODELS = {"lag": aniso.ML_LagFE, "error": aniso.ML_ErrorFE}
both = pytest.mark.parametrize("model", MODELS)


@dataclass
class Case:
    model: str
    y: np.ndarray
    x: np.ndarray  # units x periods x 2
    w: sparse.csr_array
    dw: aniso.FourierWeights
    terms: np.ndarray

    @property
    def wide(self):
        return np.hstack([self.x[..., 0], self.x[..., 1]])

    def fit(self, w=None, y=None, **options):
        y, w = self.y if y is None else y, self.dw if w is None else w
        return MODELS[self.model](y, self.wide, w, **options)

    def projection(self, time_effects):
        n = len(self.y)
        z = np.column_stack([np.ones(n), self.terms.sum(axis=2).T])
        return np.eye(n) - time_effects * z @ np.linalg.pinv(z, 1e-10)

    def parts(self, values, m):
        """Innovations, what multiplies them in the scores, and each G."""
        y, x = (v - v.mean(axis=1, keepdims=True) for v in (self.y, self.x))
        a = np.eye(len(y)) - np.tensordot(values[2:], self.terms, 1)
        if self.model == "lag":
            source, e = y, a @ y - x @ values[:2]
        else:
            source = y - x @ values[:2]
            e, x = a @ source, np.tensordot(a, x, 1)
        columns = np.concatenate([x.transpose(2, 0, 1), self.terms @ source])
        return m @ e, m @ columns, self.terms @ np.linalg.inv(a)

    def scores(self, values, m):
        e, columns, g = self.parts(values, m)
        copies = e.shape[1] - 1
        sig2 = (e**2).sum() / (np.trace(m) * copies)
        traces = np.r_[0, 0, np.trace(m @ g, axis1=1, axis2=2)]
        return (columns * e).sum(axis=(1, 2)) / sig2 - copies * traces


def case(model, n=40, t=5, seed=0, standardised=True):
    rng = np.random.default_rng(seed)
    xy, links = triangulation(n, rng)
    w = links / (links.sum(axis=1, keepdims=True) if standardised else 7)
    names = ["mean", "sin1" if model == "lag" else "sin2", "cos2"]
    terms = fourier_terms(w, xy, names)
    inverse = np.linalg.inv(np.eye(n) - np.tensordot([0.4, 0.2, -0.2], terms, 1))
    x, noise = rng.normal(size=(n, t, 2)), rng.normal(size=(n, t))
    trend = x @ [2, -1] + 3 * x[:, :1, 0]
    y = inverse @ (trend + noise) if model == "lag" else trend + inverse @ noise
    w = sparse.csr_array(w)
    dw = aniso.FourierWeights(w, xy, names)
    return Case(model, y, x, w, dw, fourier_terms(w.toarray(), xy, dw.names))


@both
def test_plain_weights_give_spregs_results_with_one_period_less(model):
    own = case(model)
    names = {"name_y": [f"HR{at}" for at in range(70, 75)]}
    names["name_x"] = [f"{stem}{at}" for stem in ("RD", "PS") for at in range(70, 75)]
    w = Graph.from_sparse(own.w).to_W()
    ours = own.fit(w, **names, **TEXTBOOK_PANEL)
    theirs = getattr(spreg, type(ours).__name__)(own.y, own.wide, w, **names)
    shared = "betas y x u predy pr2 utu std_y mean_y n t k".split()
    shared += ["rho", "predy_e", "e_pred"] if model == "lag" else ["lam", "e_filtered"]
    for name in shared:
        assert np.allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5), name
    assert (ours.name_y, ours.name_x) == (theirs.name_y, theirs.name_x)
    assert ours.sig2 == pytest.approx(theirs.sig2.item() * 5 / 4)
    assert np.allclose(ours.vm, theirs.vm * 5 / 4, rtol=1e-4, atol=1e-10)


def transformed(own, terms, units):
    """The dense model of orthonormal contrasts between periods, and its data."""
    periods = linalg.helmert(own.y.shape[1])
    both_ways = np.kron(periods, units)
    y, x = both_ways @ own.y.T.ravel(), both_ways @ own.x.swapaxes(0, 1).reshape(-1, 2)
    large = [np.kron(np.eye(len(periods)), units @ w @ units.T) for w in terms]
    return Dense(own.model, x, np.array(large)), y


@both
@pytest.mark.parametrize("time_effects", [False, True])
def test_the_fit_is_the_peak_of_the_likelihood_of_contrasts(model, time_effects):
    own = case(model, n=25, t=4)
    if time_effects:  # Lee and Yu's transformation needs rows that sum to one
        fit = own.fit(own.w, cluster=None)
        dense, y = transformed(own, own.terms[:1], linalg.helmert(25))
    else:
        fit = own.fit(**TEXTBOOK_PANEL)
        dense, y = transformed(own, own.terms, np.eye(25))
    theta = parameters(fit)
    assert fit.logll == pytest.approx(dense.logll(theta, y))
    assert np.abs(slopes(lambda t: dense.logll(t, y), theta)).max() < 1e-4
    assert np.allclose(fit.vm, np.linalg.inv(dense.fisher(theta))[:-1, :-1], atol=1e-8)
    null = np.linalg.lstsq(dense.x, y, rcond=None)[1].item() / len(y)
    height = -len(y) / 2 * (np.log(2 * np.pi * null) + 1)
    lr = fit.dependence_test("lr").statistic
    assert lr == pytest.approx(2 * (fit.logll - height))


@both
@pytest.mark.parametrize("standardised", [True, False])
def test_time_effects_solve_the_unbiased_scores(model, standardised):
    own = case(model, n=20, t=12, standardised=standardised)
    fit, m = own.fit(), own.projection(True)
    root = optimize.fsolve(own.scores, [2, -1, 0.4, 0, 0], m)
    assert np.allclose(fit.params, root, atol=1e-6)
    assert np.allclose(fit.e_filtered[:, 0], own.parts(root, m)[0].T.ravel(), atol=1e-5)
    gain = 2 * (fit.logll - fit.isotropic.logll)
    assert fit.isotropy_test("lr").statistic == pytest.approx(gain)


def test_the_score_test_has_its_own_moments_wherever_the_fit_is():
    own = case("error", n=20, t=12)
    fit = aniso.ML_ErrorFE(own.y, None, own.dw, cluster=None)
    m, y = own.projection(True), own.y - own.y.mean(axis=1, keepdims=True)
    e, forms = m @ y, m @ own.terms @ m
    forms -= m * forms.trace(axis1=1, axis2=2)[:, None, None] / m.trace()
    swept, sig2 = m @ own.terms @ (y - e), (e**2).sum() / (11 * m.trace())
    score = (e * (forms @ e + swept)).sum(axis=(1, 2)) / sig2
    variance = 11 * np.einsum("iab,jab->ij", forms, forms + forms.swapaxes(1, 2))
    variance += np.einsum("iat,jat->ij", swept, swept) / sig2
    test = fit.dependence_test("score")
    assert test.statistic == pytest.approx(score @ np.linalg.solve(variance, score))


@both
def test_time_effects_have_no_bias_among_few_units(model):
    own = case(model, n=12, t=6000)
    fit = own.fit(cluster=None)
    truth = {"var_1": 2, "var_2": -1, "mean": 0.4, "cos2": -0.2}
    gaps = fit.params - [truth.get(name, 0.2) for name in fit.name_x]
    assert (np.abs(gaps) < 3.5 * fit.std_err).all() and fit.std_err.max() < 0.03
    # With so many periods, the sandwich measures the true variance.
    measured = own.fit(cluster="period").std_err
    assert np.allclose(fit.std_err, measured, rtol=0.08)


@both
def test_the_effects_absorb_origins_and_common_shocks(model):
    own, rng = case(model), np.random.default_rng(1)
    by_unit, by_period = 1e6 + rng.normal(size=(40, 1)), 50 * rng.normal(size=5)
    plain, moved = (own.fit(y=y, **TEXTBOOK_PANEL) for y in (own.y, own.y + by_unit))
    assert np.allclose(moved.betas, plain.betas, atol=1e-6)
    fit = own.fit()
    own.x += by_period[:, None]
    moved = own.fit(y=own.y + by_unit - by_period)
    assert np.allclose(moved.betas, fit.betas, atol=1e-6)
    assert np.allclose(moved.vm, fit.vm, atol=1e-8)


@both
@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize("cluster", ["unit", "period", "groups"])
def test_clustered_covariance_is_the_dense_sandwich(model, time_effects, cluster):
    own = case(model, n=30, t=12)
    codes = np.arange(30) % (11 if cluster == "groups" else 30)
    fit = own.fit(
        cluster=codes if cluster == "groups" else cluster, time_effects=time_effects
    )
    m, values = own.projection(time_effects), fit.params.to_numpy()
    e, columns, g = own.parts(values, m)
    traces = np.trace(m @ g, axis1=1, axis2=2)[:, None, None]
    forms = np.concatenate([0 * g[:2], m @ g @ m - m * traces / np.trace(m)])
    diagonal = np.einsum("jaa->ja", forms) / m.diagonal()
    pairs = np.einsum("jab,at,bt->jabt", forms - diagonal[:, None] * np.eye(30), e, e)
    linear = columns * e
    linear[2:] -= m @ g @ e * e
    if cluster == "period":
        whole, across = linear.sum(axis=1) + pairs.sum(axis=(1, 2)), np.zeros((5, 12))
        leverage, loss = (columns**2).sum(axis=1), 11 / 10
    else:
        members = np.eye(codes.max() + 1)[codes]
        blocks = members.T @ pairs.sum(axis=3) @ members
        inside = np.einsum("jgg->jg", blocks) * (cluster == "groups")
        whole = linear.sum(axis=2) @ members + inside
        across = blocks.sum(axis=1) + blocks.sum(axis=2) - 2 * inside
        leverage, loss = (columns**2).sum(axis=2) @ members, 30 / np.trace(m)
    leverage /= leverage.sum(axis=1, keepdims=True)
    whole, across = (
        (s - leverage * s.sum(axis=1, keepdims=True)) / (1 - leverage)
        for s in (whole, across)
    )
    bias = diagonal @ (e**2).sum(axis=1)
    meat = loss * (whole @ whole.T + across @ across.T / 2) + np.outer(bias, bias)
    slope = slopes(lambda v: own.scores(v, m), values)
    bread = np.linalg.inv(slope + slope.T) * 2 / fit.sig2
    assert np.allclose(fit.vm, bread @ meat @ bread, rtol=1e-4, atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time_effects", [False, True])
def test_persistent_errors_are_pointed_out(time_effects):
    own = case("lag", n=15, t=200)
    own.fit(time_effects=time_effects, cluster=None)
    walks = own.y.cumsum(axis=1)
    with pytest.warns(aniso.AnisoWarning, match="far from independent"):
        own.fit(own.w, walks, time_effects=time_effects, cluster=None)


@both
@pytest.mark.filterwarnings("ignore:The filtered residuals")
def test_clustering_by_unit_covers_under_serial_correlation(model):
    own, rng = case(model, n=60, t=12), np.random.default_rng(2)
    inverse, z = np.linalg.inv(np.eye(60) - 0.4 * own.terms[0]), []
    for _ in range(60):
        walks = rng.normal(size=(60, 12)).cumsum(axis=1) * rng.uniform(1, 3, (60, 1))
        fits = [
            MODELS[model](inverse @ walks, None, own.w, cluster=cluster)
            for cluster in ("unit", None)
        ]
        z.append([(fit.betas[0, 0] - 0.4) / fit.std_err[0] for fit in fits])
    clustered, plain = np.sqrt(np.mean(np.square(z), axis=0))
    assert 0.75 < clustered < 1.25 and plain > 1.6


def test_everything_rests_on_the_clusters():
    own, options = case("lag", t=12), {"cluster": "period", "time_effects": False}
    fit, plain = own.fit(**options), own.fit(**TEXTBOOK_PANEL)
    assert np.array_equal(fit.betas, plain.betas)
    test, odd = fit.isotropy_test("wald"), fit.params[-2:]
    assert test.statistic == pytest.approx(odd @ np.linalg.solve(fit.vm[-2:, -2:], odd))
    df = optimize.brentq(
        lambda df: 2 * stats.t.sf(abs(fit.z_stat[-1][0]), df) - fit.z_stat[-1][1], 2, 99
    )
    assert 9 < df < 11
    f = test.statistic * (df - 1) / (2 * df)
    assert test.p_value == pytest.approx(stats.f.sf(f, 2, df - 1))
    critical, table = stats.t.isf(0.025, df), fit.dependence()
    assert np.allclose(fit.conf_int()["ci_upper"] - fit.params, critical * fit.std_err)
    assert np.allclose(table["ci_upper"] - table["f"], critical * table["std_err"])
    assert fit.isotropic.information == "clustered by period"
    alone = own.fit(own.w, **options)
    assert np.allclose(fit.isotropic.vm, alone.vm)
    score = fit.isotropy_test().statistic
    assert f"Score = {score:.2f}" in fit.finding and "LR" not in fit.summary
    assert score == pytest.approx(test.statistic, rel=0.3)
    assert fit.isotropy_test("lr") == plain.isotropy_test("lr")
    with pytest.raises(ValueError, match="independent errors.*cluster=None"):
        fit.isotropy_test("bootstrap")


def test_other_clusters_than_the_units_use_the_score_test():
    xy, links = triangulation(160, rng := np.random.default_rng(0))
    dw = aniso.FourierWeights(sparse.csr_array(links / 7), xy, 1)
    y = rng.normal(size=(160, 4))
    fit = aniso.ML_ErrorFE(y, None, dw, cluster=np.arange(160) // 2)
    assert fit.weakly_identified and fit.symmetry_test().method == "score"


def test_durbin_terms_are_lags_within_each_period():
    own = case("lag")
    by_hand = np.hstack([own.wide, own.w @ own.wide])
    fit = own.fit(slx_lags=1)
    assert np.allclose(fit.betas, aniso.ML_LagFE(own.y, by_hand, own.dw).betas)
    inverse = np.linalg.inv(np.eye(40) - np.tensordot(fit.spatial, own.terms, 1))
    effect = inverse @ (fit.betas[0] * np.eye(40) + fit.betas[2] * own.terms[0])
    impacts = fit.impacts().loc["var_1", ["direct", "total"]]
    assert np.allclose(impacts, [effect.trace() / 40, effect.sum() / 40])


@both
def test_inherited_methods_are_right_or_refuse(model):
    own = case(model, t=3)
    fit = own.fit()
    inverse = np.linalg.inv(np.eye(40) - np.tensordot(fit.spatial, own.terms, 1))
    assert np.allclose(fit.shock(3), inverse[:, 3])
    covariance = inverse @ inverse.T
    scale = np.sqrt(covariance.diagonal())
    assert np.allclose(fit.correlation(), covariance / np.outer(scale, scale))
    draws = fit.simulate(400, seed=0)
    mean = own.y.T.ravel() - (fit.e_filtered.reshape(3, 40) @ inverse.T).ravel()
    assert draws.index.equals(fit.index)
    assert np.abs(draws.mean(axis=1) - mean).max() < 0.3
    assert draws.var(axis=1).mean() == pytest.approx(
        fit.sig2 * covariance.trace() / 40, rel=0.05
    )
    assert fit.plot().name == "polar" and fit.plot_shock(3).collections
    assert "unit and period" in fit.summary and "n = 120" in repr(fit)
    for method in fit.predict, fit.correlogram:
        with pytest.raises(NotImplementedError):
            method()
    with pytest.raises(TypeError, match="cross-section"):
        aniso.portfolio_risk(fit, np.ones(40))
    with pytest.raises(ValueError, match="panel fit"):
        aniso.isotropy_test(own.fit(own.w), own.dw)


@pytest.mark.parametrize("resample", ["parametric", "residuals"])
def test_the_bootstrap_agrees_with_chi_squared(resample):
    own = case("error", t=3, seed=4)
    fit = own.fit(time_effects=resample == "residuals", cluster=None)
    test = fit.isotropy_test("bootstrap", replications=49, resample=resample, seed=0)
    assert test.replications == 49 and 0.1 < fit.isotropy_test().p_value < 0.9
    assert test.p_value == pytest.approx(fit.isotropy_test().p_value, abs=0.2)
