"""What a new user waits for. Run these through run.py."""

import compileall
import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import libpysal
from measure import alone, interleaved, row, timed
from regression import fit, problem


def python(*arguments, cache=None):
    variables = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, *arguments]
    run = partial(
        subprocess.run, command, env=variables, check=True, capture_output=True
    )
    return (timed(run)[0], None), None


def first_report():
    columbus = libpysal.examples.get_path("columbus.shp")
    caches = []

    def report(fresh):
        if fresh:
            caches.append(tempfile.TemporaryDirectory())
        options = "--formula", "CRIME ~ INC + HOVAL"
        return python(
            "-m", "pysal_aniso", "report", columbus, *options, cache=caches[-1].name
        )

    first, later = partial(report, True), partial(report, False)
    job = "first report on Columbus after installing"
    return [interleaved(job, first, "a later one", later, faster=1 / 1.5)]


def readme_report():
    """The README's example, with an empty cache of kernels and then with a full one."""
    root = Path(__file__).resolve().parents[1]
    example = root / "docs" / "example.py"
    compileall.compile_dir(root / "pysal_aniso", quiet=1)  # as pip does for the peer
    peer = partial(python, "-c", "import libpysal")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        caches = (f"{folder}/{number}" for number in itertools.count())
        first, later = (
            lambda: python(example, cache=next(caches)),
            lambda: python(example, cache=f"{folder}/0"),
        )
        job = "the README's report and page"
        return [
            interleaved(
                f"{job}, first", first, "import libpysal", peer, 3, faster=1 / 10
            ),
            interleaved(f"{job}, later", later, "import libpysal", peer, 3, faster=0.4),
        ]


def command_help():
    own = partial(python, "-m", "pysal_aniso", "--help")
    peer = partial(python, "-c", "import libpysal")
    return [interleaved("pysal-aniso --help", own, "import libpysal", peer, faster=5)]


def _first_fit():
    start = time.perf_counter()
    fit("ML_Lag", *problem("Delaunay", 400))
    return time.perf_counter() - start, None


def first_fit():
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        cold, warm = alone(_first_fit), alone(_first_fit)
    return [
        row("first fit after installing, n = 400: compiles", cold),
        row("first fit of a later process: loads the cache", warm),
    ]
