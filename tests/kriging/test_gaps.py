"""Models on weights, asked to predict what they cannot."""

import numpy as np
import pandas as pd
import pytest

import pysal_aniso as aniso

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


@pytest.fixture(scope="module")
def sample():
    cells, w = aniso.simulators.voronoi_design(60, seed=3)
    rng = np.random.default_rng(0)
    cells["cover"] = pd.Categorical(rng.choice([1, 2, 5], 60))
    cells["people"] = rng.integers(50, 99, 60)
    cells["y"] = rng.poisson(cells["people"] / 9 * (1 + (cells["cover"] == 2)))
    return cells, w


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_unit_that_the_model_cannot_use_leaves_the_others_alone(sample, family):
    cells, w = sample
    formula = "y ~ cover + offset(log(people))"
    fit = aniso.ML_CAR.from_formula(formula, cells, w, family=family)
    new = cells.astype({"cover": int})
    pd.testing.assert_frame_equal(fit.predict(x=new), fit.predict())
    new.loc[3, "cover"], new.loc[7, "people"] = 9, 0
    with pytest.warns(aniso.DroppedDataWarning, match="2 units.*cover 9"):
        found = fit.predict(x=new)
    pd.testing.assert_frame_equal(found.dropna(), fit.predict().drop([3, 7]))


def test_a_lag_would_spread_the_gap_so_it_is_refused(sample):
    cells, w = sample
    fit, new = (
        aniso.ML_Lag.from_formula("y ~ cover", cells, w),
        cells.astype({"cover": int}),
    )
    new.loc[3, "cover"] = 9
    with pytest.raises(ValueError, match="has not seen"):
        fit.predict(x=new)
    assert fit.predict("trend", x=new)["prediction"].isna().sum() == 1


def test_negative_amounts_are_noted(sample):
    cells, w = sample
    fit = aniso.ML_Error(np.exp(2 * cells["x"]), cells[["x"]], w)
    with pytest.warns(aniso.AnisoWarning, match=r"never negative.*log\(y\)"):
        assert fit.predict()["prediction"].min() < 0
