"""Compiled code follows its source, wherever that source is."""

import subprocess
import sys

import pytest

USER = """
from pysal_aniso._kernels.compiling import kernel
from . import parts
from .numbers import OFFSET, other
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
import sys
from toy import user

sys.stderr.isatty = lambda: True
for f in user.by_name, user.by_module, user.with_constant:
    print(f(1), sum(f.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    """Write a package, and print each kernel's result and its hits in the cache."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "user.py").write_text(USER)

    def run(factor, offset, other):
        (package / "parts.py").write_text(PARTS.format(factor))
        (package / "numbers.py").write_text(f"OFFSET = {offset}\ndef other(): {other}")
        command = [sys.executable, "-B", "-c", RUN]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout.splitlines(), "compiling" in done.stderr

    return run


def test_kernels_are_compiled_again_if_and_only_if_their_sources_change(run):
    assert run(2, 10, 0) == (["2 0", "2 0", "11 0"], True)
    assert run(3, 10, 0) == (["3 0", "3 0", "11 0"], True)
    assert run(3, 20, 0) == (["3 0", "3 0", "21 0"], True)
    assert run(3, 20, 1) == (["3 1", "3 1", "21 1"], False)
