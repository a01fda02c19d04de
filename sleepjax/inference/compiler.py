"""Compiling, the devices that predict, and keeping what was compiled between processes."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh

from sleepjax.core.files import cache_home
from sleepjax.networks.layers.platform import compiler_options

_CACHE_BYTES, _CACHE_PROGRAMS = 2 * 2**30, 1000
_chosen: ContextVar[tuple[Any, ...]] = ContextVar("devices", default=())


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """``jax.jit`` with the compiler options that our layers are tuned for."""
    return jax.jit(function, compiler_options=compiler_options(), **options)


def mesh_of(devices: Sequence[Any]) -> Mesh:
    """The devices along one axis, named ``devices``, over which XLA is free to split any array."""
    return Mesh(np.array(devices), ("devices",))


@contextlib.contextmanager
def predicting_on(devices: Sequence[Any]) -> Iterator[None]:
    """Within this block, predictions use only those of ``devices`` that this host has."""
    token = _chosen.set(tuple(d for d in devices if d.process_index == jax.process_index()))
    try:
        yield
    finally:
        _chosen.reset(token)


def prediction_mesh() -> Mesh:
    """All this host's devices, unless :func:`predicting_on` or ``jax.default_device`` chose."""
    default = jax.config.values["jax_default_device"]
    if isinstance(default, jax.Device) and not _chosen.get():
        return mesh_of([default])
    return mesh_of(_chosen.get() or jax.local_devices(backend=default))


def enable_compilation_cache() -> None:
    """Keep compiled programs on disk, unless JAX has already been given a place for them.

    They go to ``$SLEEPJAX_CACHE``, or else to ``sleepjax`` in the user's cache folder, and take
    at most 2 GB. An empty ``SLEEPJAX_CACHE``, or a folder that cannot be written, turns this off.
    So do several hosts: JAX writes on the first alone, and a host that loads a program can
    deadlock with one that compiles it.
    """
    chosen = os.environ.get("SLEEPJAX_CACHE", str(cache_home() / "sleepjax"))
    if not chosen or jax.config.values["jax_compilation_cache_dir"] or jax.process_count() > 1:
        return
    try:
        folder = Path(chosen).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        prune(folder, _CACHE_PROGRAMS)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        compilation_cache.reset_cache()


def prune(folder: Path, most: int) -> None:
    """Keep the programs in JAX's cache that were used last. It reads them all for each new one."""
    with contextlib.suppress(OSError):  # filelock.Timeout is one. Another process will do it.
        used = list(folder.glob("*-atime"))
        if len(used) <= most:
            return
        with filelock.FileLock(folder / ".lockfile", timeout=1):
            for path in sorted(used, key=lambda path: path.stat().st_mtime_ns)[:-most]:
                path.with_name(path.name.removesuffix("atime") + "cache").unlink(missing_ok=True)
                path.unlink()
