"""What a new user waits for, and is told."""

import os
import subprocess
import sys

import numba
import pytest

import pysal_aniso as aniso
from pysal_aniso._kernels import ahead, threads
from pysal_aniso.report import precompile
from pysal_aniso.resampling.runner import run_tasks

REPORT = """
import geopandas, libpysal, pysal_aniso
from numba.core import event

data = geopandas.read_file(libpysal.examples.get_path("columbus.shp"))
with event.install_recorder("numba:compile") as record:
    pysal_aniso.isotropy_report(data, "CRIME ~ INC + HOVAL", seed=0)
found = {e.data["dispatcher"].py_func for _, e in record.buffer}
print(*{f.__name__ for f in found if f.__module__.startswith("pysal_aniso")})
"""
ONE_KERNEL = """
import sys, numpy
from pysal_aniso.sparse.factor import _survey

sys.stderr.isatty = lambda: {}
_survey(numpy.ones(2))
"""


def run(code, cache):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.run(
        command, env=variables, capture_output=True, text=True, check=True
    )


def test_a_report_on_49_units_compiles_only_a_few_small_kernels(tmp_path):
    done = run(REPORT, tmp_path)
    small = {"_add_lags", "_shuffle", "fill_sums", "accumulate", "add_to", "_totals"}
    assert "accumulate" in done.stdout and set(done.stdout.split()) <= small
    assert not done.stderr


def test_a_terminal_is_told_of_compiling_but_not_of_the_cache(tmp_path):
    assert "compiling" in run(ONE_KERNEL.format(True), tmp_path).stderr
    assert not run(ONE_KERNEL.format(True), tmp_path).stderr


def test_workers_start_no_threads(monkeypatch):
    from joblib import parallel_config

    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 4)
    with parallel_config("threading"):
        for n_jobs, expected in (1, 4), (2, 1):
            found = run_tasks(lambda _: threads.cores(), range(3), n_jobs=n_jobs)
            assert set(found) == {expected}


def test_the_second_process_compiles_what_a_report_uses():
    plots, _ = aniso.datasets.load_wheat()
    aniso.isotropy_report(plots, "`yield` ~ 1", seed=0)
    for kernel, arguments in precompile.calls():
        assert tuple(map(numba.typeof, arguments)) in kernel.signatures, kernel


def test_the_second_process_starts_only_if_needed_and_ends_with_the_job(monkeypatch):
    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 2)
    with pytest.raises(KeyboardInterrupt), ahead.compiled_ahead("timeit"):
        assert not ahead._running
        ahead.start_waiting()
        (process,) = ahead._running
        raise KeyboardInterrupt
    assert process.poll() is not None
    ahead.start_waiting()
    assert not ahead._running
