"""How a forward pass behaves: its statistics, its randomness and its domain."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, UInt32

_LEAST_VAR = 1e-8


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
    geometric : bool
        Running variances are geometric means. In small batches of EEG, the usual arithmetic mean
        is set by a few artefacts, and inference then shrinks every signal.
    source : bool
        Parts that exist once for each domain use the source's copy, not the target's.
    rematerialize : bool
        Layers recompute their activations in the backward pass. A network sets it from its config.
    draws : int
        How many random draws it has made. A copy with 0 repeats the same dropout.
    """

    batch_stats: bool = False
    key: PRNGKeyArray | None = None
    momentum: float | Array | None = None
    geometric: bool = False
    source: bool = False
    rematerialize: bool = False
    draws: int = 0

    @classmethod
    def train(cls, key: PRNGKeyArray, *, source: bool = False) -> "Mode":
        """The mode for training: batch statistics, and dropout.

        Parameters
        ----------
        key : PRNG key
            Decides the dropout.
        source : bool
            Use the source's copy of any part that exists once for each domain.
        """
        return cls(batch_stats=True, key=key, source=source)

    def blend(
        self, running: tuple[Array, Array], seen: tuple[Array, Array], momentum: float
    ) -> tuple[Array, Array]:
        """A running mean and variance, moved towards those of a batch.

        Parameters
        ----------
        running : (array, array)
            The mean and the variance so far.
        seen : (array, array)
            Those of the batch, which get no gradient.
        momentum : float
            The share of ``running`` that is kept, unless the mode has a momentum of its own.

        Returns
        -------
        mean, variance
            The new running values.
        """
        keep = momentum if self.momentum is None else self.momentum
        (mean, var), (new_mean, new_var) = running, jax.lax.stop_gradient(seen)
        if self.geometric:
            var = jnp.maximum(var, _LEAST_VAR) ** keep * jnp.maximum(new_var, _LEAST_VAR) ** (
                1 - keep
            )
        else:
            var = keep * var + (1 - keep) * new_var
        return keep * mean + (1 - keep) * new_mean, var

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
