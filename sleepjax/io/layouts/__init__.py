"""Cohorts on disk: which files make a night, and which nights make a person."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
