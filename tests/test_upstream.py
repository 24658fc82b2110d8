"""We follow spreg's present names, and survive changes to others' inner ones."""

import inspect
import sys

import libpysal
import numpy as np
import pytest
import spreg
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import TEXTBOOK_PANEL

pytestmark = pytest.mark.filterwarnings("ignore")
both = pytest.mark.parametrize("name", ["ML_LagFE", "ML_ErrorFE"])
W = libpysal.weights.lat2W(7, 7)
W.transform = "r"
RNG = np.random.default_rng(0)
X = RNG.normal(size=(49, 8))  # two regressors in four periods
EFFECTS = RNG.normal(size=(49, 1))
Y = np.linalg.solve(
    np.eye(49) - 0.4 * W.full()[0],
    X[:, :4] - X[:, 4:] + EFFECTS + RNG.normal(size=(49, 4)),
)


def spregs(name, argument="y"):
    theirs = getattr(spreg, name, None)
    if theirs is None or argument not in inspect.signature(theirs).parameters:
        pytest.skip(f"needs a newer spreg than {spreg.__version__}")
    return theirs


@both
def test_the_arguments_are_spregs(name):
    def arguments(model):
        parameters = inspect.signature(model).parameters.values()
        return [(p.name, p.default) for p in parameters if p.kind != p.KEYWORD_ONLY]

    expected = dict(arguments(spregs(name, "time_effects"))) | {"time_effects": True}
    assert arguments(getattr(aniso, name)) == list(expected.items())


@both
@pytest.mark.parametrize("slx_lags", [0, 1])
def test_the_results_are_spregs(name, slx_lags):
    ours = getattr(aniso, name)(Y, X, W, slx_lags, **TEXTBOOK_PANEL)
    theirs = spregs(name)(Y, X, W, slx_lags)
    assert_allclose(ours.betas, theirs.betas, atol=1e-5)
    assert_allclose(ours.vm, theirs.vm * 4 / 3, rtol=1e-4, atol=1e-9)
    if name == "ML_LagFE":
        spregs(name, "time_effects")  # 1.9.0 has these effects wrong
    assert_allclose(ours.mu_i, theirs.mu_i, atol=1e-5)
    assert ours.mean_mu_i == pytest.approx(theirs.mean_mu_i, abs=1e-5)


@both
def test_dummies_give_spregs_time_effects(name):
    theirs = spregs(name, "time_effects")(Y, X, W, time_effects=True)
    dummies = np.tile(np.eye(4)[1:].ravel(), (49, 1))
    ours = getattr(aniso, name)(Y, np.hstack([X, dummies]), W, **TEXTBOOK_PANEL)
    assert_allclose(ours.betas, theirs.betas, atol=1e-5)


@both
def test_unit_effects_are_what_the_means_leave(name):
    offset = X[:, 4:] ** 2
    fit = getattr(aniso, name)(Y, X, W, offset=offset)
    left = Y - offset - fit.betas[0] * X[:, :4] - fit.betas[1] * X[:, 4:]
    if name == "ML_LagFE":
        left -= fit.rho * (W.sparse @ Y)
    assert_allclose(fit.fixed_effects[:, 0], left.mean(axis=1))


def test_impacts_can_be_left_out_of_the_summary():
    assert "IMPACTS" in aniso.ML_LagFE(Y, X, W).summary
    assert "IMPACTS" not in aniso.ML_LagFE(Y, X, W, spat_impacts=None).summary


def test_least_squares_without_spregs_output_module(monkeypatch):
    usual = aniso.select_model(Y[:, 0], X[:, ::4], W).ols
    monkeypatch.setitem(sys.modules, "spreg.output", None)
    plain = aniso.select_model(Y[:, 0], X[:, ::4], W).ols
    assert_allclose(plain.betas, usual.betas)
    assert_allclose(plain.vm, usual.vm)
    assert plain.name_x == usual.name_x


@pytest.mark.parametrize("gone", ["step1c", "iteration", "title"])
def test_a_fit_of_spregs_that_cannot_be_read_is_refused(gone):
    fit = spreg.GM_Error_Het(Y[:, :1], X[:, ::4], W)
    axes = aniso.AxisWeights(W, np.argwhere(np.ones((7, 7))))
    assert aniso.isotropy_test(fit, axes).df == 1
    delattr(fit, gone)
    with pytest.raises(ValueError, match="cannot be read from spreg's result"):
        aniso.isotropy_test(fit, axes)
