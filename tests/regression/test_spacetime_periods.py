"""The periods of the regressors in a forecast, and an offset in SpaceTime."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from numpy.testing import assert_allclose

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("error")
DW = aniso.FourierWeights(lat2W(6, 6), 1000 * np.indices((6, 6)).reshape(2, -1).T, 1)


def series(periods):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(36, 25)), columns=periods)
    return (x + rng.normal(size=x.shape)).iloc[:, :20], x


@pytest.mark.parametrize(
    "periods",
    [
        list(range(2000, 2025)),
        [str(year) for year in range(1900, 2025, 5)],
        pd.date_range("2020-01-31", periods=25, freq="ME"),
        pd.period_range("2015Q1", periods=25, freq="Q"),
    ],
)
def test_a_forecast_finds_the_next_periods_of_x_by_label(periods):
    Y, x = series(periods)
    model = aniso.SpaceTime(Y, DW, {"rain": x.iloc[:, :20]})
    expected = model.forecast(2, {"rain": x.to_numpy()[:, 20:22]})
    for given in x, x.iloc[:, [21, 20]], x.iloc[:, 19:]:
        assert_allclose(model.forecast(2, {"rain": given}), expected)
    assert_allclose(model.forecast(2, x.stack().rename("rain")[::-1]), expected)
    for wrong in [19, 20], [20, 24], [21, 22], [20]:
        with pytest.raises(ValueError, match="must hold the 2 periods after"):
            model.forecast(2, {"rain": x.iloc[:, wrong]})


@pytest.mark.parametrize("role", ["x", "offset"])
def test_a_code_in_the_periods_to_come_is_refused(role):
    Y, x = series(range(2000, 2025))
    x.loc[3, 2020] = -9999
    past = {role: x.iloc[:, :20]}
    with pytest.raises(ValueError, match=r"-9999 in 1 cell of 1 unit \(3\)"):
        aniso.SpaceTime(Y, DW, **past).forecast(**{role: x})
    real = aniso.SpaceTime(Y, DW, **past, missing_codes=[]).forecast(**{role: x})
    assert real.loc[(3, 1), "mean"] < -9000


def test_periods_that_are_only_numbered():
    Y, x = series(None)
    model = aniso.SpaceTime(Y, DW, x.iloc[:, :20])
    expected = model.forecast(2, x.iloc[:, 20:22])
    with pytest.warns(aniso.AnisoWarning, match="numbered from 0"):
        assert_allclose(model.forecast(2, pd.DataFrame(x.values[:, 20:22])), expected)
    bare = aniso.SpaceTime(Y.values, DW, x.values[:, :20])
    assert_allclose(bare.forecast(2, pd.DataFrame(x.values[:, 20:22])), expected)


def test_an_offset_of_x_lowers_its_slope_by_one():
    Y, x = series(range(2000, 2025))
    Y.iloc[3, -1] = Y.iloc[5, 7] = np.nan
    past = x.iloc[:, :20]
    free, fixed = (
        aniso.SpaceTime(Y, DW, past),
        aniso.SpaceTime(Y, DW, past, offset=past),
    )
    assert_allclose(fixed.params + (fixed.params.index == "x1"), free.params, 1e-5)
    assert_allclose(fixed.vm, free.vm, 1e-4, 1e-9)
    assert_allclose(fixed.forecast(2, x, offset=x), free.forecast(2, x), 1e-4, 1e-6)
    assert_allclose(fixed.backtest(), free.backtest(), 1e-5)
    with pytest.raises(ValueError, match="offset="):
        fixed.forecast(2, x)
