"""Timing a step on the devices that are here, and compiling it for an accelerator that is not."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
