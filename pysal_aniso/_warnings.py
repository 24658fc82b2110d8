"""Cautions, and the warnings that public entry points make of them."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple, Self, TypeVar

Value = TypeVar("Value")


class AnisoWarning(UserWarning):
    """Base class of every warning from this package."""


class IslandWarning(AnisoWarning):
    """Some units have no neighbours."""


class DroppedTermWarning(AnisoWarning):
    """Terms or columns that cannot be told apart from others were left out."""


class DroppedDataWarning(AnisoWarning):
    """Some units were left out, as the call asked."""


class CoordinateWarning(AnisoWarning):
    """Coordinates may not mean what they are taken to, or a polygon was repaired."""


class ConvergenceWarning(AnisoWarning):
    """The optimiser did not reach a maximum of the likelihood."""


class BoundaryWarning(AnisoWarning):
    """The estimate is within 1% of the edge of the admissible region."""


class WeakIdentificationWarning(AnisoWarning):
    """The data can barely tell a direction from its opposite."""


class ReplicationWarning(AnisoWarning):
    """Some replications of a simulation failed and were left out."""


class Message(str):
    """The text of an error or a caution, with its fact and its remedy kept apart.

    Raise it as ``ValueError(Message(fact, remedy, topic))``. The remedy is for a caller
    of the Python API. Give a ``topic`` if it speaks of Python: the command then says
    what ``cli/advice.py`` lists under that topic in its place.
    """

    fact: str
    remedy: str
    topic: str

    def __new__(cls, fact: str, remedy: str = "", topic: str = "") -> Self:
        message = super().__new__(cls, f"{fact} {remedy}".rstrip())
        message.fact, message.remedy, message.topic = fact, remedy, topic
        return message

    @classmethod
    def of(cls, error: Exception) -> "Message":
        """What an error says. One that was raised with plain text is all fact."""
        said = error.args[0] if error.args else None
        return said if isinstance(said, Message) else cls(str(error))


class Caution(NamedTuple):
    """Something to be careful of. A front end may word its own remedy."""

    category: type[AnisoWarning]
    fact: str
    remedy: str = ""  # for a caller of the Python API
    topic: str = ""  # as for a Message

    def __str__(self) -> Message:
        return Message(self.fact, self.remedy, self.topic)


Noted = tuple[Value, list[Caution]]


def outside_frame() -> tuple[FrameType | None, int]:
    """The nearest caller outside this package, and how many frames up it is."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = inspect.currentframe()
    depth = 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_SILENT = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Let one entry point call another without its warnings, in this thread alone."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)


def announce(cautions: Iterable[Caution]) -> None:
    """Warn of each once, pointing at the user's own line."""
    if _SILENT.get():
        return
    for caution in dict.fromkeys(cautions):
        warnings.warn(str(caution), caution.category, stacklevel=outside_frame()[1])


def announced(noted: Noted[Value]) -> Value:
    """Warn of a value's cautions, and return it."""
    announce(noted[1])
    return noted[0]
