"""See, test and model directional spatial dependence.

The public API is the names in ``__all__``. Every other module is private.
"""

import lazy_loader as _lazy_loader

from ._importing import quick_imports as _quick_imports

__version__ = "0.4.0"

# The names are listed in __init__.pyi, which type checkers read too.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _quick_imports()(_load)
