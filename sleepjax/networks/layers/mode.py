"""How a forward pass behaves: its statistics, its randomness and its domain."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, UInt32


@dataclass(kw_only=True)
class Mode:
    """Passed to every layer. ``Mode()`` is inference, and ``Mode.train(key)`` is training.

    Attributes
    ----------
    batch_stats : bool
        Batch norm uses the batch's statistics, and updates its running ones.
    key : PRNG key or None
        Dropout is on only if there is one. Every draw from one ``Mode`` differs.
    momentum : float or None
        Replaces each batch norm's weight of its old running value.
    source : bool
        Parts that exist once for each domain use the source's copy, not the target's.
    rematerialize : bool
        Layers recompute their activations in the backward pass. A network sets it from its config.
    """

    batch_stats: bool = False
    key: PRNGKeyArray | None = None
    momentum: float | Array | None = None
    source: bool = False
    rematerialize: bool = False
    draws: int = 0

    @classmethod
    def train(cls, key: PRNGKeyArray, *, source: bool = False) -> "Mode":
        return cls(batch_stats=True, key=key, source=source)

    def next_seed(self) -> UInt32[Array, " 2"]:
        """Two fresh words for a counter-based generator, without the cost of a key split."""
        assert self.key is not None
        self.draws += 1
        words = jax.random.key_data(self.key)[-2:]
        return scramble(words + jnp.uint32(self.draws * 0x9E3779B9 % 2**32))


def scramble(bits: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """MurmurHash3's finaliser, under which each input bit flips half the output bits."""
    bits = (bits ^ (bits >> 16)) * jnp.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * jnp.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)
