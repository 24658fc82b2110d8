"""Compiled code follows its source, wherever that source is."""

import subprocess
import sys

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
from pysal_aniso._kernels.compiling import kernel

@kernel
def twice(x):
    return {} * x
"""
RUN = """
from toy import user
for f in user.by_name, user.by_module, user.with_constant:
    print(f(1), sum(f.stats.cache_hits.values()))
"""


def test_an_edit_to_an_inlined_file_compiles_its_users_again(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    (package / "user.py").write_text(USER)

    def run(factor, offset):
        (package / "parts.py").write_text(PARTS.format(factor))
        (package / "numbers.py").write_text(f"OFFSET = {offset}")
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()

    assert run(2, 10) == ["2 0", "2 0", "11 0"]
    assert run(3, 10) == ["3 0", "3 0", "11 1"]
    assert run(3, 20) == ["3 1", "3 1", "21 0"]
