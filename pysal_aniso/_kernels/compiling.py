"""The one way kernels are compiled."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from pysal_aniso._progress import tell_of_compiling

FEW_UNITS = 64  # a problem this small waits for next to no compiling

# NaN and infinity keep their meaning; sums may be reordered to vectorise.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_with_kernels: set[str] = set()  # the names of modules

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where there is a place to write.

    numba watches a kernel's own file alone, and would keep code that it took from an
    older version of another. So the name under which it caches has a digest of those.
    """
    _with_kernels.add(function.__module__)
    function.__qualname__ += "_" + _digest_of_sources(function.__module__)
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, **_OPTIONS))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))


def inner_kernel(function: Function, **options: bool) -> Function:
    """A function that only kernels call. It is compiled and cached as part of them."""
    _with_kernels.add(function.__module__)
    return register_jitable(**_OPTIONS, **options)(function)


def for_units(count: int, function: Function) -> Function:
    """A kernel that calls no other, or on a few units its plain Python."""
    return function if count > FEW_UNITS else cast(Any, function).py_func


def _digest_of_sources(first: str) -> str:
    """Of a module, its constants, and the same of the compiled code that it imports."""
    digest, modules = hashlib.sha256(), [first]
    package = first.partition(".")[0] + "."
    for module in map(sys.modules.__getitem__, modules):  # the list grows
        digest.update(_digest_of_file(module.__file__))
        for name, value in sorted(vars(module).items()):
            if name.isupper() and isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif name.isupper() and _is_constant(value):
                digest.update(repr(value).encode())
            is_module = isinstance(value, ModuleType)
            home = str(getattr(value, "__name__" if is_module else "__module__", ""))
            is_compiled = home in _with_kernels or home.startswith(f"{__package__}.")
            # A kernel finds the fields of a named tuple by their positions.
            is_record = home.startswith(package) and hasattr(value, "_fields")
            if (is_compiled or is_record) and home not in modules:
                modules.append(home)
    return digest.hexdigest()[:16]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.number)


@cache
def _digest_of_file(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


class _Notice(event.Listener):
    """Says why a first run is slow. Loading from the cache is no such event."""

    def on_start(self, compiling: event.Event) -> None:
        if compiling.data["dispatcher"].py_func.__module__ in _with_kernels:
            tell_of_compiling()

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
