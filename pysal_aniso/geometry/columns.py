"""What the names of two columns of coordinates say of them."""

import re
from collections.abc import Hashable, Iterable

_KINDS = {
    "longitude": r".*longitude.*|(intpt)?(lon|long|lng)(dd|deg)?",
    "latitude": r".*latitude.*|(intpt)?lat(dd|deg)?",
    "x": r"(utm|coord|point)?x(coord\w*|utm)?|(utm)?(e|east|eastings?)",
    "y": r"(utm|coord|point)?y(coord\w*|utm)?|(utm)?(n|north|northings?)",
}


def read_columns(names: Iterable[Hashable]) -> tuple[bool, bool]:
    """Whether the northward column comes first, and whether both are named angles."""
    first, second = map(_kind, names)
    swapped = first in ("latitude", "y") and second in ("longitude", "x")
    return swapped, {first, second} == {"longitude", "latitude"}


def words_in(name: Hashable) -> list[str]:
    """``wind`` and ``dir``, of ``windDir`` or ``WIND_DIR``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    return re.findall("[a-z]+", spaced.lower())


def _kind(name: Hashable) -> str | None:
    for kind, pattern in _KINDS.items():
        if any(re.fullmatch(pattern, word) for word in words_in(name)):
            return kind
    return None
