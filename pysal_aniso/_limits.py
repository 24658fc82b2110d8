"""The limits on what is asked for, checked before work starts. See docs/limits.md.

Costs in seconds are rough, and on the low side, so that a refusal is never in doubt.
"""

import os
from contextlib import suppress
from functools import cache
from numbers import Integral
from pathlib import Path

import psutil

from pysal_aniso._warnings import Message

MOST_HOURS = 2
MOST_HOURS_OF_REFITS = 24  # a simulation study may be meant to run overnight
MOST_ROWS = 5000  # of a correlogram
MOST_FILE_ROWS = 5_000_000
MOST_CELLS = 1_000_000  # of a grid, with data
MOST_CELLS_READ = 50 * MOST_CELLS  # in the hope that most have no data
MOST_CLASSES = 2000  # in one term of a formula; each is a dense column
MOST_CLASSES_OF_VERDICT = 500  # its test takes minutes with that many
# The most that each argument may be. ``check_count`` looks every name up here.
MOST = {
    "permutations": 10_000_000,
    "replications": 10_000_000,
    "bootstrap_replications": 10_000_000,
    "q": 360,
    "k": 360,
    "directions": 360,
    "starts": 360,
    "harmonics": 180,
    "max_harmonics": 30,
    "slx_lags": 50,
    "w_lags": 50,
    "lags": 1000,
    "neighbours": 1000,
    "grid": 1000,
    "steps": 10_000,
    "side": 2500,
    "n": 5_000_000,
    "n_jobs": 1000,
}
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
    """Bytes that one job may plan to use."""
    setting = os.environ.get("PYSAL_ANISO_MEMORY_GB")
    if not setting:
        return 0.8 * _installed()
    try:
        return float(setting) * 1e9
    except ValueError:
        raise ValueError(
            f"PYSAL_ANISO_MEMORY_GB must be a number of gigabytes, not {setting!r}."
        ) from None


def check_limit(name: str, count: int) -> int:
    """Return ``count`` unless it is more than an argument of this name may be."""
    if count > MOST.get(name, count):
        raise TooLargeError(f"{name} must be at most {MOST[name]:,}, not {count:,}.")
    return count


def require_time(
    seconds: float, work: str, remedy: str, topic: str = "", most: int = MOST_HOURS
) -> None:
    """Refuse work that would take too long. ``work`` is a clause that describes it."""
    if (hours := seconds / 3600) > most:
        fact = (
            f"{work}, which would take about {hours:,.0f} hours; the limit is {most}."
        )
        raise TooLargeError(Message(fact, remedy, topic))


def require_memory(needed: float, work: str, remedy: str, topic: str = "") -> None:
    """Refuse work that would need more bytes than the budget."""
    if needed > budget():
        fact = (
            f"{work}, which would need at least {needed / 1e9:,.3g} GB of memory, and"
            f" {budget() / 1e9:.3g} GB can be used."
        )
        remedy += " If there is more memory, set PYSAL_ANISO_MEMORY_GB."
        raise TooLargeError(Message(fact, remedy, topic))


def require_draws(
    count: int, name: str, *, kept: float, seconds: float = 0, n_jobs: int = 1
) -> None:
    """Refuse too many draws, of which each keeps so many numbers and takes so long."""
    work = f"This asks for {count:,} {name}"
    # The draws, and about three working copies.
    require_memory(32.0 * count * kept, work, "Ask for fewer.")
    remedy = "Ask for fewer, or share them among more n_jobs."
    require_time(count * seconds / workers(n_jobs), work, remedy)


def require_refits(count: int, units: int, n_jobs: int) -> None:
    """Refuse too many fits of one model."""
    require_time(
        count * (1e-3 + 2e-6 * units) / workers(n_jobs),
        f"This asks for {count:,} fits to {units:,} units",
        "Ask for fewer, or share them among more workers if the call takes n_jobs.",
        most=MOST_HOURS_OF_REFITS,
    )


def require_neighbours(places: int, neighbours: int) -> None:
    """Refuse a field whose every place needs the factor of too large a matrix."""
    work = f"The field has {places:,} places with {neighbours:,} neighbours each"
    require_time(2e-9 * places * neighbours**3, work, "Use fewer neighbours.")


def check_jobs(n_jobs: object) -> int:
    """Return ``n_jobs`` if it can be a number of workers."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    return check_limit("n_jobs", int(n_jobs))


def workers(n_jobs: int) -> int:
    from joblib import effective_n_jobs

    return effective_n_jobs(check_jobs(n_jobs))
