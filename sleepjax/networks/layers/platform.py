"""Which devices the layers are being traced for."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from platform import machine
from typing import Any, TypeVar

import jax
from jaxtyping import Array

from sleepjax.core.errors import choose

_T = TypeVar("_T")

TEXTBOOK = "textbook"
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
    """Within this context, trace the layers as they run on ``"cpu"``, ``"gpu"`` or ``"tpu"``.

    Use it to lower or export for a device that is not present. ``"textbook"`` turns all tuning
    off. The values are the same up to rounding, and each form runs on any device.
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
    """Options for ``jax.jit`` that suit the platform."""
    if platform() == "gpu":
        # Products go to cuBLAS. XLA's Triton kernels fail to compile for some transposed operands.
        return {"xla_gpu_enable_triton_gemm": False}
    on_cpu = jax.default_backend() == "cpu" and platform() != "tpu"
    if not on_cpu or machine().lower() not in ("x86_64", "amd64"):
        return {}
    # YNNPACK keeps reductions only. It gives a product of middling size to one thread, and Eigen
    # gives it to all.
    return {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}


def per_device(function: Callable[..., _T], *arrays: Array, shared: tuple[Any, ...] = ()) -> _T:
    """``function(*shared, *arrays)``, run by each device on its own rows of ``arrays``.

    Left to itself, XLA gathers a sharded batch on every device for an FFT or a loop over rows,
    and may all-reduce the gradients of a scan's weights at each of its steps. The function must
    treat each row alone, and be given any weights through ``shared``.
    """
    mesh = max((jax.typeof(array).sharding.mesh for array in arrays), key=lambda mesh: mesh.size)
    is_split = mesh.size > 1 and mesh.are_all_axes_auto and len(arrays[0]) % mesh.size == 0
    if is_split and platform() != TEXTBOOK:
        rows = jax.P(mesh.axis_names)
        specs = (jax.P(),) * len(shared) + (rows,) * len(arrays)
        # Unchecked, since a loop's first carry is the same on all devices and later ones are not.
        function = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False
        )
    return function(*shared, *arrays)
