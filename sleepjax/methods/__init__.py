"""Ways to train a network, each a frozen config and a short list of phases."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
