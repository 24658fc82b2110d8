import os
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from pysal_aniso import _limits
from pysal_aniso.sparse import gram


class NarrowNumPy:
    """NumPy 1 on Windows, whose default integer has 32 bits."""

    def __getattr__(self, name):
        return getattr(np, name)

    def arange(self, *limits, dtype=np.int32):
        return np.arange(*limits, dtype=dtype)


def test_gram_traces_above_46340_units_with_narrow_integers(monkeypatch):
    n, r = 50_000, 0.5
    rows = np.arange(n, dtype=np.int32)
    links = np.tile([-r, 1.0], (n, 1))
    diagonal = np.tile([1.0, 0.0], (n, 1))
    c = np.r_[links[:, 0], diagonal[:, 0]]
    pair = gram.Gram(rows[:2], rows[1::-1], np.arange(2))
    pair.traces(c[n - 2 : n + 2], links[:2], diagonal[:2])  # compiles
    monkeypatch.setattr(gram, "np", NarrowNumPy())
    traces = gram.Gram(rows, rows ^ 1, np.arange(n)).traces(c, links, diagonal)
    # Units come in pairs, so W has eigenvalues 1 and -1.
    expected = n / 2 * ((1 - r) ** -2 + (1 + r) ** -2)
    assert traces[1, 1] == pytest.approx(expected)


@pytest.mark.parametrize("container, expected", [("max", 4e9), ("1000000000", 1e9)])
def test_memory_is_read_without_sysconf(monkeypatch, tmp_path, container, expected):
    (tmp_path / "limit").write_text(container)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=4e9))
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.delenv("PYSAL_ANISO_MEMORY_GB", raising=False)
    limits = tmp_path / "limit", tmp_path / "absent"
    monkeypatch.setattr(_limits, "_CONTAINER_LIMITS", limits)
    monkeypatch.setattr(_limits, "_installed", _limits._installed.__wrapped__)
    assert _limits.budget() == 0.8 * expected
