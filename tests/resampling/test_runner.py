"""The runner, on every back end, and simulated p-values."""

import io
import sys
import time

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pysal_aniso as aniso
from problems import problem
from pysal_aniso import _progress
from pysal_aniso._warnings import announce
from pysal_aniso.regression.inference import bootstrap
from pysal_aniso.regression.results.result import fit_of
from pysal_aniso.resampling import runner
from pysal_aniso.resampling.pvalues import simulated_p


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

    runs = runner.replicate(sometimes, 100, seed=0)
    with pytest.warns(
        aniso.ReplicationWarning, match="of 100 replications failed.*no luck"
    ):
        announce(runs.cautions)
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
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0.01)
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
        draws = bootstrap.refitted_residuals(fit_of(fit).estimator, **options)[0]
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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_jobs_run_under_the_multiprocessing_back_end():
    """It pickles no closure, and yields no result before the last."""
    p = problem("error", n=60)
    fit, axes = p.fit(), aniso.AxisWeights(p.w, p.xy)
    levels = np.exp(np.random.default_rng(0).normal(0, 0.05, (60, 9)).cumsum(axis=1))
    ldms = aniso.LDMS(levels, p.w, 1, grid=10)

    def run(n_jobs):
        job = {"seed": 0, "n_jobs": n_jobs}
        return [
            aniso.portfolio_risk(
                fit, 1.0, coverage=0.9, expected=10.0, replications=1000, **job
            ),
            fit.correlogram(replications=4, **job).table,
            aniso.SectorMoranLocal(p.y, axes, 19, **job).table,
            ldms.permute(9, resample="units", **job).table,
            ldms.forecast(2, 9, **job).table,
        ]

    serial = run(1)
    with joblib.parallel_config("multiprocessing"):
        assert all(found.equals(one) for found, one in zip(run(2), serial))
