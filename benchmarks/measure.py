"""Timing, peak memory and the rows of the benchmark table."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def counts_processor():
    """Set by run.py, in the environment so that every process sees it."""
    return "BENCHMARK_PROCESSOR" in os.environ


def clock():
    """Seconds on the wall, or of the processor with those of finished children."""
    if not counts_processor():
        return time.perf_counter()
    return time.process_time() + sum(os.times()[2:4])


def timed(function, repeats=1):
    """The median seconds of a call, and its result."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = function()
        seconds.append(clock() - start)
    return statistics.median(seconds), result


def peak_bytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's peak
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _with_peak(function, arguments):
    return function(*arguments), peak_bytes()


def alone(function, *arguments):
    """A function's result and peak bytes, from a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def row(job, own, peer_name=None, peer=None, faster=None, gigabytes=None):
    """``own`` and ``peer`` are ((seconds, answer), peak bytes)."""
    (seconds, answer), peak = own
    found = {"job": job, "ours": seconds, "peak": peak, "target": "", "met": None}
    if gigabytes:
        found |= {"target": f"under {gigabytes} GB", "met": peak < gigabytes * 1e9}
    if peer is not None:
        (peer_seconds, peer_answer), peer_peak = peer
        found |= {
            "peer": peer_name,
            "peer_seconds": peer_seconds,
            "peer_peak": peer_peak,
        }
        if answer is not None and peer_answer is not None:
            found["agreement"] = abs(answer - peer_answer)
        if faster:
            found |= {
                "target": f"ratio {faster:.3g}",
                "met": peer_seconds >= faster * seconds,
            }
    return found


def interleaved(job, own, peer_name, peer, rounds=5, **targets):
    """The row of the median round, with the range of the ratio over all rounds.

    ``own`` and ``peer`` are called in turn, so that a slow spell falls on both.
    """
    rows = [row(job, own(), peer_name, peer(), **targets) for _ in range(rounds)]
    if "peer" not in rows[0]:
        return rows[0]
    rows.sort(key=lambda found: found["peer_seconds"] / found["ours"])
    ends = (found["peer_seconds"] / found["ours"] for found in (rows[0], rows[-1]))
    return rows[rounds // 2] | {"range": "{:.3g} to {:.3g}".format(*ends)}
