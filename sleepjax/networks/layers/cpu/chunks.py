"""Working on as many rows at a time as fit the cache, and keeping XLA from fusing too much."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

_CHUNK_VALUES = 400_000
_barrier = jax.jit(jax.lax.optimization_barrier)


@jax.custom_vjp
def written(x: Array) -> Array:
    """``x``, which goes to memory rather than being fused into its readers, as does its gradient.

    XLA's CPU back end drops a plain barrier before it fuses, but not one inside a call.
    """
    return set_xla_metadata(_barrier(x), inlineable="false")


written.defvjp(lambda x: (written(x), None), lambda _, gradient: (written(gradient),))


def chunk_rows(rows: int, values_each: int) -> int:
    """How many of ``rows`` to work on at once: the divisor that best suits the cache.

    Only a lone device works in chunks, since a loop over a sharded batch would gather it.
    """
    if jax.device_count() > 1:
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
