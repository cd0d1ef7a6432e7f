"""Start new tracks from one scan of several sensors: build an `AdaptiveBirth` and call it.

The public names are those of `__init__.pyi`. Each loads on first use, so that a host that merely
discovers msbirth does not wait for Numba.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
