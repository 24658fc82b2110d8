"""Small real examples that ship with the package."""

from ._loaders import load_turnout, load_wheat, load_world

__all__ = ["load_turnout", "load_wheat", "load_world"]
