"""Refusing factors that need too much memory, and giving back what is free."""

import ctypes
import sys
from contextlib import suppress

from pysal_aniso._limits import require_memory


def give_back() -> None:
    """Return freed memory, which glibc keeps for the thread that last used it."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def require_room(needed: float, n: int) -> None:
    """Refuse factors of ``needed`` bytes if they exceed the budget."""
    require_memory(
        needed,
        f"A fit takes the sparse factors of these weights (n = {n:,})",
        "Long-range links fill the factors in: use fewer or nearer neighbours.",
        "memory",
    )
