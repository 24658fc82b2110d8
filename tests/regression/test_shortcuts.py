"""Quicker paths give what the full ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import problem
from pysal_aniso._kernels.threads import as_worker
from pysal_aniso.regression.estimators.field import conditionals, correlation
from pysal_aniso.regression.estimators.ml import optimiser

pytestmark = pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")


@pytest.mark.parametrize("model", [aniso.ML_Error, aniso.ML_SAC])
@pytest.mark.parametrize("seed", range(3))
def test_climbs_that_are_cut_short_lose_no_peak(model, seed, monkeypatch):
    p, rng = problem("lag", 1050), np.random.default_rng(seed)
    y = aniso.simulators.simulate(p.dw, aniso.simulators.bump(0.5), seed=rng)
    leads_to, cut = optimiser._leads_to, []
    monkeypatch.setattr(
        optimiser, "_leads_to", lambda *a: cut.append(leads_to(*a)) or cut[-1]
    )
    quick = model(y, p.x, p.dw)
    assert any(cut)
    monkeypatch.setattr(optimiser, "_leads_to", lambda *a: False)
    full = model(y, p.x, p.dw)
    assert_allclose(quick.logll, full.logll, rtol=0, atol=1e-6)
    assert_allclose(quick.isotropic.logll, full.isotropic.logll, rtol=0, atol=1e-6)


@pytest.mark.parametrize("parameters", [0, 2, 4, 5])
def test_a_few_places_in_numpy_equal_the_kernel(parameters, monkeypatch):
    rng = np.random.default_rng(parameters)
    xy, data = rng.random((30, 2)), rng.random((30, 4))
    xy[7] = xy[6]
    neighbours = np.maximum(np.arange(30)[:, None] - np.arange(1, 9), -1)
    offsets, metric = xy[neighbours] - xy[:, None], np.array([[3, 1.0], [0.5, 2]])
    given = data, data, neighbours, offsets, metric, 0.3, correlation.table(1.2)
    few = conditionals.conditionals(*given, parameters)
    monkeypatch.setattr(conditionals, "FEW_UNITS", 0)
    for ours, theirs in zip(few, conditionals.conditionals(*given, parameters)):
        assert_allclose(ours, theirs, atol=1e-10)


def test_threads_change_no_digit():
    counties, w = aniso.datasets.load_turnout()

    def results():
        dw = aniso.FourierWeights(w, counties)
        fit = aniso.ML_Lag(counties["pc_turnout"], counties["pc_income"], dw)
        rings = aniso.Correlogram(
            counties["pc_turnout"],
            counties,
            100,
            max_distance=500,
            permutations=39,
            seed=0,
        )
        return np.r_[fit.betas.ravel(), fit.std_err], rings.table

    threaded = results()
    with as_worker():
        alone = results()
    assert np.array_equal(threaded[0], alone[0]) and threaded[1].equals(alone[1])
