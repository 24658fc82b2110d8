"""Progress bars, for someone who is watching. They leave no trace."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from tqdm import tqdm

_QUIET_SECONDS = 2  # before a bar appears; one of stages waits a tenth as long

_stages: ContextVar[tqdm | None] = ContextVar("stages", default=None)


def _is_watched() -> bool:
    """Whether a person reads standard error, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def new_bar(total: int, description: str) -> tqdm:
    """A bar that appears if the job is slow, unless it is a stage of a longer one."""
    is_quiet = _stages.get() is not None or not _is_watched()
    return tqdm(
        total=total,
        desc=description,
        delay=_QUIET_SECONDS,
        leave=False,
        disable=is_quiet,
    )


@contextmanager
def progress(stages: int) -> Iterator[None]:
    """Show a bar of about so many stages, unless there is one already."""
    if _stages.get() is not None or not _is_watched():
        yield
        return
    layout = "{elapsed} |{bar:12}| {desc}"
    at_once = {"mininterval": 0, "miniters": 0, "delay": _QUIET_SECONDS / 10}
    with tqdm(total=stages, bar_format=layout, leave=False, **at_once) as bar:
        token = _stages.set(bar)
        try:
            yield
        finally:
            _stages.reset(token)


def stage(name: str) -> None:
    if (bar := _stages.get()) is not None:
        bar.set_description_str(name, refresh=False)
        bar.update(int(bar.n < bar.total - 1))


@cache
def tell_of_compiling() -> None:
    if _is_watched():
        note = "pysal_aniso is compiling, which takes up to a minute, but only once."
        tqdm.write(note, file=sys.stderr)
