"""Dropout from a hash of each value's position, which fuses with the operations around it."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32

from sleepjax.networks.layers.mode import Mode, scramble

_GOLDEN = 0x9E3779B1


def dropout(x: Float[Array, "n ..."], rate: float, mode: Mode) -> Float[Array, "n ..."]:
    """Zero a share ``rate`` of the values and scale up the rest; the same on any device count."""
    return drop(x, rate, row_seeds(len(x), rate, mode))


def row_seeds(rows: int, rate: float, mode: Mode) -> UInt32[Array, " rows"] | None:
    """A seed for each row, with which :func:`drop` can take any rows apart; None if it is off."""
    if mode.key is None or rate == 0:
        return None
    seed = mode.next_seed()
    return scramble((jnp.arange(rows, dtype=jnp.uint32) + seed[0]) * jnp.uint32(_GOLDEN) ^ seed[1])


def drop(x: Float[Array, "n ..."], rate: float, seeds: Array | None) -> Float[Array, "n ..."]:
    """Dropout with the masks that :func:`row_seeds` stand for."""
    if seeds is None:
        return x
    position = jnp.arange(math.prod(x.shape[1:]), dtype=jnp.uint32).reshape(x.shape[1:])
    bits = scramble(position * jnp.uint32(_GOLDEN) ^ seeds.reshape(-1, *[1] * position.ndim))
    return jnp.where(bits >= jnp.uint32(rate * 2**32), x * (1 / (1 - rate)), 0)
