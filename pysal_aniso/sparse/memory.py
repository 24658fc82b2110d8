"""Refusing work that needs too much memory or time, and giving back what is free."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from pysal_aniso._warnings import Message

MOST_HOURS = 2  # longer work is refused
_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


class TooLargeError(MemoryError, ValueError):
    """The work would not fit in memory, or would take many hours."""


@cache
def _installed() -> float:
    limit = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def budget() -> float:
    """Bytes that one fit may plan to use."""
    setting = os.environ.get("PYSAL_ANISO_MEMORY_GB")
    if not setting:
        return 0.8 * _installed()
    try:
        return float(setting) * 1e9
    except ValueError:
        raise ValueError(
            f"PYSAL_ANISO_MEMORY_GB must be a number of gigabytes, not {setting!r}."
        ) from None


def give_back() -> None:
    """Return freed memory, which glibc keeps for the thread that last used it."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def require_time(seconds: float, work: str, remedy: str, topic: str = "") -> None:
    """Refuse work that would take too long. ``work`` is a clause that describes it."""
    if (hours := seconds / 3600) > MOST_HOURS:
        fact = f"{work}, which would take about {hours:,.0f} hours."
        raise TooLargeError(Message(fact, remedy, topic))


def require_room(needed: float, n: int) -> None:
    """Refuse factors of ``needed`` bytes if they exceed the budget."""
    if needed > budget():
        fact = (
            f"The sparse factors of these weights (n = {n:,}) would need at least "
            f"{needed / 1e9:.3g} GB of memory, and {budget() / 1e9:.3g} GB can be used."
        )
        remedy = (
            "Long-range links fill the factors in: use fewer or nearer neighbours. If"
            " there is more memory, set PYSAL_ANISO_MEMORY_GB."
        )
        raise TooLargeError(Message(fact, remedy, "memory"))
