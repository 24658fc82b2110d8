"""Imports pause the garbage collector, and leave it as the caller had it."""

import gc
import weakref

import pytest

from pysal_aniso._importing import quick_imports


class Ring:
    def __init__(self):
        self.itself = self


@pytest.fixture(autouse=True)
def restored():
    yield
    gc.unfreeze()
    gc.enable()


@pytest.mark.parametrize("was_on", [True, False])
def test_the_collector_is_left_as_it_was_even_after_an_error(was_on):
    gc.enable() if was_on else gc.disable()
    with pytest.raises(ImportError), quick_imports():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled() == was_on


def test_what_an_import_drops_is_still_collected():
    with quick_imports():
        rings = [Ring() for _ in range(20_000)]
    last = weakref.ref(rings[-1])
    del rings
    gc.collect()
    assert last() is None


def test_what_the_caller_froze_stays_frozen():
    gc.freeze()
    with quick_imports():
        rings = [Ring() for _ in range(20_000)]
    assert gc.get_freeze_count() > len(rings)
