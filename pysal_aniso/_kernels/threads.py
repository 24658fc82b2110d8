"""Holding BLAS to one thread.

A sparse factor is many small products, on which threads cost more than they save.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[Any] = []  # the limit is process-wide, so the last one out lifts it


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        _holders.append(None if _holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (limit := _holders.pop()) is not None:
                limit.restore_original_limits()


def threads_for(links: int) -> AbstractContextManager[None]:
    """One thread, unless there are so many links that the largest blocks dominate."""
    return one_blas_thread() if links < 1_500_000 else nullcontext()
