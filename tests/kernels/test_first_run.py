"""What a new user waits for, and is told."""

import io
import os
import subprocess
import sys

import pytest

from pysal_aniso import _progress
from pysal_aniso._kernels import threads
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


def run(code, cache):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.run(
        command, env=variables, capture_output=True, text=True, check=True
    )


def test_a_report_on_49_units_compiles_only_a_few_small_kernels(tmp_path):
    done = run(REPORT, tmp_path)
    small = {"_add_lags", "_shuffle", "fill_sums", "accumulate", "add_to", "_totals"}
    assert set() < set(done.stdout.split()) <= small
    assert not done.stderr


def test_workers_start_no_threads(monkeypatch):
    from joblib import parallel_config

    monkeypatch.setattr(threads.numba.config, "NUMBA_NUM_THREADS", 4)
    with parallel_config("threading"):
        for n_jobs, expected in (1, 4), (2, 1):
            found = run_tasks(lambda _: threads.cores(), range(3), n_jobs=n_jobs)
            assert set(found) == {expected}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_sees_the_stage(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    with _progress.progress(2), _progress.progress(5):
        for name in "reading", "fitting", "drawing":
            _progress.stage(name)
        assert _progress.new_bar(3, "inner").disable
    shown = screen.getvalue()
    assert "drawing" in shown if is_terminal else not shown
    assert "\n" not in shown
