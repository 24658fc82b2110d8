"""The command ``pysal-aniso``, and the users' files that it reads."""

from .command import main

__all__ = ["main"]
