"""The one way kernels are compiled."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

FEW_UNITS = 64  # a problem this small waits for next to no compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache on disk where there is a place to write."""
    # NaN and infinity keep their meaning; sums may be reordered to vectorise.
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(function, fastmath={"reassoc", "contract"}, **options)
    with suppress(RuntimeError):  # no folder for the cache is writable
        compiled._cache = _Cache(function)  # noqa: SLF001  (numba has no public hook)
    return cast(Function, compiled)


def bare_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to any.

    Threads that count references to the same array wait for each other.
    """
    return kernel(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """A bare kernel that only kernels call. It is quicker to compile."""
    return kernel(function, _nrt=False, no_cpython_wrapper=True)


def for_units(count: int, function: Function) -> Function:
    """A kernel that calls no other, or on a few units its plain Python."""
    return function if count > FEW_UNITS else cast(Any, function).py_func


def is_watched() -> bool:
    """Whether a person reads standard error, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@cache
def _tell() -> None:
    if is_watched():
        print(
            "pysal_aniso is compiling its kernels. That takes some seconds, and only"
            " the first time that each is needed.",
            file=sys.stderr,
        )


class _Cache(FunctionCache):
    """numba watches a kernel's own file alone; this also watches what it inlines."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None:
            _tell()
        return found

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        found = {_digest(__file__)}
        _inlined(self._py_func, found, set())
        return *super()._index_key(sig, codegen), *sorted(found)


def _inlined(function: Any, found: set[str], seen: set[Any]) -> None:
    """Collect the files and the constants that a function is compiled from."""
    seen.add(function)
    found.add(_digest(function.__code__.co_filename))
    package, names = function.__module__.partition(".")[0], _names(function.__code__)
    scopes = [function.__globals__]
    for scope in scopes:
        for name in names & scope.keys():
            value = inspect.unwrap(scope[name])
            if isinstance(value, int | float | str | tuple):
                found.add(f"{name}={value!r}")
            elif inspect.isfunction(value) and value not in seen:
                if value.__module__.partition(".")[0] == package:
                    _inlined(value, found, seen)
            elif inspect.ismodule(value) and value.__name__.startswith(package):
                scopes += [vars(value)] * (scope is scopes[0])


def _names(code: CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
