"""A bar that names the stage of a long job, for someone who is watching."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

_TICK = 0.4  # seconds
_COMPILING = "compiling, which is needed only once and takes up to half a minute"


def is_watched() -> bool:
    """Whether a person reads standard error, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def new_bar(*arguments: Any, **options: Any) -> Any:
    """A tqdm bar that leaves no trace."""
    from tqdm import tqdm

    # In a terminal that gives no size, as in some containers, tqdm would show nothing.
    with suppress(AttributeError, OSError, ValueError):
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            options |= {"ncols": 79, "nrows": 24}
    return tqdm(*arguments, leave=False, **options)


class _Bar:
    """A thread redraws it, so that its clock runs during a long stage too."""

    def __init__(self, total: int) -> None:
        self.stage, self.done = "starting", -1
        self.compiling = 0  # kernels, of which one may be waiting for another
        self._bar = new_bar(
            total=total,
            bar_format="{elapsed} |{bar:12}| {desc}",
            delay=_TICK / 2,
            miniters=0,
        )
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._ended.wait(_TICK):
            bar = self._bar
            bar.desc = self.stage + (", compiling (once)" if self.compiling else "")
            bar.update(min(max(self.done, 0), bar.total - 1) - bar.n)

    def close(self) -> None:
        self._ended.set()
        self._thread.join()
        self._bar.close()


_shown: ContextVar[_Bar | None] = ContextVar("shown", default=None)
_open: list[_Bar] = []  # kernels compile in other threads too


@contextmanager
def progress(stages: int) -> Iterator[None]:
    """Show a bar of about so many stages, unless there is one already."""
    if has_bar() or not is_watched():
        yield
        return
    _open.append(bar := _Bar(stages))
    token = _shown.set(bar)
    try:
        yield
    finally:
        _shown.reset(token)
        _open.remove(bar)
        bar.close()


def has_bar() -> bool:
    return _shown.get() is not None


def stage(name: str) -> None:
    if (bar := _shown.get()) is not None:
        bar.stage, bar.done = name, bar.done + 1


def compiling(is_compiling: bool) -> None:
    for bar in _open:
        bar.compiling = max(bar.compiling + (1 if is_compiling else -1), 0)
    if is_compiling and not _open:
        _tell()


@cache
def _tell() -> None:
    if is_watched():
        print(f"pysal_aniso is {_COMPILING}.", file=sys.stderr)
