"""Trends and seasons that run in belts are no direction to a panel model either."""

import cases
import numpy as np
import pandas as pd
import pytest

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore")
TREND = "each unit's own trend"


@pytest.fixture(scope="module")
def world():
    return cases.World(cases.uniform(np.random.default_rng(0), 200))


def drawn(world, shape, along_meridians=0.0):
    """An autoregression, and a pattern in time that runs in belts west to east."""
    rng = np.random.default_rng(1)
    s = world.w * (0.5 - along_meridians * np.cos(2 * world.angle))
    noise, x = rng.standard_normal((2, world.n, len(shape)))
    y = np.linalg.solve(np.eye(world.n) - s, noise)
    return y + 4 * np.outer(np.sin(3 * world.xy[:, 1]), shape), x


def weights(world, terms=("cos2", "sin2"), **options):
    return aniso.FourierWeights(world.links, world.shapes, list(terms), **options)


@pytest.mark.parametrize("model", [aniso.ML_ErrorFE, aniso.ML_LagFE])
@pytest.mark.parametrize("periods", [3, 8, 20])
def test_trends_in_belts_are_no_direction(world, model, periods):
    y, x = drawn(world, np.linspace(-1, 1, periods))
    fit = model(y + 0.2 * x, x, weights(world))
    assert fit.isotropy_test("wald").p_value < 0.01 < fit.isotropy_test().p_value
    assert TREND in fit.isotropy_test().null and TREND in fit.finding


def test_the_finding_names_the_axis_that_the_trends_hide(world):
    y, x = drawn(world, np.linspace(-1, 1, 8), along_meridians=0.25)
    fit = aniso.ML_ErrorFE(y + 20 * x, x, weights(world))
    assert fit.spatial["cos2"] > 0
    assert "strongest along the south to north axis" in fit.finding
    assert TREND in str(aniso.compare({"error": fit}))


@pytest.mark.parametrize("model", [aniso.ML_ErrorFE, aniso.ML_LagFE])
def test_the_tests_are_those_of_the_panel_rotated_free_of_trends(world, model):
    """Contrasts that are blind to a line, laid out again as fewer periods."""
    time = np.linspace(-1, 1, 7)
    y, x = drawn(world, time)
    z, slopes = np.random.default_rng(2).standard_normal((2, *y.shape))
    contrasts = np.linalg.svd(np.vstack([np.ones(7), time]))[2][2:]
    rotation = contrasts.T @ np.linalg.svd(np.ones((1, 6)))[2][1:]
    dw = weights(world, ["cos1", "sin1", "cos2", "sin2"])
    y, absorbed = y + x + z, np.outer(slopes[:, 0], time)
    fit = model(y, np.hstack([absorbed, x]), dw, offset=z)
    free = model(y @ rotation, x @ rotation, dw, offset=z @ rotation)
    for name in "isotropy_test", "symmetry_test":
        test = getattr(fit, name)()
        expected = getattr(free, name)(test.method)
        assert test.p_value == pytest.approx(expected.p_value, rel=1e-3)


def test_regimes_and_groups_of_units_lose_the_trends_too(world):
    y, x = drawn(world, np.linspace(-1, 1, 8))
    halves = weights(world, regimes=world.xy[:, 0] > 0)
    for dw, cluster in (halves, "unit"), (weights(world), np.arange(world.n) // 4):
        fit = aniso.ML_ErrorFE(y + x, x, dw, cluster=cluster)
        assert fit.isotropy_test("wald").p_value < 0.01 < fit.isotropy_test().p_value


def test_independent_errors_keep_the_textbook_test(world):
    y, x = drawn(world, np.linspace(-1, 1, 8))
    fit = aniso.ML_ErrorFE(y + x, x, weights(world), time_effects=False, cluster=None)
    assert fit.isotropy_test() == fit.isotropy_test("lr")


@pytest.mark.parametrize("along_meridians", [0.0, 0.25])
def test_seasons_in_belts_are_no_direction(world, along_meridians):
    y = drawn(world, np.cos(np.pi * np.arange(12) / 2), along_meridians)[0]
    y = pd.DataFrame(y, columns=pd.period_range("2001", periods=12, freq="Q"))
    panel = aniso.PanelDependence(y, weights(world), "error")
    for fit in panel.pooled, aniso.ML_ErrorFE(y, None, weights(world)):
        text = " ".join(str(getattr(fit, "finding", fit)).split())
        assert "season of 4 quarters" in text
        assert (fit.isotropy_test().p_value < 0.05) == bool(along_meridians)
        assert ("south to north axis" in text) == bool(along_meridians)
