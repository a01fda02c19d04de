"""Compiling, and keeping what was compiled between processes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from sleepjax.networks.layers.platform import compiler_options

_CACHE_BYTES = 2 * 2**30


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """``jax.jit`` with the compiler options that our layers are tuned for."""
    return jax.jit(function, compiler_options=compiler_options(), **options)


def enable_compilation_cache() -> None:
    """Keep compiled programs on disk, unless JAX has already been given a place for them.

    They go to ``$SLEEPJAX_CACHE``, or else to ``sleepjax`` in the user's cache folder, and take
    at most 2 GB. An empty ``SLEEPJAX_CACHE``, or a folder that cannot be written, turns this off.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "sleepjax"
    chosen = os.environ.get("SLEEPJAX_CACHE", str(home))
    if not chosen or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(chosen).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        compilation_cache.reset_cache()
