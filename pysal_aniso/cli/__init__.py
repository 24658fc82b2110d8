"""The command ``pysal-aniso``."""

from .command import main

__all__ = ["main"]
