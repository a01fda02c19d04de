"""Dropout from a hash of each value's position, which fuses with the operations around it."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.networks.layers.mode import Mode, scramble


def dropout(x: Float[Array, "..."], rate: float, mode: Mode) -> Float[Array, "..."]:
    """Zero a share ``rate`` of the values and scale up the rest; the same on any device count."""
    if mode.key is None or rate == 0:
        return x
    seed = mode.next_seed()
    position = jnp.arange(math.prod(x.shape), dtype=jnp.uint32).reshape(x.shape)
    bits = scramble((position + seed[0]) * jnp.uint32(0x9E3779B1) ^ seed[1])
    return jnp.where(bits >= jnp.uint32(rate * 2**32), x / (1 - rate), 0)
