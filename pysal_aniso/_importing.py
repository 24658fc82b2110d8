"""Importing libraries that are heavy, or optional."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


def import_extra(
    module: str, extra: str, caller: str, error: type[Exception] = ImportError
) -> ModuleType:
    """A library that only ``caller`` needs, and that comes with an extra."""
    try:
        return import_module(module)
    except ImportError:
        raise error(
            f"{caller} needs {module}. Install it with:"
            f' pip install "pysal_aniso[{extra}]"'
        ) from None


@contextmanager
def quick_imports() -> Iterator[None]:
    """Pause the collector, which spends a fifth of an import searching what will last.

    It is left as it was found.
    """
    if not gc.isenabled():
        yield
        return
    gc.disable()
    young = gc.get_count()[0]
    try:
        yield
    finally:
        # These two steps make the new objects old, and so spare them three searches.
        if gc.get_count()[0] > young + 10_000 and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()
