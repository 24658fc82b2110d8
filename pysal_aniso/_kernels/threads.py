"""Our own threads, and holding BLAS to one.

A sparse factor is many small products, on which its threads cost more than they save.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[Any] = []  # the limit is process-wide, so the last one out lifts it
_is_worker = ContextVar("is_worker", default=False)

Outcome = TypeVar("Outcome")


@contextmanager
def as_worker() -> Iterator[None]:
    """Start no threads, as other workers have the other cores."""
    token = _is_worker.set(True)
    try:
        yield
    finally:
        _is_worker.reset(token)


def cores() -> int:
    return 1 if _is_worker.get() else vars(numba.config)["NUMBA_NUM_THREADS"]


def together(*tasks: Callable[[], Outcome]) -> list[Outcome]:
    """The results of tasks that release the GIL, in order."""
    threads = min(cores(), len(tasks))
    if threads < 2:
        return [task() for task in tasks]
    pool = ThreadPoolExecutor(threads)  # it starts a thread only for a task
    try:
        if len(tasks) > threads:
            return list(pool.map(lambda task: task(), tasks))
        others = [pool.submit(task) for task in tasks[1:]]
        return [tasks[0](), *(other.result() for other in others)]
    finally:
        pool.shutdown(cancel_futures=True)


def interruptibly(task: Callable[[], Outcome]) -> Outcome:
    """The result of a long call into C. Ctrl-C leaves it to end unseen."""
    outcome: Future[Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(task())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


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
