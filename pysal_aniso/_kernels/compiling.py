"""The one way kernels are compiled.

Some of numba's inner names make that quicker. Each is looked for first, and if it has
changed, the public decorator serves alone.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba

from pysal_aniso._progress import compiling

from .ahead import start_waiting

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object  # type: ignore[assignment, misc]
try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = object  # type: ignore[assignment, misc]

FEW_UNITS = 64  # a problem this small waits for next to no compiling

_LOADS_BARE_UP_TO = 0, 68  # the newest numba on which that was tried

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **inner_options: bool) -> Function:
    """Compile on first use, and cache on disk where there is a place to write."""
    options: dict[str, Any] = {
        name: value
        for name, value in {**inner_options, "no_cfunc_wrapper": True}.items()
        if hasattr(CPUTargetOptions, name)
    }
    # NaN and infinity keep their meaning; sums may be reordered to vectorise.
    options |= {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    compile_with = partial(numba.njit, nogil=True, **options)
    compiled = compile_with(function)
    with suppress(RuntimeError):  # no folder for the cache is writable
        if not _attach_cache(compiled, function):
            compiled = compile_with(_named_for_source(function), cache=True)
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


class _Cache(FunctionCache):
    """numba watches a kernel's own file alone; this also watches what it inlines."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = self._load(sig, target_context)
        except (AttributeError, ImportError):  # an older version's, with types now gone
            self.flush()
            found = None
        if found is None:
            start_waiting()
            compiling(True)
        return found

    def _load(self, sig: Any, context: Any) -> Any:
        """numba first imports all that compiling needs. Loading needs its allocator."""
        if numba.version_info.short > _LOADS_BARE_UP_TO:
            return super().load_overload(sig, context)
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(sig, context)
        return None

    def save_overload(self, *args: Any, **kwargs: Any) -> Any:
        compiling(False)
        return super().save_overload(*args, **kwargs)

    def _index_key(self, *args: Any, **kwargs: Any) -> Any:
        found = {_digest(__file__)}
        _inlined(self._function, found, set())
        return super()._index_key(*args, **kwargs), *sorted(found)


def _attach_cache(compiled: Any, function: Callable[..., Any]) -> bool:
    """Give a kernel our cache, if numba still has the hooks for it."""
    names = "load_overload", "_load_overload", "save_overload", "flush", "_index_key"
    hooks = [hasattr(FunctionCache, name) for name in names]
    if not all(hooks) or not hasattr(compiled, "_cache"):
        return False
    try:
        compiled._cache = _Cache(function)  # noqa: SLF001  (numba has no public hook)
    except (TypeError, AttributeError):
        return False
    return True


def _named_for_source(function: Function) -> Function:
    """Put a digest of the whole package in the name under which numba caches a kernel.

    Its public cache would otherwise keep code that was inlined from an older file.
    """
    function.__qualname__ += "_" + _package_digest(function.__module__.split(".")[0])
    return function


@cache
def _package_digest(package: str) -> str:
    folders = getattr(sys.modules[package], "__path__", [])
    files = sorted(str(path) for top in folders for path in Path(top).rglob("*.py"))
    return hashlib.sha256("".join(map(_digest, files)).encode()).hexdigest()[:16]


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
            elif inspect.ismodule(value) and scope is scopes[0]:
                ours = value.__name__.partition(".")[0] == package
                if ours:
                    scopes.append(vars(value))


def _names(code: CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16]
