"""Calls leave the process as they found it, so they can run side by side."""

import re
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysal_aniso as aniso
from pysal_aniso._kernels.threads import interruptibly
from pysal_aniso.inputs.labels import match


@pytest.fixture(scope="module")
def tables():
    """Each lacks other rows, so that each report has its own cautions."""
    cells, w = aniso.simulators.voronoi_design(220, seed=1)
    draws = [aniso.simulators.simulate(w, 0.5, cells["x"], seed=s) for s in range(6)]
    return w, [cells.assign(y=y.drop(range(at))) for at, y in enumerate(draws)]


def state():
    return sys.stdout, warnings.showwarning, pd.get_option("display.max_colwidth")


def test_reports_in_threads_are_the_serial_ones(tables):
    def run(table):
        report = aniso.isotropy_report(table, "y ~ x", seed=0)
        return report.cautions, report.summary, report.model.summary

    serial, before = list(map(run, tables[1])), state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, tables[1])) == serial
    assert state() == before
    assert len({cautions[0] for cautions, *_ in serial[1:]}) == 5


def test_fits_that_share_weights_are_the_serial_ones(tables):
    w, (cells, *_) = tables
    dw = aniso.FourierWeights(w, cells)
    draws = aniso.ML_Lag(cells["y"], cells["x"], dw).simulate(12, seed=0)

    def run(number):
        chosen = aniso.select_model(draws[number], cells["x"], dw)
        return np.append(chosen.table, chosen.model.impacts())

    serial, before = list(map(run, draws)), (state(), list(warnings.filters))
    with ThreadPoolExecutor(3) as pool:
        assert_allclose(list(pool.map(run, draws)), serial, rtol=1e-9)
    assert (state(), warnings.filters) == before


def test_only_the_command_touches_what_a_process_shares():
    shared = r"catch_warnings|simplefilter|filterwarnings|redirect_std|option_context"
    files = Path(aniso.__file__).parent.rglob("*.py")
    found = {f.parent.name for f in files if re.search(shared, f.read_text("utf-8"))}
    assert found == {"cli"}


@pytest.mark.skipif(sys.platform == "win32", reason="signals one thread")
def test_ctrl_c_does_not_wait_for_a_long_call():
    may_end, ended = threading.Event(), threading.Event()

    def long_call():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        may_end.wait(30)
        ended.set()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        interruptibly(long_call)
    signal.signal(signal.SIGINT, usual)
    assert not ended.is_set()
    may_end.set()
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda: 1 / 0)


def test_threads_can_match_the_same_new_labels():
    """pandas 2.2 calls them duplicates while another thread fills their table."""
    ids = pd.RangeIndex(100_000)
    start = threading.Barrier(2)

    def run(labels):
        start.wait(30)
        return match(labels, len(labels), ids, "data").positions

    with ThreadPoolExecutor(2) as pool:
        for seed in range(10):
            order = np.random.default_rng(seed).permutation(len(ids))
            for positions in pool.map(run, [pd.Index(order)] * 2):
                assert np.array_equal(positions, order)
