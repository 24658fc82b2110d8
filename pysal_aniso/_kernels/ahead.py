"""Compiling on a second core. numba's threads take turns, so it needs a process."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .threads import cores

_lock = threading.Lock()
_waiting: list[str] = []  # modules to run once a kernel is missing from the cache
_running: list[subprocess.Popen[bytes]] = []


@contextmanager
def compiled_ahead(module: str) -> Iterator[None]:
    """If anything has to be compiled meanwhile, run ``module`` to fill the cache.

    Nothing waits for it. What it has not finished in time is compiled as usual.
    """
    # In a program that embeds Python, such as QGIS, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    with _lock:
        is_first = is_python and cores() > 1 and not (_waiting or _running)
        if is_first:
            _waiting.append(module)
    try:
        yield
    finally:
        if is_first:
            _stop()


def start_waiting() -> None:
    with _lock, suppress(OSError):
        if _waiting:
            _running.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", _waiting.pop()],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )
            )


def _stop() -> None:
    with _lock:
        _waiting.clear()
        while _running:
            process = _running.pop()
            process.kill()  # numba writes each file of its cache whole or not at all
            process.wait()
