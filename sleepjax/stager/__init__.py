"""What users hold: a model that stages recordings, and the nights that it has staged."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
