"""Making the C allocator keep the memory that each compiled step frees."""

import ctypes
import os
import platform
from importlib.util import find_spec

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_LARGEST_KEPT = 2**29


def keep_freed_memory() -> bool:
    """Reuse freed blocks of up to 512 MB, and return whether that was set.

    On a CPU, XLA takes one block for a step's temporaries and frees it afterwards. By default
    glibc hands it back to the kernel, which must clear it page by page for the next step.

    The setting holds for the whole process, and works only if made before JAX's first array.
    Nothing is done without glibc, with an accelerator's plug-in, or if the environment already
    tunes the allocator.
    """
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    plugins = find_spec("jax_plugins") or find_spec("libtpu")
    on_cpu = os.environ.get("JAX_PLATFORMS") == "cpu" or not plugins
    if tuned or not on_cpu or platform.libc_ver()[0] != "glibc":
        return False
    # Only the main arena can hold a block that large, so all threads must use it.
    settings = {_MMAP_THRESHOLD: _LARGEST_KEPT, _TRIM_THRESHOLD: 2 * _LARGEST_KEPT, _ARENA_MAX: 1}
    return all(ctypes.CDLL(None).mallopt(*setting) for setting in settings.items())
