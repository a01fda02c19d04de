"""ADAST's model on any network: an attention for each domain, and two classifiers."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.base import Classifier, Context, Maps, Network
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.self_attention import SelfAttention
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.variables import Arrays


@dataclass(frozen=True, kw_only=True)
class DomainAttention(Addon):
    """Give each domain an attention, and put linear classifiers in place of the network's own.

    A context that has a ``time_attention`` attribute has that layer replaced. Any other is kept,
    and gains a residual attention: over its features if it predicts several positions, or else
    over the steps of the deepest map that it reads.

    Both attentions start equal, from the network's own if it has one, and a linear classifier
    lives on as the first of the two. A trained network thus keeps what it has learned.

    Attributes
    ----------
    attention : {"separate", "shared", "none"}
        With ``"separate"``, ``Mode.source`` picks the source's; inference uses the target's.
    classifiers : {1, 2}
        How many linear classifiers read the features.
    combine : {"mean", "max"}
        The logits are the log of the classifiers' mean probabilities, or their largest logits.
    """

    attention: Literal["separate", "shared", "none"] = "separate"
    classifiers: Literal[1, 2] = 2
    combine: Literal["mean", "max"] = "mean"

    def __post_init__(self) -> None:
        for name, choices in (
            ("attention", ("separate", "shared", "none")),
            ("classifiers", (1, 2)),
            ("combine", ("mean", "max")),
        ):
            value = getattr(self, name)
            require(value in choices, f"{name} must be one of {list(choices)}, got {value!r}.")

    def attach(self, network: Network, rng: Rng) -> None:
        context = network.context
        if hasattr(context, "time_attention"):
            context.time_attention = nnx.data(self._for_domains(context.time_attention))
        elif self.attention != "none":
            on_features = len(context.positions) > 1
            dim = context.dim if on_features else network.encoder.dims[context.levels[-1]]
            attention = self._for_domains(SelfAttention(dim, rng, residual=True))
            network.context = _Attended(context, attention, on_features)
        shape = context.dim, network.spec.n_classes
        heads = [Linear(*shape, rng) for _ in range(self.classifiers)]
        own = getattr(network.classifier, "linear", None)
        if isinstance(own, Linear) and own.kernel.shape == shape:
            heads[0] = own
        network.classifier = DualClassifier(heads, self.combine)

    def _for_domains(self, attention: SelfAttention) -> nnx.Module | None:
        if self.attention == "separate":
            return _ByDomain(attention)
        return attention if self.attention == "shared" else None


class DualClassifier(Classifier):
    """One or two linear classifiers, whose losses add up."""

    def __init__(self, heads: list[Linear], combine: Literal["mean", "max"]) -> None:
        self.heads, self.combine = nnx.List(heads), combine

    def each(self, features: Float[Array, "*batch d"]) -> Float[Array, "heads *batch classes"]:
        """The logits of each classifier."""
        return jnp.stack([head(features) for head in self.heads])

    def kernels(self) -> tuple[Float[Array, "d classes"], ...]:
        """The weights of each classifier, without the biases."""
        return tuple(head.kernel[...] for head in self.heads)

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        logits = self.each(features)
        if self.combine == "max" or len(logits) == 1:
            # The gradient of max(0) divides by a count of ties, which fusion can round to 0.
            return jnp.where(logits[0] >= logits[-1], logits[0], logits[-1])
        return jax.nn.logsumexp(jax.nn.log_softmax(logits), 0) - jnp.log(len(logits))

    def loss(self, features: Array, logits: Array, y: Array, mode: Mode) -> Float[Array, ""]:
        return jax.vmap(cross_entropy, (0, None))(self.each(features), y).sum()


class _ByDomain(nnx.Module):
    def __init__(self, attention: SelfAttention) -> None:
        self.source, self.target = nnx.clone(attention), attention

    def __call__(self, x: Float[Array, "n tokens d"], mode: Mode) -> Float[Array, "n tokens d"]:
        # Chosen by value, since the domain is traced where both run under one vmap.
        target, structure = jax.tree.flatten(self.target)
        chosen = map(partial(jnp.where, mode.source), jax.tree.leaves(self.source), target)
        return jax.tree.unflatten(structure, chosen)(x, mode)


class _Attended(Context):
    def __init__(self, inner: Context, attention: Any, on_features: bool) -> None:
        self.inner, self.attention, self.on_features = inner, attention, on_features
        self.dim, self.window = inner.dim, inner.window
        self.positions, self.levels = inner.positions, inner.levels
        self.stride = inner.stride

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        if self.on_features:
            return self.attention(self.inner(maps, mode), mode)
        *others, deepest = maps
        steps = self.attention(deepest.reshape(len(deepest), -1, deepest.shape[-1]), mode)
        return self.inner((*others, steps.reshape(deepest.shape)), mode)


def equalize_attentions(params: Arrays) -> Arrays:
    """``params`` with each source attention made a copy of the target's."""
    target, source = "attention/target/", "attention/source/"
    return params | {k.replace(target, source): v.copy() for k, v in params.items() if target in k}


def draw_classifiers_together(params: Arrays) -> Arrays:
    """``params`` with the second classifier moved nine tenths of the way to the first."""
    first, second = "classifier/heads/0/", "classifier/heads/1/"
    pairs = ((k, params[k.replace(second, first)], v) for k, v in params.items() if second in k)
    return params | {name: 0.9 * near + 0.1 * own for name, near, own in pairs}
