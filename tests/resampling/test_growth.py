"""Forecasts have the shocks of today, and not the mean of all that are past."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso.resampling.growth import to_present_size

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
CELLS, W = aniso.simulators.voronoi_design(100, seed=1)
TIMES = np.arange(-29, 1)
SIZES = np.exp(TIMES / 20)  # the root of their mean square is 0.58


def test_only_a_clear_trend_changes_the_shocks():
    noise = np.random.default_rng(0).chisquare(50, (200, 30))
    changed = [np.ptp(to_present_size(own, TIMES)) > 0 for own in noise]
    assert np.mean(changed) < 0.03
    assert_allclose(to_present_size(SIZES**2 * noise[0], TIMES), 1 / SIZES, rtol=0.15)
    shrinking = noise[0] / SIZES**2
    assert_allclose(to_present_size(shrinking, TIMES), 1)
    assert_allclose(to_present_size(shrinking, TIMES, True), SIZES, rtol=0.15)


def test_the_errors_of_a_space_time_forecast_are_those_of_the_last_period():
    y = pd.DataFrame(SIZES * np.random.default_rng(1).normal(size=(100, 30)))
    found = aniso.SpaceTime(y, aniso.FourierWeights(W, CELLS, 1)).forecast(1)
    assert found["std_err"].mean() == pytest.approx(1, abs=0.15)


def test_so_are_those_of_an_ldms_forecast():
    rng = np.random.default_rng(2)
    steps = 0.02 * SIZES * rng.normal(size=(100, 30))
    y = np.exp(0.3 * rng.normal(size=(100, 1)) + steps.cumsum(axis=1))
    draws = aniso.LDMS(y, W, tau=1).forecast(1, 300, seed=0).draws
    assert np.log(draws).std().mean() == pytest.approx(0.02, rel=0.2)
