"""What a recording says of its sensors: whether the scene is right, and a scene that fits."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
