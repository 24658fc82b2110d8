"""Compiled code follows its source, wherever that source is."""

import pickle
import subprocess
import sys

import numba
import pytest

from pysal_aniso._kernels import compiling

USER = """
from pysal_aniso._kernels.compiling import kernel
from . import parts
from .numbers import OFFSET
from .parts import twice

@kernel
def by_name(x):
    return twice(x)

@kernel
def by_module(x):
    return parts.twice(x)

@kernel
def with_constant(x):
    return x + OFFSET
"""
PARTS = """
from pysal_aniso._kernels.compiling import inner_kernel

@inner_kernel
def twice(x):
    return {} * x
"""
RUN = """
from toy import user
for f in user.by_name, user.by_module, user.with_constant:
    print(f(1), sum(f.stats.cache_hits.values()))
"""


# As if numba had renamed its inner names: they are gone while we import them.
RENAMED = """
import numba.core.caching as caching, numba.core.cpu as cpu
kept = caching.FunctionCache, cpu.CPUTargetOptions
del caching.FunctionCache, cpu.CPUTargetOptions
import pysal_aniso._kernels.compiling
caching.FunctionCache, cpu.CPUTargetOptions = kept
"""


@pytest.fixture
def run(tmp_path):
    """Write a package, and print each kernel's result and its hits in the cache."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "user.py").write_text(USER)

    def run(factor, offset, first=""):
        (package / "parts.py").write_text(PARTS.format(factor))
        (package / "numbers.py").write_text(f"OFFSET = {offset}")
        command = [sys.executable, "-B", "-c", first + RUN]
        return subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()

    return run


def test_an_edit_to_an_inlined_file_compiles_its_users_again(run):
    assert run(2, 10) == ["2 0", "2 0", "11 0"]
    assert run(3, 10) == ["3 0", "3 0", "11 1"]
    assert run(3, 20) == ["3 1", "3 1", "21 0"]


def test_loading_a_kernel_needs_no_compiler(run):
    run(2, 10)
    is_bare = numba.version_info.short <= compiling._LOADS_BARE_UP_TO
    check = "import atexit, sys; atexit.register(lambda: print({!r} in sys.modules))"
    *results, imported = run(2, 10, check.format("numba.np.linalg"))
    assert results == ["2 1", "2 1", "11 1"] and imported == str(not is_bare)


def test_a_cache_that_names_a_type_now_gone_is_replaced(run, tmp_path):
    run(2, 10)
    (index,) = tmp_path.rglob("*with_constant*.nbi")
    stale = b"ctoy.user\nGone\n."  # the pickle of a class
    index.write_bytes(pickle.dumps(numba.__version__) + stale)
    assert run(2, 10) == ["2 1", "2 1", "11 0"]


def test_without_numbas_inner_names_no_kernel_is_stale(run):
    assert run(2, 10, RENAMED) == ["2 0", "2 0", "11 0"]
    assert run(3, 20, RENAMED) == ["3 0", "3 0", "21 0"]


class WithoutKey:
    def load_overload(self, signature, context):
        return None


def refuse(self, function):
    raise TypeError("missing 1 required positional argument")


@pytest.mark.parametrize("change", ["a method is gone", "the constructor differs"])
def test_a_changed_cache_class_is_done_without(change, monkeypatch, tmp_path):
    if change == "a method is gone":
        monkeypatch.setattr(compiling, "FunctionCache", WithoutKey)
    else:
        monkeypatch.setattr(compiling._Cache, "__init__", refuse)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @compiling.kernel
    def square(x):
        return x * x

    assert square(3) == 9
    assert not isinstance(square._cache, compiling._Cache)
    assert list(tmp_path.rglob("*square*.nbi"))
