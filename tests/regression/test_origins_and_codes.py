"""Answers that must not turn on the origin of a variable, or on a code for none."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
N, ISLAND = 150, 5
CELLS, W = aniso.simulators.voronoi_design(N, seed=1)
X, BINARY = CELLS["x"], sparse.csr_array(W.transform("b").sparse, dtype=float)
Y = aniso.simulators.simulate(W, 0.5, X + W.lag(X), beta=2, seed=0)
LINKS = BINARY.toarray() * np.outer(*[np.arange(N) != ISLAND] * 2)
WITH_ISLAND = sparse.csr_array(LINKS / LINKS.sum(axis=1, keepdims=True).clip(1))


@pytest.mark.parametrize(
    "name", ["ML_Error", "ML_CAR", "GMM_Error", "ML_Lag", "GM_Lag"]
)
@pytest.mark.parametrize(
    ("w", "options"),
    [
        (WITH_ISLAND, {"slx_lags": 1}),
        (BINARY, {"slx_lags": 2}),
        (W.transform("b").transform("r"), {"slx_lags": 1, "slx_by_direction": True}),
    ],
    ids=["island", "binary", "by direction"],
)
def test_lagged_regressors_may_be_in_celsius_or_kelvin(name, w, options):
    dw = aniso.FourierWeights(w, CELLS, ["cos2", "sin2"])
    fits = [getattr(aniso, name)(Y, X + zero, w=dw, **options) for zero in (0, 273)]
    assert_allclose(*(fit.spatial for fit in fits), atol=1e-5)
    assert_allclose(*(fit.params["x"] for fit in fits), rtol=1e-5)
    assert_allclose(*(fit.isotropy_test().statistic for fit in fits), rtol=1e-4)
    textbook = getattr(aniso, name)(Y, X, w=dw, unit_free=False, **options)
    assert not textbook.params.index.str.startswith("rowsum").any()


@pytest.mark.parametrize("kind", ["reduced", "conditional"])
def test_a_lag_model_that_has_seen_no_island_predicts_none(kind):
    found = []
    for zero in 0, 100:
        y = (Y + zero).mask(Y.index.isin([ISLAND, 7]))
        model = aniso.ML_Lag(y, X, WITH_ISLAND, missing="drop")
        with pytest.warns(aniso.IslandWarning, match="No prediction for the islands 5"):
            found.append(model.predict(kind) - [zero, 0])
    assert 7 in found[0].index and ISLAND not in found[0].index
    assert_allclose(*found, atol=1e-5)
    error = aniso.ML_Error(y, X, WITH_ISLAND, missing="drop").predict(kind)
    assert error.loc[ISLAND, "prediction"] > 80


def test_codes_in_an_exposure_or_a_new_offset_are_no_numbers():
    coded = pd.Series(np.linspace(1, 5, N)).mask(Y.index == 3, -9999)
    model = aniso.ML_Error(Y, X, W, offset=X / 10)
    with pytest.raises(ValueError, match="exposure is -9999, a code .* rows 3"):
        aniso.portfolio_risk(model, coded)
    with pytest.raises(ValueError, match="offset is -9999 in 1 row"):
        model.predict(offset=coded)
    assert model.predict(offset=coded, missing_codes=[])["prediction"].min() < -9000
    points = CELLS.centroid
    field = aniso.ML_Matern(Y, X, points, offset=X / 10, smoothness=0.5)
    with pytest.warns(aniso.DroppedDataWarning, match="Where offset is -9999"):
        found = field.predict(points, X, offset=coded)["mean"]
    assert found.index[found.isna()].tolist() == [3]
    for ordinary in np.sign(X), 1000 * (X > 0), (X > 0) * (100 + X), X:
        aniso.portfolio_risk(model, ordinary)


def test_power_ignores_the_origin_of_x():
    dw = aniso.FourierWeights(W, CELLS, ["cos2", "sin2"])
    options = {"strengths": [1], "replications": 20, "seed": 0}
    near, far = (
        aniso.power(dw, [0.3, 0.5, 0], X + zero, **options).table.loc[0, "power"]
        for zero in (0, 100)
    )
    assert near == far > 0.4


def test_true_coefficients_are_matched_by_name():
    by_name, in_order = (
        aniso.simulators.simulate(W, 0.5, X, beta=beta, seed=0)
        for beta in (pd.Series({"x": 5, "CONSTANT": 1}), [1, 5])
    )
    assert_allclose(by_name, in_order)


def test_codes_are_neither_lagged_nor_simulated_from():
    coded, dw = X.mask(X.index == 3, -9999), aniso.FourierWeights(W, CELLS)
    for call in dw.lag, partial(aniso.simulators.simulate, W, 0.5):
        with pytest.raises(ValueError, match=r"is -9999 in 1 row \(3\), a code"):
            call(coded)
        assert call(coded, missing_codes=[]).to_numpy().min() < -100
