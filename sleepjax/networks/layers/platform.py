"""Which devices the layers are being traced for."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from platform import machine
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from sleepjax.core.errors import choose

_T = TypeVar("_T")

TEXTBOOK = "textbook"
LANES = 128
"""A TPU pads the last axis of an array to a multiple of this."""
_NAMES = {
    "cpu": "cpu",
    "gpu": "gpu",
    "cuda": "gpu",
    "rocm": "gpu",
    "tpu": "tpu",
    TEXTBOOK: TEXTBOOK,
}

_target = jax.make_user_context(None)


def tuned_for(name: str) -> AbstractContextManager[Any]:
    """A context within which layers are traced with one platform's implementations.

    Use it to lower or export for a device that is not present. The values are the same up to
    rounding, and each implementation runs on any device.

    Parameters
    ----------
    name : {"cpu", "gpu", "tpu", "textbook"}
        The platform. ``"textbook"`` turns all tuning off, and gives the reference implementations.
    """
    return _target(choose("platform", name, _NAMES))


def platform() -> str:
    """The platform that the layers are being traced for: the default back end, unless told."""
    return _target.value or jax.default_backend()


def has_cudnn_attention() -> bool:
    """Whether the devices are NVIDIA's, of the Ampere generation or later."""
    device = jax.local_devices()[0]
    is_cuda = platform() == device.platform == "gpu" and "cuda" in device.client.platform_version
    return is_cuda and float(device.compute_capability) >= 8


def compiler_options() -> dict[str, Any]:
    """XLA's options that suit this platform, to pass as ``jax.jit(..., compiler_options=)``."""
    if platform() == "gpu":
        # Products go to cuBLAS. XLA's Triton kernels fail to compile for some transposed operands.
        return {"xla_gpu_enable_triton_gemm": False}
    on_cpu = jax.default_backend() == "cpu" and platform() != "tpu"
    if not on_cpu or machine().lower() not in ("x86_64", "amd64"):
        return {}
    # YNNPACK keeps reductions only. It gives a product of middling size to one thread, and Eigen
    # gives it to all.
    return {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}


def is_sharded(x: Array) -> bool:
    """Whether ``x`` belongs to a program that XLA spreads over several devices."""
    mesh = jax.typeof(x).sharding.mesh
    return mesh.size > 1 and mesh.are_all_axes_auto


def split_rows(x: Array) -> Array:
    """``x``, with its first axis split over the devices of a data-parallel program.

    Where that axis does not divide by their number, XLA pads it and masks the padding out of
    every sum. It loses track of such a split at a reshape, so say it again after one.
    """
    if not is_sharded(x):
        return x
    mesh = jax.typeof(x).sharding.mesh
    return jax.lax.with_sharding_constraint(x, jax.NamedSharding(mesh, jax.P(mesh.axis_names)))


def as_matrix(x: Array) -> Array:
    """``x`` with all axes but the last as one, which is quicker, unless that would gather it."""
    return x if is_sharded(x) else x.reshape(-1, x.shape[-1])


def per_device(function: Callable[..., _T], *arrays: Array, shared: tuple[Any, ...] = ()) -> _T:
    """``function(*shared, *arrays)``, run by each device on its own rows of ``arrays``.

    Left to itself, XLA gathers a sharded batch on every device for an FFT or a loop over rows,
    and may all-reduce the gradients of a scan's weights at each of its steps. The function must
    treat each row alone, and be given any weights through ``shared``.
    """
    sharded = next(filter(is_sharded, arrays), None)
    if sharded is None or platform() == TEXTBOOK:
        return function(*shared, *arrays)
    mesh, count = jax.typeof(sharded).sharding.mesh, len(sharded)
    rows = jax.P(mesh.axis_names)
    specs = (jax.P(),) * len(shared) + (rows,) * len(arrays)
    # Unchecked, since a loop's first carry is the same on all devices and later ones are not.
    function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False)
    padded = (jnp.pad(a, [(0, -count % mesh.size)] + [(0, 0)] * (a.ndim - 1)) for a in arrays)
    return jax.tree.map(lambda a: split_rows(a[:count]), function(*shared, *padded))
