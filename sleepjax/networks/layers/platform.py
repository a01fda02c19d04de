"""What differs between a CPU and an accelerator."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from platform import machine
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

_CHUNK_VALUES = 400_000
_target = jax.make_user_context(None)
_barrier = jax.jit(jax.lax.optimization_barrier)


def tuned_for(name: str) -> AbstractContextManager[Any]:
    """Within this context, trace the layers as they run on ``"cpu"``, ``"gpu"`` or ``"tpu"``.

    Use it to lower or export for a device that is not present. All forms give the same values.
    """
    return _target(name)


def platform() -> str:
    """The platform that the layers are being traced for: the default back end, unless told."""
    return _target.value or jax.default_backend()


def has_cudnn_attention() -> bool:
    """Whether the devices are NVIDIA's, of the Ampere generation or later."""
    device = jax.local_devices()[0]
    is_cuda = platform() == device.platform == "gpu" and "cuda" in device.client.platform_version
    return is_cuda and float(device.compute_capability) >= 8


def compiler_options() -> dict[str, Any]:
    """Options for ``jax.jit`` that suit the default back end."""
    if jax.default_backend() != "cpu" or machine().lower() not in ("x86_64", "amd64"):
        return {}
    # YNNPACK keeps reductions only. It gives a product of middling size to one thread, and Eigen
    # gives it to all.
    return {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}


def written(x: Array) -> Array:
    """``x``; on a CPU, it and its gradient go to memory rather than being fused into readers.

    XLA's CPU back end drops a plain barrier before it fuses, but not one inside a call.
    """
    return _written(x) if platform() == "cpu" else x


@jax.custom_vjp
def _written(x: Array) -> Array:
    return set_xla_metadata(_barrier(x), inlineable="false")


_written.defvjp(lambda x: (_written(x), None), lambda _, gradient: (_written(gradient),))


def chunk_rows(rows: int, values_each: int) -> int:
    """How many of ``rows`` to work on at once: the divisor that best suits the cache.

    Only a lone CPU device works in chunks. An accelerator wants large arrays, and a loop over a
    sharded batch would gather it on every device.
    """
    if platform() != "cpu" or jax.device_count() > 1:
        return rows
    divisors = (size for size in range(1, rows + 1) if rows % size == 0)
    return min(
        divisors, key=lambda size: abs(math.log(size * values_each / _CHUNK_VALUES)), default=rows
    )


def scan_chunks(
    body: Callable[[Any, Any], tuple[Any, Any]], carry: Any, arrays: Any, size: int
) -> tuple[Any, Any]:
    """``jax.lax.scan`` over ``size`` rows of ``arrays`` at a time; no loop if that is all."""
    if len(jax.tree.leaves(arrays)[0]) == size:
        return body(carry, arrays)
    chunks = jax.tree.map(lambda array: array.reshape(-1, size, *array.shape[1:]), arrays)
    carry, results = jax.lax.scan(body, carry, chunks)
    return carry, jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)
