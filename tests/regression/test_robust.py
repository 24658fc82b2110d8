"""The robust test on links, on data that the model under test did not generate."""

import tracemalloc

import cases
import numpy as np
import pytest
import spreg
from scipy import sparse

import pysal_aniso as aniso
from dense import MODELS
from problems import problem
from pysal_aniso.geometry.locations import locate
from pysal_aniso.regression.inference.link_moments import LinkMoments
from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.directional import as_terms

EVEN = ["cos2", "sin2"]
pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.DroppedTermWarning")


@pytest.fixture(scope="module")
def world():
    return cases.World(cases.clusters(np.random.default_rng(3), 400))


def moments(world, process, count):
    terms = as_terms(aniso.FourierWeights(world.links, world.shapes, EVEN))
    links, rng = LinkTerms(terms, np.eye(3)[1:]), np.random.default_rng(0)
    for _ in range(count):
        x = world.noise(rng)
        yield LinkMoments(links, process(world, x, rng), x[:, None])


@pytest.mark.parametrize(
    "process", [cases.regional_variance, cases.inverse_square, cases.lag_and_error]
)
def test_the_statistic_has_the_mean_and_tail_of_chi_squared(world, process):
    fits = list(moments(world, process, 200))
    for lag in 0, 1:
        statistics = np.array([fit.test(lag).statistic for fit in fits])
        assert 1.5 < statistics.mean() < 2.55 and (statistics > 5.99).mean() <= 0.1


def test_strong_regressors_tell_the_lag_form_from_the_error_form(world):
    for process, sign in (cases.lag, 1), (cases.autoregression, -1):
        fits = moments(world, lambda w, x, rng, own=process: own(w, 4 * x, rng), 40)
        assert min(sign * fit.lag_evidence() for fit in fits) > 3


def test_one_step_recovers_the_coefficients_with_their_spread(world):
    steps = [m.score(0).estimate() for m in moments(world, cases.error_axis, 120)]
    estimates, covariances = map(np.array, zip(*steps))
    truth = 0.3 * np.array([0.5, np.sqrt(0.75)])
    np.testing.assert_allclose(estimates.mean(axis=0), truth, atol=0.04)
    assert 0.7 < covariances.mean(axis=0).trace() / estimates.var(axis=0).sum() < 1.4


@pytest.mark.parametrize("slx_lags", [0, 1])
@pytest.mark.parametrize("model", ["lag", "error", "car"])
def test_a_strong_axis_is_found_and_shown(world, model, slx_lags):
    rng, wave = np.random.default_rng(1), np.cos(2 * world.angle)
    x = world.noise(rng)
    y = x + world.spread(
        world.noise(rng), "strong", lambda: (0.4 + 0.6 * wave) * world.w
    )
    dw = aniso.AxisWeights(world.links, world.shapes)
    fit = MODELS[model](y, x, dw, slx_lags)
    test = fit.isotropy_test()
    assert (test.method, test.df) == ("robust", 1) and test.p_value < 0.01
    assert "Isotropy (Robust)" in fit.summary and "west to east" in fit.finding


def test_symmetry_is_rejected_only_under_a_pull(world):
    rng, dw = np.random.default_rng(2), aniso.FourierWeights(world.links, world.shapes)
    x = 3 * world.noise(rng)
    pull, axis = (
        aniso.ML_Lag(p(world, x, rng), x, dw) for p in (cases.lag_side, cases.lag_axis)
    )
    assert pull.symmetry_test().p_value < 1e-4 and "from the" in pull.finding
    assert axis.symmetry_test().p_value > 0.05
    assert "along the" in axis.finding and "from the" not in axis.finding


def test_a_finding_never_goes_against_it(world):
    rng, dw = (
        np.random.default_rng(0),
        aniso.FourierWeights(world.links, world.shapes, EVEN),
    )
    doubted = 0
    for _ in range(12):
        fit = aniso.ML_Error(cases.lognormal_field(world, 0, rng), None, dw)
        if fit.isotropy_test("lr").p_value < 0.05 < fit.isotropy_test().p_value:
            assert fit.finding.startswith("There is no clear evidence")
            assert "strongest" not in fit.finding
            doubted += 1
    assert doubted >= 2


def test_no_origin_unit_order_or_rotation_matters():
    p, order = problem("lag", 200), np.random.default_rng(0).permutation(200)
    turned = (p.xy @ [[0.8, 0.6], [-0.6, 0.8]] * 37 + 1e5)[order]
    dw = aniso.FourierWeights(10 * p.w[order][:, order], turned)
    y, x = (1e3 + 5 * p.y)[order], (p.x * [1e6, 1e-3] + 50)[order]
    expected = aniso.ML_Lag(p.y, p.x, aniso.FourierWeights(p.w, p.xy))
    found = aniso.ML_Lag(y, x, dw).isotropy_test().statistic
    assert found == pytest.approx(expected.isotropy_test().statistic, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["ML_Lag", "ML_Error"])
def test_a_fit_of_spreg_gets_the_same_test(name, columbus, columbus_w):
    y, x = columbus[["CRIME"]].to_numpy(), columbus[["INC"]].to_numpy()
    dw = aniso.AxisWeights(columbus_w, columbus)
    theirs = aniso.isotropy_test(getattr(spreg, name)(y, x, columbus_w), dw)
    ours = getattr(aniso, name)(y, x, dw).isotropy_test()
    assert theirs.statistic == pytest.approx(ours.statistic)


def test_where_length_and_direction_are_one_it_is_the_verdicts():
    plots, w = aniso.datasets.load_wheat()
    fit = aniso.ML_Error(plots["yield"], None, aniso.AxisWeights(w, plots))
    verdict = aniso.isotropy_verdict(plots, "`yield` ~ 1", w)
    # The links have more of the level here, and they are what shows the axis.
    assert verdict.p_value / 4 < fit.isotropy_test().p_value < verdict.p_value
    assert "uneven lengths" in fit.finding and "south to north" in fit.finding
    square = plots.geometry.scale(3.3 / 2.51, 1, origin=(0, 0))
    fit = aniso.ML_Error(plots["yield"], None, aniso.AxisWeights(w, square))
    assert fit.isotropy_test().p_value < 0.001 and "uneven" not in fit.finding


def test_named_weights_have_the_test_without_lengths():
    p = problem("error", 300)
    upper = sparse.triu(p.w, format="csr")
    fit = aniso.ML_Lag(p.y, p.x, {"up": upper, "down": p.w - upper})
    test = fit.isotropy_test()
    assert test.df == 1 and test.p_value > 0.01


def test_it_forms_no_square_array():
    n, rng = 12_000, np.random.default_rng(0)
    xy = 1e4 * rng.random((n, 2))
    terms = as_terms(aniso.FourierWeights(automatic_weights(locate(xy))[0], xy, EVEN))
    tracemalloc.start()
    LinkMoments(LinkTerms(terms, np.eye(3)[1:]), rng.normal(size=n), xy[:, :0]).test(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n / 2
