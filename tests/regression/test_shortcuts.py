"""Quicker paths give what the full ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from problems import problem
from pysal_aniso._kernels.threads import as_worker
from pysal_aniso.dynamics.forecasting.density import quantiles
from pysal_aniso.regression.estimators.field import conditionals, correlation
from pysal_aniso.regression.estimators.ml import likelihood, optimiser
from pysal_aniso.weights import divisions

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
    given = data, data, neighbours, offsets, metric, 0.3, correlation.spline_table(1.2)
    few = conditionals.conditionals(*given, parameters)
    monkeypatch.setattr(conditionals, "FEW_UNITS", 0)
    for ours, theirs in zip(few, conditionals.conditionals(*given, parameters)):
        assert_allclose(ours, theirs, atol=1e-10)


class Forgetful(dict):
    def get(self, key):
        return None


@pytest.mark.parametrize("model", [aniso.ML_SAC, aniso.ML_SARMA])
def test_starts_that_share_determinants_change_no_digit(model, monkeypatch):
    p = problem("lag", 200)
    quick, adopt = model(p.y, p.x, p.dw), likelihood.Likelihood.adopt

    def forgetting(self, *arguments):
        adopt(self, *arguments)
        self._at_starts = Forgetful()

    monkeypatch.setattr(likelihood.Likelihood, "adopt", forgetting)
    assert np.array_equal(model(p.y, p.x, p.dw).betas, quick.betas)


@pytest.mark.parametrize("stray", [0, 0.02, 0.06, 0.1, 0.2, 1])
def test_harmonics_that_are_plainly_spread_out_are_the_occupied_ones(stray):
    rng, wanted = np.random.default_rng(0), divisions.Harmonics.of(2)
    bearings = np.pi / 2 * rng.integers(4, size=500) + stray * rng.normal(size=500)
    quick, full = (
        wanted.on_links(bearings),
        divisions.ByBearing.on_links(wanted, bearings),
    )
    assert quick[0].names == full[0].names and np.array_equal(quick[1], full[1])


@pytest.mark.parametrize("size", [1, 2, 48])
def test_quantiles_of_sorted_rows_are_numpys(size):
    rows, shares = np.random.default_rng(0).normal(size=(3, size)), [0, 0.3, 0.5, 1]
    assert_allclose(quantiles(np.sort(rows), shares), np.quantile(rows, shares, axis=1))


@pytest.mark.parametrize("model", [aniso.ML_Lag, aniso.ML_SAC])
def test_threads_change_no_digit(model):
    counties, w = aniso.datasets.load_turnout()

    def results():
        dw = aniso.FourierWeights(w, counties)
        fit = model(counties["pc_turnout"], counties["pc_income"], dw)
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
