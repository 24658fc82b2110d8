"""``python -m pysal_aniso`` is the command ``pysal-aniso``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
