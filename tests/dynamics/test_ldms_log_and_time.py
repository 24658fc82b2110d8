"""Movement in logarithms, and the unit of time."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pysal_aniso import LDMS, AnisoWarning, DirectionalMoran


@pytest.fixture(scope="module")
def mexico():
    states = gpd.read_file(libpysal.examples.get_path("mexicojoin.shp"))
    w = libpysal.graph.Graph.build_contiguity(states).transform("r")
    return states.filter(regex="^PCGDP"), w


def test_log_is_the_fit_of_logarithms_on_the_scale_of_y(income, states_graph):
    Y, options = income.loc[:, 1995:], {"tau": 3, "relative": False, "grid": 10}
    ours = LDMS(Y, states_graph, log=True, **options)
    plain = LDMS(np.log(Y), states_graph, log=False, **options)

    def in_levels(table):
        return table.assign(y=np.exp(table["y"]), wy=np.exp(table["wy"]))

    assert_frame_equal(ours.vectors, in_levels(plain.vectors))
    for test in LDMS.bootstrap, LDMS.permute:
        found, expected = (test(model, 19, seed=0).table for model in (ours, plain))
        assert_frame_equal(found, in_levels(expected))
    assert_allclose(ours.extent, np.exp(plain.extent))
    assert_allclose(ours.predict(ours.field), ours.field[["dy", "dwy"]])
    again = LDMS(Y, states_graph, log=True, extent=ours.extent, **options)
    assert_frame_equal(again.field, ours.field)
    found, expected = (model.forecast(2, 20, seed=0) for model in (ours, plain))
    for name in "draws", "lag_draws", "kernel_draws":
        assert_frame_equal(getattr(found, name), np.exp(getattr(expected, name)))
    assert_allclose(found.table["mean"], found.draws.mean())


def test_forecasts_of_mexico_stay_positive(mexico):
    Y, w = mexico
    with pytest.warns(AnisoWarning, match="below zero.*log=False"):
        plain = LDMS(Y, w, log=False, grid=15).forecast(3, 100, seed=0)
    model = LDMS(Y, w, grid=15)
    assert_frame_equal(model.field, LDMS(Y, w, log=True, grid=15).field)
    forecast = model.forecast(3, 100, seed=0)
    assert forecast.draws.min(axis=None) > 0
    assert_allclose(forecast.draws.mean(axis=1), 1)
    assert_allclose(forecast.table["observed"], plain.table["observed"])
    y, density = forecast.density.index.to_numpy(), forecast.density["mean"].to_numpy()
    assert np.diff(y) @ (density[1:] + density[:-1]) / 2 == pytest.approx(1, abs=0.01)
    scores = model.backtest(1, 20, seed=0).scores["no_change"]
    assert_allclose(scores, (Y / Y.mean()).diff(axis=1).iloc[:, -1].abs())


@pytest.mark.parametrize("resample", ["periods", "vectors"])
@pytest.mark.parametrize("cause", ["a zero", "binary weights"])
def test_without_logarithms_steps_stop_at_zero(mexico, cause, resample):
    Y, w = mexico[0].copy(), mexico[1]
    if cause == "a zero":
        Y.iloc[3, 0] = 0
    else:
        w = w.transform("b")
    model = LDMS(Y, w, grid=15)
    forecast = model.forecast(5, 200, seed=0, resample=resample)
    assert not model.log and forecast.draws.min(axis=None) == 0
    assert forecast.kernel_draws.min(axis=None) >= 0
    assert_allclose(forecast.draws.mean(axis=1), 1)
    y, density = forecast.density.index.to_numpy(), forecast.density["mean"].to_numpy()
    mass = np.diff(y) @ (density[1:] + density[:-1]) / 2 + y[0] * density[0]
    assert y[0] >= 0 and mass == pytest.approx(1, abs=0.005)


def test_signed_values_may_be_forecast_below_zero(walks, rook):
    model = LDMS(walks(0) - 1, rook(7), relative=False, grid=5)
    assert (model.forecast(1, 20, seed=0).table["median"] < 0).sum() > 10


def test_the_default_takes_limits_and_points_from_zero(mexico):
    model, usual = LDMS(*mexico, extent=(0, 3), grid=5), LDMS(*mexico, grid=5)
    assert_allclose(model.extent, [usual.extent[0], 3, usual.extent[2], 3])
    moves = model.predict([[0, 1], [1, -1], [1, 1]])
    assert np.isnan(moves[:2]).all() and np.isfinite(moves[2]).all()


def test_growth_at_one_rate_is_no_relative_movement(walks, rook):
    Y = walks(0, 49, 1) * 1.03 ** np.arange(9)
    assert not LDMS(Y, rook(7), 1, log=True, grid=4).vectors["dy"].any()


def test_what_has_no_logarithm_is_refused(income, states_graph):
    Y = income.copy()
    Y.loc["Ohio", 1980] = 0
    with pytest.raises(ValueError, match="positive.*'Ohio' in periods 1980"):
        LDMS(Y, states_graph, log=True)
    with pytest.raises(ValueError, match="rows sum to one"):
        LDMS(income, states_graph.transform("b"), log=True)
    with pytest.raises(ValueError, match="extent must be positive"):
        LDMS(income, states_graph, log=True, extent=(-1, 1))


@pytest.mark.parametrize(
    "labels, tau, unit, ahead",
    [
        (range(1940, 2001, 10), 10, "year", "30 years"),
        (pd.date_range("2020-01-01", periods=7, freq="MS"), 1, "month", "3 months"),
        (pd.period_range("2020Q1", periods=7, freq="Q"), 2, "quarter", "6 quarters"),
        (range(7), 1, "period", "3 periods"),
        (range(0, 35, 5), 5, "time unit", "3 periods"),
    ],
)
def test_time_is_named_in_the_unit_of_the_labels(mexico, labels, tau, unit, ahead):
    model = LDMS(mexico[0].set_axis(labels, axis=1), mexico[1], tau, log=True, grid=5)
    forecast = model.forecast(3, 5, seed=0)
    assert f"Forecast {ahead} after" in repr(forecast)
    assert f"growth per {unit}" in repr(model)
    assert f"half_life ({unit}s)" in repr(model.attractors())
    if tau != 2:
        assert f"{ahead} ahead" in repr(model.backtest(3, 5, seed=0))


def test_a_rose_of_growing_incomes_points_to_relative(income, states_graph, recwarn):
    DirectionalMoran(income, states_graph, relative=True, permutations=0)
    DirectionalMoran(income / income.mean(), states_graph, permutations=0)
    assert not recwarn.list
    with pytest.warns(AnisoWarning, match="both go up for 48 of 48.*relative=True"):
        rose = DirectionalMoran(income, states_graph, 4, permutations=9)
    assert rose.counts[0] == 48
    with pytest.warns(AnisoWarning, match="both go down.*Subtract"):
        DirectionalMoran(-income, states_graph, permutations=0)
