"""An offset is a regressor whose slope is fixed at 1."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pysal_aniso as aniso
from dense import MODELS, Dense, fourier_terms, parameters, slopes, triangulation
from pysal_aniso.inputs.formulas import evaluate_formula

N, NAMES = 60, ["mean", "cos2", "sin2"]


@pytest.fixture(scope="module")
def world():
    rng = np.random.default_rng(3)
    xy, links = triangulation(N, rng)
    w = links / links.sum(axis=1, keepdims=True)
    data = gpd.GeoDataFrame(
        {"x": rng.normal(size=N), "people": rng.lognormal(3, 1, N)},
        geometry=gpd.points_from_xy(*(1000 * xy.T)),
    )
    data["o"] = np.log(data.people)
    data["y"] = np.linalg.solve(
        np.eye(N) - 0.4 * w, data.x + data.o + rng.normal(size=N)
    )
    dw = aniso.FourierWeights(sparse.csr_array(w), data, NAMES[1:])
    return data, dw, fourier_terms(w, xy, NAMES), links.sum(axis=1)


class DenseWithOffset(Dense):
    def moments(self, theta):
        mean, covariance = super().moments(theta)
        return mean + self.operators(theta)[0] @ self.offset, covariance


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("model", MODELS)
def test_likelihood_models_agree_with_dense_algebra(world, model):
    data, dw, terms, degrees = world
    fit = MODELS[model].from_formula(
        "y ~ x + offset(log(people))", data, dw, robust=None
    )
    dense = DenseWithOffset(model, fit.x, terms, terms[:1], degrees)
    dense.offset, theta, y = data.o.to_numpy(), parameters(fit), data.y.to_numpy()
    dense.origin = y.mean() * (model == "mess")
    assert_allclose(fit.logll, dense.logll(theta, y))
    assert_allclose(slopes(lambda t: dense.logll(t, y), theta), 0, atol=2e-3)
    assert_allclose(fit.vm, np.linalg.inv(dense.fisher(theta))[:-1, :-1], 1e-4, 1e-7)
    mean = dense.moments(theta)[0]
    assert_allclose(fit.predy_e[:, 0], mean)
    assert_allclose(fit.predict().prediction, mean)
    assert_allclose(fit.simulate(4000, seed=0).mean(axis=1), mean, atol=0.25)
    multiplier = dense.operators(theta)[0]
    assert_allclose(fit.u[:, 0], np.linalg.solve(multiplier, y - mean), atol=1e-9)
    doubled = fit.predict(x=data.assign(people=2 * data.people)).prediction
    assert_allclose(doubled, mean + np.log(2) * multiplier.sum(axis=1))
    assert_allclose(fit.predict(offset=data.o[::-1] + np.log(2)).prediction, doubled)
    arrays = MODELS[model](data.y, data.x, dw, offset=data.o[::-1])
    assert_allclose(arrays.betas, fit.betas)
    assert "offset(log(people))" in fit.summary


@pytest.mark.parametrize("model", [aniso.ML_Error, aniso.GMM_Error])
def test_without_a_lag_it_is_subtracted_from_y(world, model):
    data, dw, *_ = world
    fit = model.from_formula("y ~ offset(o / 4) + x + offset(0.75 * o)", data, dw)
    net = model.from_formula("I(y - o) ~ x", data, dw)
    assert_allclose(fit.betas, net.betas, 1e-6)
    assert_allclose(fit.predy[:, 0], net.predy[:, 0] + data.o, 1e-6)
    for method in "robust", "bootstrap":
        ours, theirs = (
            m.isotropy_test(method, replications=19, seed=0) for m in (fit, net)
        )
        assert_allclose(ours.p_value, theirs.p_value, 1e-5)


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
def test_two_stage_least_squares_lags_y_and_not_y_less_the_offset(world):
    data, _, (w, *_), _ = world
    fit = aniso.GM_Lag.from_formula("y ~ x + offset(o)", data, sparse.csr_array(w))
    z = np.column_stack([np.ones(N), data.x, w @ data.y])
    h = np.column_stack([np.ones(N), data.x, data.o, w @ data.x, w @ data.o])
    projected = h @ np.linalg.lstsq(h, z, rcond=None)[0]
    expected = np.linalg.lstsq(projected, data.y - data.o, rcond=None)[0]
    assert_allclose(fit.betas[:, 0], expected)
    assert_allclose(fit.predy[:, 0], z @ expected + data.o)


@pytest.mark.parametrize("model", [aniso.ML_LagFE, aniso.ML_ErrorFE])
def test_in_a_panel_an_offset_of_x_lowers_its_slope_by_one(world, model):
    dw, rng = world[1], np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(N), range(4)], names=["id", "t"])
    long = pd.DataFrame(rng.normal(size=(4 * N, 2)), index, ["y", "x"])
    free = model.from_formula("y ~ x", long, dw)
    fixed = model.from_formula(
        "y ~ x + offset(x)", long.sample(frac=1, random_state=0), dw
    )
    wide = model(long.y.unstack(), long.x.unstack(), dw, offset=long.x.unstack())
    for fit in fixed, wide:
        assert_allclose(fit.betas[:, 0], free.betas[:, 0] - [1, 0, 0, 0], atol=1e-6)
        assert_allclose(fit.vm, free.vm, atol=1e-7)
        assert_allclose(np.sort(fit.predy_e, 0), np.sort(free.predy_e, 0), atol=1e-6)


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
def test_kriging_adds_the_offset_of_the_new_places(world):
    data = world[0]
    known, new = data[:50], data[50:]
    fit = aniso.ML_Matern.from_formula("y ~ x + offset(o)", known, smoothness=0.5)
    net = aniso.ML_Matern.from_formula("I(y - o) ~ x", known, smoothness=0.5)
    assert_allclose(fit.predict(new)["mean"], net.predict(new)["mean"] + new.o)
    arrays = aniso.ML_Matern(known.y, known.x, known, offset=known.o, smoothness=0.5)
    assert_allclose(arrays.predict(new, offset=new.o[::-1]), fit.predict(new))
    with pytest.raises(ValueError, match="offset="):
        arrays.predict(new)


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
def test_the_verdict_and_the_report_use_the_offset(world):
    data, formula = world[0], "y ~ x + offset(o)"
    net = aniso.isotropy_verdict(data, "I(y - o) ~ x")
    assert_allclose(aniso.isotropy_verdict(data, formula).p_value, net.p_value)
    report = aniso.isotropy_report(data, formula, world[1], seed=0)
    model = report.model
    again = type(model).from_formula(formula, data, world[1], unit_free=model.unit_free)
    assert_allclose(model.betas, again.betas, atol=1e-5)


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
def test_a_unit_without_an_offset_is_dropped_and_one_without_y_predicted(world):
    data, dw = world[0].copy(), world[1]
    data.loc[3, "o"] = data.loc[5, "y"] = np.nan
    fit = aniso.ML_Error.from_formula("y ~ x + offset(o)", data, dw, missing="drop")
    net = aniso.ML_Error(
        data.y - data.o, data.x.mask(data.o.isna()), dw, missing="drop"
    )
    assert list(fit.dropped) == [3, 5]
    expected = net.predict("conditional").prediction + data.o[5]
    assert_allclose(fit.predict("conditional").prediction, expected)


def test_cbind_gives_successes_and_trials():
    table = pd.DataFrame({"yes": [1, 0, 4], "all": [3, 2, 4], "x": [0.0, 1, 3]})
    found = evaluate_formula("cbind(yes, all - yes) ~ x", table, family="binomial")
    assert found.y.name == "yes"
    assert (found.y.tolist(), found.trials.tolist()) == ([1, 0, 4], [3, 2, 4])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x - offset(o)", {}, "term of its own"),
        ("y ~ x:offset(o)", {}, "term of its own"),
        ("y ~ I(2 * offset(o))", {}, "term of its own"),
        ("y ~ offset(C(x > 0))", {}, "one number for each row"),
        ("y ~ offset(log(0 * o))", {}, "infinite"),
        ("y ~ offset(o)", {"offset": np.ones(N)}, "offset once"),
        ("y ~ x", {"offset": np.ones(3)}, "offset"),
        ("cbind(y, o) ~ x", {}, r"'cbind\(y, o\) ~ x', data, w, family=.binomial"),
        ("cbind(y) ~ x", {}, "two counts"),
        ("y ~ x", {"weights": np.ones(N)}, 'family="poisson"'),
    ],
)
def test_refusals(world, formula, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        aniso.ML_Error.from_formula(formula, world[0], world[1], **options)
