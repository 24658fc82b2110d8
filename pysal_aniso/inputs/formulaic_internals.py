"""All that we use of formulaic beyond its documented names.

If a later version renames one of them, we do without it or say what to install.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, NoReturn

import numpy as np


def model_spec(terms: Iterable[Any]) -> Any:
    """What encodes and multiplies the factors of these terms, in the order given."""
    from formulaic import ModelSpec, SimpleFormula

    terms = list(terms)
    try:
        return ModelSpec(SimpleFormula(terms, _ordering="none"))
    except TypeError:  # terms are then sorted by degree, as the parser has done already
        return ModelSpec(terms)


def is_marked(value: Any) -> bool:
    """Whether a value carries formulaic's marks, as those of C() and bs() do."""
    from formulaic.materializers import FactorValues

    return isinstance(value, FactorValues)


def unmarked(value: Any) -> Any:
    """A value without such marks."""
    if not is_marked(value):
        return value
    if not hasattr(value, "__wrapped__"):
        _refuse_version()
    return value.__wrapped__


def marked_like(original: Any, value: Any) -> Any:
    """A value with the marks of another, such as the contrasts that C() was given."""
    if not is_marked(original):
        return value
    if not hasattr(original, "__formulaic_metadata__"):
        _refuse_version()
    return type(original)(value, original.__formulaic_metadata__)


def keeps_state(function: Any) -> bool:
    """Whether a function learns from its first rows, as scale() does, into ``_state``.

    If not, it is treated like any other code that mixes rows.
    """
    return getattr(function, "__is_stateful_transform__", False) and _state_works()


@cache
def _state_works() -> bool:
    from formulaic.transforms import center

    state: dict[str, Any] = {}
    try:
        center(np.array([0.0, 2.0]), _state=state)
        return bool(center(np.array([5.0]), _state=state)[0] == 4)
    except TypeError:
        return False


def _refuse_version() -> NoReturn:
    from formulaic import __version__

    raise ImportError(
        f"formulaic {__version__} has changed how it marks categories and splines."
        " Upgrade pysal_aniso, or install formulaic 1.2."
    )
