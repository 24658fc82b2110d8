"""Tests and residuals under samples from a fit."""

import numpy as np
import pytest

from dense import MODELS
from problems import problem
from pysal_aniso import simulators
from pysal_aniso.regression.inference import bootstrap
from pysal_aniso.regression.results.result import fit_of


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("resample", ["parametric", "residuals"])
@pytest.mark.parametrize("model", MODELS)
def test_a_bootstrap_replication_is_a_full_fit_to_a_null_sample(model, resample):
    p = problem(model, seed=1)
    # A unit-free MESS fit centres each y, where a replication keeps the data's centre.
    options = {"unit_free": model != "mess"}
    fit = p.fit(**options)
    estimator = fit_of(fit).estimator
    sampler = bootstrap.NullSampler(estimator.isotropic, resample)
    draw = bootstrap.null_draw(estimator, [estimator], resample)
    for seed in range(3):
        expected = (
            p.fit(sampler(np.random.default_rng(seed)), **options)
            .isotropy_test("lr")
            .statistic
        )
        assert draw(np.random.default_rng(seed))[0] == pytest.approx(expected, abs=1e-3)
    test = fit.isotropy_test("bootstrap", replications=9, resample=resample, seed=0)
    assert (
        test.statistic == fit.isotropy_test("lr").statistic
        and test.replications + test.failed == 9
    )


def test_the_bootstrap_agrees_with_chi_squared_in_a_large_sample():
    p = problem(n=400, seed=7)
    y = simulators.simulate(p.dw, [0.4, 0.05, 0], p.x, seed=3)
    fit = p.fit(y)
    assert 0.05 < fit.isotropy_test("lr").p_value < 0.95
    for resample in "parametric", "residuals":
        test = fit.isotropy_test(
            "bootstrap", replications=299, resample=resample, seed=0
        )
        assert test.p_value == pytest.approx(fit.isotropy_test("lr").p_value, abs=0.09)
