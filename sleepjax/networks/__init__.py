"""The networks, and the interface that they offer to methods.

In shapes, ``b`` counts windows, ``l`` the epochs of a window, ``p`` those of them that are
predicted, ``n`` lone epochs, ``t`` steps within an epoch, and ``d`` width.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
