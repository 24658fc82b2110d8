"""Checks of scalar arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from pysal_aniso._limits import check_limit


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")
    return value


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return ``value`` if it is a whole number from ``least`` up to its limit."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return check_limit(name, int(value))


def check_number(
    name: str, value: Any, above: float = -np.inf, below: float = np.inf
) -> float:
    """Return ``value`` if it is a finite number strictly between the limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not above < float(value) < below:
        raise ValueError(
            f"{name} must be a finite number above {above:g} and below {below:g}, "
            f"not {value}."
        )
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
