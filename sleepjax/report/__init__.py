"""Matplotlib figures, and the HTML reports of a night and of a training run."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
