"""Sleep staging from EEG that keeps working when the sleeper, montage or device changes.

Names load on first use, so importing the package does not import JAX.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
