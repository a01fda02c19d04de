"""A transformer encoder layer, and two ways to tell it the order of its tokens."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from sleepjax.core.errors import require
from sleepjax.networks.layers.attention import attend
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.names import named
from sleepjax.networks.layers.norm import LayerNorm
from sleepjax.networks.layers.weights import Rng, param


class TransformerLayer(nnx.Module):
    """Self-attention and a ReLU feed-forward layer, each with a residual and a layer norm.

    Parameters
    ----------
    hidden : int
        Width of the feed-forward layer.
    pre_norm : bool
        Normalise the input of each branch, not the sum after it.
    scale : float or None
        Factor on the scores; 1/√(dim / heads) by default.
    rate, attention_rate : float
        Dropout on the hidden layer and on both branches, and on the attention weights.
    """

    def __init__(
        self,
        dim: int,
        heads: int,
        hidden: int,
        rng: Rng,
        *,
        pre_norm: bool = False,
        scale: float | None = None,
        rate: float = 0.0,
        attention_rate: float = 0.0,
    ) -> None:
        require(dim % heads == 0, f"A width of {dim} cannot be split among {heads} heads.")
        self.heads, self.pre_norm, self.scale = heads, pre_norm, scale
        self.rate, self.attention_rate = rate, attention_rate
        self.project, self.merge = Linear(dim, 3 * dim, rng), Linear(dim, dim, rng)
        # PyTorch starts the joint projection from Xavier's rule, and both biases from zero.
        self.project.kernel = param(rng.uniform(-1, 1, (dim, 3 * dim)) * np.sqrt(1.5 / dim))
        self.project.bias, self.merge.bias = param(np.zeros(3 * dim)), param(np.zeros(dim))
        self.expand, self.contract = Linear(dim, hidden, rng), Linear(hidden, dim, rng)
        self.attention_norm, self.feed_norm = LayerNorm(dim), LayerNorm(dim)

    @named
    def __call__(
        self,
        x: Float[Array, "n tokens dim"],
        mode: Mode,
        bias: Float[Array, "heads tokens tokens"] | None = None,
    ) -> Float[Array, "n tokens dim"]:
        """Mix the tokens; ``bias`` is added to the attention scores."""
        if mode.rematerialize:
            return jax.checkpoint(lambda x: self._mix(x, mode, bias))(x)
        return self._mix(x, mode, bias)

    def _mix(self, x: Array, mode: Mode, bias: Array | None) -> Array:
        if self.pre_norm:
            x = x + self._attend(self.attention_norm(x), mode, bias)
            return x + self._feed(self.feed_norm(x), mode)
        x = self.attention_norm(x + self._attend(x, mode, bias))
        return self.feed_norm(x + self._feed(x, mode))

    def _attend(self, x: Array, mode: Mode, bias: Array | None) -> Array:
        parts = jnp.split(self.project(x), 3, -1)
        query, key, value = (part.reshape(*x.shape[:2], self.heads, -1) for part in parts)
        y = attend(query, key, value, mode, scale=self.scale, rate=self.attention_rate, bias=bias)
        return dropout(self.merge(y.reshape(x.shape)), self.rate, mode)

    def _feed(self, x: Array, mode: Mode) -> Array:
        hidden = dropout(jax.nn.relu(self.expand(x)), self.rate, mode)
        return dropout(self.contract(hidden), self.rate, mode)


def sinusoids(positions: ArrayLike, dim: int) -> Float[np.ndarray, "tokens dim"]:
    """Position codes of base 10,000, with sines on the even features and cosines on the odd."""
    feature = np.arange(dim)
    angles = np.outer(np.asarray(positions), 1e4 ** (-(feature // 2 * 2) / dim))
    return np.where(feature % 2, np.cos(angles), np.sin(angles)).astype(np.float32)


def distance_bias(tokens: int, heads: int) -> Float[Array, "heads tokens tokens"]:
    """Scores that fall with distance, as in ALiBi, by 1 to 1/16 a token according to the head.

    Even heads fall twice as fast ahead and odd heads behind, so that order can be told.
    """
    ahead = np.arange(tokens) - np.arange(tokens)[:, None]
    head = np.arange(heads)[:, None, None]
    slopes = np.geomspace(1, 1 / 16, heads)[head] * np.where((ahead > 0) == (head % 2 == 0), 2, 1)
    return jnp.asarray(-slopes * np.abs(ahead), jnp.float32)
