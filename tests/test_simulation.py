"""The runner, the bootstrap, power and the simulators."""

import io
import sys
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from threadpoolctl import threadpool_info, threadpool_limits

import pysal_aniso as aniso
from dense import MODELS
from problems import problem
from pysal_aniso import simulators
from pysal_aniso.regression import bootstrap
from pysal_aniso.simulation import runner
from pysal_aniso.simulation.pvalues import simulated_p


def test_p_values_count_ties_and_the_observation():
    draws = [1, 2, 0.1 + 0.2, 0.3, np.nan]
    assert simulated_p(0.3, draws, "less") == 3 / 5
    assert simulated_p(0.3, draws, "greater") == simulated_p(0.3, draws) == 1
    assert simulated_p(9, draws) == 2 / 5 and np.isnan(simulated_p(np.nan, draws))


def test_failures_are_counted_and_reported():
    def sometimes(rng):
        if rng.random() < 0.3:
            raise runner.ReplicationFailed("no luck")
        return 1

    with pytest.warns(
        aniso.ReplicationWarning, match="of 100 replications failed.*no luck"
    ):
        runs = runner.replicate(sometimes, 100, seed=0)
    assert 15 < runs.failed < 45 and len(runs.results) == 100 - runs.failed
    with pytest.raises(ValueError, match="All 3 replications failed"):
        runner.replicate(lambda rng: 1 / 0, 3, seed=0)


def test_ctrl_c_stops_the_run():
    calls = []

    def interrupted(rng):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        runner.replicate(interrupted, 1000, seed=0)
    assert len(calls) == 5


def test_workers_use_one_blas_thread():
    def threads(rng):
        return max(
            p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"
        )

    with joblib.parallel_config("loky", inner_max_num_threads=2):
        assert runner.replicate(threads, 4, seed=0, n_jobs=2).results == [1] * 4


def test_a_fit_gives_the_blas_threads_back():
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        problem().fit().isotropy_test("bootstrap", replications=3, seed=0)
        assert threadpool_info() == before


def test_a_long_run_shows_a_bar_on_a_terminal(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(runner, "_QUIET_SECONDS", 0.01)
    runner.replicate(lambda rng: time.sleep(0.06), 4, seed=0, description="waiting")
    assert "waiting" in screen.getvalue()


def test_results_are_the_same_on_any_back_end():
    distributed = pytest.importorskip("distributed")
    p = problem(n=60)
    fit = p.fit()

    def run(n_jobs):
        options = {"replications": 30, "seed": 4, "n_jobs": n_jobs}
        curve = aniso.power(
            p.dw, p.truth[3:6], p.x, strengths=[1], method=["lr", "wald"], **options
        )
        draws = bootstrap.refitted_residuals(fit._estimation, **options)
        return (
            fit.isotropy_test("bootstrap", **options),
            curve.table.to_dict(),
            draws.tolist(),
        )

    serial = run(1)
    assert run(2) == serial
    with joblib.parallel_config("threading"):
        assert run(2) == serial
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config("dask"):
        with distributed.get_task_stream(client) as tasks:
            assert run(-1) == serial
        assert len({task["worker"] for task in tasks.data}) == 2


@pytest.mark.filterwarnings("ignore::pysal_aniso.AnisoWarning")
@pytest.mark.parametrize("resample", ["parametric", "residuals"])
@pytest.mark.parametrize("model", MODELS)
def test_a_bootstrap_replication_is_a_full_fit_to_a_null_sample(model, resample):
    p = problem(model, seed=1)
    fit = p.fit()
    estimation = fit._estimation
    sampler = bootstrap.Sampler(
        estimation.likelihood.isotropic, estimation.isotropic.point, resample
    )
    draw = bootstrap.null_draw(estimation, [estimation], resample)
    for seed in range(3):
        expected = p.fit(sampler(np.random.default_rng(seed))).isotropy_test().statistic
        assert draw(np.random.default_rng(seed))[0].statistic == pytest.approx(
            expected, abs=1e-3
        )
    test = fit.isotropy_test("bootstrap", replications=9, resample=resample, seed=0)
    assert (
        test.statistic == fit.isotropy_test().statistic
        and test.replications + test.failed == 9
    )


def test_the_bootstrap_agrees_with_chi_squared_in_a_large_sample():
    p = problem(n=400, seed=7)
    y = simulators.simulate(p.dw, [0.4, 0.05, 0], p.x, seed=3)
    fit = p.fit(y)
    assert 0.05 < fit.isotropy_test().p_value < 0.95
    for resample in "parametric", "residuals":
        test = fit.isotropy_test(
            "bootstrap", replications=299, resample=resample, seed=0
        )
        assert test.p_value == pytest.approx(fit.isotropy_test().p_value, abs=0.09)


def test_power_matches_the_noncentral_chi_squared():
    p = problem(n=300)
    methods = ["lr", "wald", "score"]
    curve = aniso.power(
        p.dw,
        [0.4, 0.1, -0.1],
        p.x,
        beta=[1, 2, -1],
        sig2=0.8,
        strengths=[0, 1],
        method=methods,
        replications=300,
        seed=0,
    )
    covariance = np.linalg.inv(
        p.dense.fisher(np.array([1, 2, -1, 0.4, 0.1, -0.1, 0.8]))
    )[4:6, 4:6]
    shift = [0.1, -0.1] @ np.linalg.solve(covariance, [0.1, -0.1])
    expected = [0.05] * 3 + [stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, shift)] * 3
    assert_allclose(curve.table["power"][:3], expected[:3], atol=0.035)
    assert_allclose(curve.table["power"][3:], expected[3:], atol=0.08)
    assert (curve.table.eval("ci_lower < power < ci_upper")).all()
    assert_allclose(curve.plot().lines[0].get_ydata(), curve.table["power"][::3])


def test_power_takes_a_family_of_functions_and_the_bootstrap():
    p = problem(n=60)
    family = {"none": lambda angle: 0.3, "strong": simulators.bump(2.0)}
    table = aniso.power(
        p.dw,
        family,
        p.x,
        sig2=0.1,
        errors="t",
        method="bootstrap",
        bootstrap_replications=19,
        replications=15,
        seed=0,
    ).table
    assert table["strength"].tolist() == ["none", "strong"]
    assert table["power"][0] < 0.3 and table["power"][1] > 0.8
    with pytest.raises(ValueError, match="admissible"):
        aniso.power(p.dw, lambda angle: 1.0, p.x)
    with pytest.raises(ValueError, match="'cos7'"):
        aniso.power(p.dw, {"cos7": 0.1}, p.x)


@pytest.mark.parametrize("model", MODELS)
def test_simulate_draws_from_the_model(model):
    p = problem(model)
    lam = p.truth[6] if model in ("sac", "sarma") else 0

    def draw(noise):
        return simulators.simulate(
            p.dw,
            p.truth[3:6],
            p.x,
            model=model,
            beta=p.truth[:3],
            sig2=0.8,
            lam=lam,
            errors=lambda rng, n: noise,
        )

    mean, covariance = p.dense.moments(p.truth)
    assert_allclose(draw(np.zeros(90)), mean, atol=1e-10)
    noise = np.random.default_rng(0).normal(size=90)
    deviation = draw(noise) - mean
    assert deviation @ np.linalg.solve(covariance, deviation) == pytest.approx(
        noise @ noise
    )


def test_fourier_coefficients():
    found = simulators.fourier_coefficients(simulators.step(), 2)
    assert_allclose(
        found, [0.125, 0, 0.1 * np.sqrt(2) / np.pi, -0.1 / np.pi, 0], atol=1e-9
    )
    expected = (
        integrate.quad(
            lambda t: 0.5 * np.exp(-2 * t * t) * np.cos(3 * t), -np.pi, np.pi
        )[0]
        / np.pi
    )
    assert simulators.fourier_coefficients(simulators.bump(0.5, 0), 3)[
        "cos3"
    ] == pytest.approx(expected)


def test_designs():
    cells, w = simulators.voronoi_design(80, seed=2)
    touching = np.array(
        [cells.distance(shape) < 1e-12 for shape in cells.geometry]
    ) & ~np.eye(80, dtype=bool)
    expected = touching * cells.area.to_numpy()
    assert_allclose(w.sparse.toarray(), expected / expected.sum(axis=1, keepdims=True))
    cells, w = simulators.lattice_design(4, seed=2)
    assert list(w.neighbors[5]) == [1, 4, 6, 9]
    assert_allclose(w.sparse.sum(axis=1), 1)
    pd.testing.assert_frame_equal(cells, simulators.lattice_design(4, seed=2)[0])
