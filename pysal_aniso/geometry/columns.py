"""What the names of two columns of coordinates say of them."""

import re
from collections.abc import Iterable
from typing import Any

_KINDS = {
    "longitude": r".*longitude.*|(intpt)?(lon|long|lng)(dd|deg)?",
    "latitude": r".*latitude.*|(intpt)?lat(dd|deg)?",
    "x": r"(utm|coord|point)?x(coord\w*|utm)?|(utm)?(e|east|eastings?)",
    "y": r"(utm|coord|point)?y(coord\w*|utm)?|(utm)?(n|north|northings?)",
}


def read_columns(names: Iterable[Any]) -> tuple[bool, bool]:
    """Whether the northward column comes first, and whether both are named angles."""
    first, second = map(_kind, names)
    swapped = first in ("latitude", "y") and second in ("longitude", "x")
    return swapped, {first, second} == {"longitude", "latitude"}


def _kind(name: Any) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    words = re.findall("[a-z]+", spaced.lower())
    for kind, pattern in _KINDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    return None
