"""The moment models by direction, against dense algebra and known truths."""

import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from dense import fourier_terms, triangulation
from pysal_aniso.regression.processes.reach import NEAR, reach
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.directional import as_terms

EVEN, R = ["mean", "cos2", "sin2"], np.array([0.4, 0.3, -0.1])


@cache
def problem(n=220):
    """Directed links, unequal variances, and a regressor that shares the errors."""
    rng = np.random.default_rng(3)
    xy, links = triangulation(n, rng)
    links[rng.random((n, n)) < 0.1] = 0
    w = links / links.sum(axis=1, keepdims=True)
    terms = fourier_terms(w, xy, EVEN)
    k = inv(np.eye(n) - np.tensordot(R, terms, 1))
    x, q = rng.normal(size=(2, n, 2))
    e = rng.normal(size=n) * (0.5 + xy[:, 0])
    yend = 3 * q.sum(axis=1) + e + rng.normal(size=n)
    trend = 1 + x @ [4, -4] + yend / 2
    dw = aniso.FourierWeights(sparse.csr_array(w), xy, EVEN)
    ys = {"lag": k @ (trend + e), "error": trend + k @ e}
    return SimpleNamespace(
        n=n, xy=xy, w=w, terms=terms, dw=dw, x=x, q=q, yend=yend, **ys
    )


def columns(*parts):
    return np.column_stack(parts)


def influence(z, h):
    fitted = h @ np.linalg.lstsq(h, z, rcond=None)[0]
    return fitted @ inv(fitted.T @ fitted)


def lag_matrices(p, y):
    own = columns(p.x, p.q, np.ones(p.n))
    lags = [term @ v for v in (own, p.w @ own) for term in p.terms]
    return columns(np.ones(p.n), p.x, p.yend, (p.terms @ y).T), columns(own, *lags)


@pytest.mark.parametrize("robust", [None, "white", "hc3", "hac", "unadjusted"])
def test_lag_against_dense_algebra(robust):
    p = problem()
    kernel = np.maximum(1 - cdist(p.xy, p.xy) / 0.15, 0) ** 2
    gwk = sparse.csr_array(kernel) if robust == "hac" else None
    model = aniso.GM_Lag(
        p.lag, p.x, p.yend, p.q, p.dw, 2, robust=robust, gwk=gwk, unit_free=False
    )
    z, h = lag_matrices(p, p.lag)
    t = influence(z, h)
    delta = t.T @ p.lag
    u, leverage = p.lag - z @ delta, np.diag(t @ np.linalg.pinv(t))
    middle = {
        "hc3": np.diag((u / (1 - leverage)) ** 2),
        "white": np.diag(u**2),
        "hac": np.outer(u, u) * kernel,
        "unadjusted": np.eye(p.n) * (u**2).mean(),
    }[robust or "unadjusted"]
    vm = t.T @ middle @ t
    assert_allclose(model.betas[:, 0], delta, 1e-8)
    assert_allclose(model.vm, vm, 1e-7)
    wald = delta[-2:] @ inv(vm[-2:, -2:]) @ delta[-2:]
    assert model.isotropy_test("wald").statistic == pytest.approx(wald)
    assert model.isotropic.robust == model.robust == (robust or "unadjusted")
    k = inv(np.eye(p.n) - np.tensordot(delta[-3:], p.terms, 1))
    assert_allclose(model.predy_e[:, 0], k @ z[:, :4] @ delta[:4])
    assert_allclose(model.impacts()["direct"], delta[1:4] * k.trace() / p.n)


def test_instrument_strength_against_regressions():
    p = problem()
    model = aniso.GM_Lag(p.lag, p.x, p.yend, p.q, p.dw, 2, unit_free=False)
    table = model.instrument_strength
    z, h = lag_matrices(p, p.lag)
    width = np.linalg.matrix_rank(h)

    def f(v, df):
        few, many = (
            v - m @ np.linalg.lstsq(m, v, rcond=None)[0] for m in (z[:, :3], h)
        )
        gain = few @ few - many @ many
        return gain / df / (many @ many) * (p.n - width), gain / (few @ few)

    assert list(table.index) == ["endogenous_1", *EVEN]
    for at, row in enumerate(table.to_numpy(), 3):
        others = np.delete(z, at, 1)
        left = z[:, at] - others @ influence(others, h).T @ z[:, at]
        first, share = f(z[:, at], width - 3)
        assert_allclose(row, [first, f(left, width - 6)[0], share])


class DenseMoments:
    """Kelejian and Prucha's steps under unequal variances, in full matrices."""

    def __init__(self, p, y, z, h, free):
        second = p.w.T @ p.w
        a = np.array([second - np.diag(np.diag(second)), *p.terms])
        self.p, self.z, self.h, self.both = p, z, h, a + a.transpose(0, 2, 1)
        gram = np.einsum("ail,bil->ab", self.both[1:], self.both[1:])
        self.u = y - z @ self.regress(np.zeros(3)).T @ y
        r = self.minimise(linalg.block_diag(1, gram[0, 0] * inv(gram)), free)
        self.delta = self.regress(r).T @ self.filter(r) @ y
        self.u = y - z @ self.delta
        self.r = self.minimise(inv(self.spread(r)[:4, :4]), free)
        self.e, self.lags = self.filter(self.r) @ self.u, self.p.terms @ self.u
        self.slopes = self.both @ self.e @ self.lags.T

    def filter(self, r):
        return np.eye(self.p.n) - np.tensordot(r, self.p.terms, 1)

    def regress(self, r):
        z = self.filter(r) @ self.z
        return influence(z, z if self.h is None else self.h)

    def moments(self, r):
        e = self.filter(r) @ self.u
        return self.both @ e @ e / 2

    def minimise(self, weights, free):
        root, start = np.linalg.cholesky(weights).T, np.zeros(free.shape[1])
        found = optimize.least_squares(
            lambda v: root @ self.moments(free @ v), start, ftol=1e-14, xtol=1e-14
        )
        return free @ found.x

    def spread(self, r, leverage=0):
        """The covariance of the moments and of delta."""
        e, t = self.filter(r) @ self.u, self.regress(r)
        a = -t @ (self.both @ e @ self.filter(r) @ self.z).T * (self.h is not None)
        v, linear = e**2 / (1 - leverage), columns(a, t)
        found = linear.T @ np.diag(v) @ linear
        found[:4, :4] += np.einsum("ail,bli->ab", self.both * v, self.both * v) / 2
        return found

    def covariance(self):
        weights = inv(self.spread(self.r)[:4, :4])
        k = inv(self.slopes.T @ weights @ self.slopes) @ self.slopes.T @ weights
        pulls = np.tensordot(k, self.both, 1) * self.lags[:, :, None] * self.e
        t = self.regress(self.r)
        leverage = (pulls.sum((0, 1)) + pulls.sum((0, 2))) / 2
        assert leverage.sum() == pytest.approx(3)
        leverage = np.maximum(leverage + np.diag(t @ np.linalg.pinv(t)), 0)
        effect = np.roll(linalg.block_diag(k, np.eye(len(self.delta))), -3, axis=0)
        return effect @ self.spread(self.r, leverage) @ effect.T


@pytest.mark.parametrize("case", ["exogenous", "yend", "add_wy"])
def test_error_against_dense_algebra(case):
    p = problem()
    y, z, h = p.error, columns(np.ones(p.n), p.x, p.yend), None
    if case == "exogenous":
        model = aniso.GMM_Error(y, z[:, 1:], p.dw)
    elif case == "yend":
        model, h = aniso.GMM_Error(y, p.x, p.dw, p.yend, p.q), columns(z[:, :3], p.q)
    else:
        z, h = lag_matrices(p, y)
        options = {"add_wy": True, "w_lags": 2, "w_error": p.dw, "unit_free": False}
        model = aniso.GMM_Error(y, p.x, p.dw, p.yend, p.q, **options)
    dense = DenseMoments(p, y, z, h, np.eye(3))
    assert_allclose(model.betas[:, 0], [*dense.delta, *dense.r], atol=1e-6)
    assert_allclose(model.vm, dense.covariance(), 1e-4, 1e-8)
    assert_allclose(model.e_filtered[:, 0], dense.e, atol=1e-5)
    if case == "add_wy":
        assert model.isotropy_test("wald").df == 4
        return
    null = DenseMoments(p, y, z, h, np.eye(3, 1))
    g, slope = null.moments(null.r)[1:], null.slopes[1:, 0]
    weights = inv(null.spread(null.r)[1:4, 1:4])
    score = g @ weights @ g - (slope @ weights @ g) ** 2 / (slope @ weights @ slope)
    assert model.isotropy_test("score").statistic == pytest.approx(score, rel=1e-5)
    held = ", ".join(f"{name} = {value}" for name, value in model.spatial.items())
    assert model.test(held, "score").p_value > 0.5
    assert all(model.dependence_test(m).p_value < 0.01 for m in ("robust", "score"))


@pytest.mark.parametrize("estimator", ["het", "hom", "kp98"])
def test_errors_recover_the_truth(estimator):
    n, rng = 20_000, np.random.default_rng(0)
    xy = rng.random((n, 2))
    near = KDTree(xy).query(xy, 6)[1][:, 1:]
    w = sparse.csr_array((np.full(5 * n, 0.2), near.ravel(), 5 * np.arange(n + 1)))
    dw = aniso.FourierWeights(w, xy, EVEN)
    s = sum(r * dw.sparse(name) for name, r in zip(EVEN, R))
    u = e = rng.normal(size=n) * (0.2 + xy[:, 0] if estimator == "het" else 1)
    for _ in range(40):
        u = e + s @ u
    model = aniso.GMM_Error(1 + xy[:, 1] + u, xy[:, 1], dw, estimator=estimator)
    assert (np.abs(model.betas[:, 0] - [1, 1, *R]) < 3.5 * model.std_err).all()
    assert model.std_err.max() < 0.05


@pytest.mark.filterwarnings("ignore::pysal_aniso.BoundaryWarning")
def test_tests_hold_their_size_under_unequal_variances():
    p, rng = problem(), np.random.default_rng(0)
    k, sd = inv(np.eye(p.n) - 0.5 * p.w), np.where(p.xy.min(axis=1) > 0.6, 4, 1)
    x, rejected = p.x * 3, np.zeros((2, 2))
    for _ in range(100):
        u = k @ (sd * rng.normal(size=p.n))
        fits = (
            aniso.GM_Lag(k @ x.sum(axis=1) + u, x, w=p.dw),
            aniso.GMM_Error(u, x, p.dw),
        )
        rejected += [
            [fit.isotropy_test(method).p_value < 0.05 for method in ("robust", own)]
            for fit, own in zip(fits, ("wald", "score"))
        ]
    assert rejected.max() <= 11


@pytest.mark.parametrize(
    ("model", "method"), [(aniso.GM_Lag, "wald"), (aniso.GMM_Error, "score")]
)
def test_the_fit_depends_only_on_what_the_terms_span(model, method):
    p = problem()
    x, mixed = columns(p.x, p.yend), p.terms[1:] / 3 + p.terms[2] / 5
    parts = {"a": p.w - mixed.sum(axis=0), "b": mixed[0], "c": mixed[1]}
    named = {name: sparse.csr_array(part) for name, part in parts.items()}
    first, second = model(p.lag, x, w=p.dw), model(1e6 * p.lag, 1e-4 * x + 1, w=named)
    assert_allclose(1e6 * first.e_filtered, second.e_filtered, atol=1)
    assert first.isotropy_test(method).statistic == pytest.approx(
        second.isotropy_test(method).statistic, rel=1e-5
    )


@pytest.mark.parametrize(
    ("model", "options"), [(aniso.GM_Lag, {}), (aniso.GMM_Error, {"add_wy": True})]
)
def test_unit_free(model, options):
    p = problem()
    x = columns(p.x, p.yend)
    free, moved = (model(p.lag + c, x, w=p.dw, **options) for c in (0, 50))
    assert_allclose(free.spatial, moved.spatial, atol=1e-7)
    assert_allclose(free.std_err[-3:], moved.std_err[-3:], 1e-6)
    bound = model(p.lag + 50, x, w=p.dw, unit_free=False, **options)
    assert abs(bound.spatial["cos2"] - free.spatial["cos2"]) > 0.1
    assert bound.isotropy_test().statistic == pytest.approx(
        free.isotropy_test().statistic, 1e-5
    )


@pytest.mark.filterwarnings("ignore::pysal_aniso.DroppedDataWarning")
def test_labels_formulas_and_missing_values():
    p = problem()
    names = ["y", "a", "b", "price", "rain fall", "cost"]
    data = pd.DataFrame(columns(p.lag, p.x, p.yend, p.q), columns=names)
    data["cost"] = np.exp(data["cost"])
    expected = aniso.GM_Lag(p.lag, p.x, p.yend, p.q, p.dw, slx_lags=1)
    roles = {"yend": "price", "q": ["rain fall", "np.log(cost)"], "slx_lags": 1}
    roles["match"] = "label"
    shuffled = data.sample(frac=1, random_state=0)
    model = aniso.GM_Lag.from_formula("y ~ a + b", shuffled, p.dw, **roles)
    assert_allclose(model.betas, expected.betas)
    assert_allclose(model.h, expected.h[shuffled.index], atol=1e-12)
    sums = ["rowsum_cos2", "rowsum_sin2"]
    assert model.name_z == ["CONSTANT", "a", "b", "W_a", "W_b", *sums, "price", *EVEN]
    assert model.test("price = 0").statistic == pytest.approx(model.z_stat[7][0] ** 2)
    y, x = shuffled["y"].to_numpy(), shuffled[["a", "b"]].to_numpy()
    bare = aniso.GM_Lag(
        y, x, shuffled["price"], p.q[shuffled.index], p.dw, slx_lags=1, match="label"
    )
    assert_allclose(bare.betas, expected.betas)

    gaps = [data.assign(**{name: data[name].drop(7)}) for name in ("rain fall", "a")]
    kernel = sparse.csr_array(np.maximum(1 - cdist(p.xy, p.xy) / 0.1, 0))
    roles |= {"missing": "drop", "robust": "hac", "gwk": kernel}
    fits = [aniso.GM_Lag.from_formula("y ~ a + b", gap, p.dw, **roles) for gap in gaps]
    assert list(fits[0].dropped) == [7]
    assert_allclose(*(fit.std_err for fit in fits))


def test_weak_instruments_and_weak_opposites_are_announced():
    p = problem()
    noise = np.random.default_rng(1).normal(size=(p.n, 2))
    with pytest.warns(aniso.AnisoWarning) as caught:
        model = aniso.GM_Lag(p.lag, noise, w=p.dw)
    assert caught[0].category is aniso.WeakIdentificationWarning
    assert model.weakly_identified
    assert "instruments are weak" in model.summary
    links = sparse.csr_array(np.sign(p.w + p.w.T))
    with pytest.raises(ValueError, match="from its opposite"):
        aniso.GMM_Error(p.error, p.x, aniso.FourierWeights(links, p.xy, 1))
    odd = aniso.FourierWeights(links / links.sum(axis=1)[:, None], p.xy, 1)
    with pytest.warns(aniso.WeakIdentificationWarning, match="Opposite directions"):
        assert aniso.GMM_Error(p.error, p.x, odd).symmetry_test().df == 2


@pytest.mark.parametrize("r", [[1.3, 0, 0], [0.9, 0.8, 0], [-2.6, 0, 0]])
def test_an_inadmissible_estimate_is_flagged_and_gives_nothing_wrong(r):
    p = problem()
    noise = 1e-3 * np.random.default_rng(0).normal(size=p.n)
    y = inv(np.eye(p.n) - np.tensordot(r, p.terms, 1)) @ (p.x[:, 0] + noise)
    with pytest.warns(aniso.AnisoWarning) as caught:
        model = aniso.GM_Lag(y, p.x, w=p.dw)
    assert caught[-1].category is aniso.BoundaryWarning
    assert not model.admissible
    assert np.isnan(model.predy_e).all() and np.isfinite(model.e_filtered).all()
    assert "IMPACTS" not in model.summary and "no finding" in model.finding
    for call in (
        model.impacts,
        model.spillovers,
        model.predict,
        model.simulate,
        model.correlation,
        model.correlogram,
        lambda: model.shock(0),
        lambda: aniso.portfolio_risk(model, np.ones(p.n)),
        lambda: aniso.GM_Lag(y, p.x, w=p.dw, hard_bound=True),
    ):
        with pytest.raises(ValueError, match="outside the.* admissible region"):
            call()


def test_a_single_error_coefficient_stops_at_spregs_limit():
    p = problem()
    w = sparse.csr_array(p.w)
    y = inv(np.eye(p.n) + 1.5 * p.w) @ p.x[:, 0]
    with pytest.warns(aniso.BoundaryWarning, match="stopped at its limit"):
        assert aniso.GMM_Error(y, None, w).lam == -0.99
    with pytest.raises(ValueError, match="hard_bound"):
        aniso.GMM_Error(y, None, w, hard_bound=True)
    usual, small = (aniso.GMM_Error(p.error, p.x, w * scale) for scale in (1, 0.1))
    assert small.lam == pytest.approx(10 * usual.lam, rel=0.02)


@pytest.mark.parametrize("n", [60, 220])
def test_reach_against_eigenvalues(n):
    p, rng = problem(n), np.random.default_rng(0)
    for r in rng.normal(size=(8, 3)):
        top = np.linalg.eigvals(np.tensordot(r, p.terms, 1)).real.max()
        for target in 0.5, 0.97, 0.995, 1.005, 2:
            found = reach(as_terms(p.dw).system, r * target / top)
            assert (found >= NEAR, found >= 1) == (target > NEAR, target > 1)


def test_fitting_and_testing_need_no_factor(monkeypatch, capsys):
    p = problem()
    monkeypatch.delattr(System, "factor")
    for model in (
        aniso.GM_Lag(p.lag, p.x, p.yend, p.q, p.dw, spat_impacts=None),
        aniso.GMM_Error(p.error, p.x, p.dw, p.yend, p.q, step1c=True),
    ):
        assert model.summary.endswith(".") and not model.near_boundary
        assert np.isfinite(model.e_filtered).all()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["lag", "error"])
@pytest.mark.filterwarnings("error::pysal_aniso.AnisoWarning")
def test_the_shared_results(name):
    p = problem()
    kind = aniso.GM_Lag if name == "lag" else aniso.GMM_Error
    model = pickle.loads(
        pickle.dumps(kind(getattr(p, name), p.x, w=p.dw, yend=p.yend, q=p.q))
    )
    assert "along the west to east axis" in model.finding
    assert model.dependence([0])["f"].item() == pytest.approx(
        model.spatial.iloc[:2].sum()
    )
    assert_allclose(model.predict()["prediction"], model.predy_e[:, 0])
    test = model.isotropy_test("bootstrap", replications=19, seed=0)
    own = model.isotropy_test("wald" if name == "lag" else "score")
    assert (test.statistic, test.p_value) == (own.statistic, 0.05)
    assert model.plot().name == "polar"
    with pytest.raises(ValueError, match="method must be one of"):
        model.isotropy_test("lr")


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("GM_Lag", {"w": None}, "by name"),
        ("GM_Lag", {"q": None}, "go together"),
        ("GM_Lag", {"x": None, "yend": None, "q": None}, "only 0 instruments"),
        ("GM_Lag", {"robust": "hac"}, "go together"),
        ("GM_Lag", {"robust": "ogmm"}, "robust must be"),
        ("GM_Lag", {"robust": "hac", "gwk": sparse.eye_array(220) / 2}, "diagonal"),
        ("GM_Lag", {"regimes": [0, 1] * 110}, "regimes"),
        ("GM_Lag", {"name_q": ["one"]}, "name_q"),
        ("GM_Lag", {"name_yend": ["var_1"]}, "both x and yend"),
        ("GM_Lag", {"slx_lags": 1, "slx_vars": [True]}, "each of the 2 columns"),
        ("GM_Lag", {"w_lags": 0}, "at least 1"),
        ("GM_Lag", {"q": np.full(220, np.nan)}, "q has missing values"),
        ("GMM_Error", {"q": np.ones(220)}, "only 0 instruments"),
        ("GMM_Error", {"estimator": "ml"}, "estimator must be"),
        ("GMM_Error", {"w_lags": 2}, "add_wy"),
        ("GMM_Error", {"A1": "het"}, "A1 needs"),
        ("GMM_Error", {"estimator": "kp98", "max_iter": 3}, "max_iter"),
        ("GMM_Error", {"robust": "white"}, "unexpected keyword"),
    ],
)
def test_bad_input(model, change, message):
    p = problem()
    given = {"y": p.lag, "x": p.x, "yend": p.yend, "q": p.q, "w": p.dw}
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(aniso, model)(**given | change)
