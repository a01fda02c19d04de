"""AnySleep (Grieger et al. 2025): U-Sleep with one encoder for all channels, and attention."""

from dataclasses import dataclass
from itertools import pairwise

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Context, Encoder, Maps, Network
from sleepjax.networks.layers.conv import Conv
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.norm import BatchNorm
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.classifiers import EQUAL_WEIGHTS, StageWeights, make_classifier
from sleepjax.networks.parts.windows import WindowNetwork, softmax_over_live
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import WaveformConfig, quick_schedule


@dataclass(frozen=True, kw_only=True)
class AnySleep(WaveformConfig):
    """AnySleep (Grieger et al. 2025): a U-Net over a window's samples, for any channels.

    Its depths are the bottom and the top of the decoder.

    Attributes
    ----------
    widths : tuple of int
        Features at each level, from the signal down to the bottom. Each level halves the rate.
    kernel_size : int
        Taps of the convolutions, at any rate.
    attention : int
        Hidden width of the attention that weighs the channels at each level.
    head : int or None
        Width of the layer before the logits; by default the number of classes.
    window : int
        Epochs that it reads at once.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM.
    """

    any_channels = True
    presets = {
        "paper": {},
        "small": {"widths": (8, 12, 16, 16, 24, 24, 32, 32), "head": 16, "window": 8},
    }
    schedules = {
        "paper": Schedule(
            batch_size=64, passes=200, optimizer="amsgrad", learning_rate=1e-4, validate_every=500
        ),
        "small": quick_schedule(8, 500, 1e-2),
    }

    widths: tuple[int, ...] = (6, 9, 11, 15, 20, 28, 40, 55, 77, 108, 152, 214, 302)
    kernel_size: int = 9
    attention: int = 40
    head: int | None = None
    window: int = 35
    stage_weights: StageWeights = EQUAL_WEIGHTS

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        require(len(self.widths) > 1, "anysleep needs at least two widths.")
        encoder, context = _UNet(self, rng), _Head(self, self.head or spec.n_classes, rng)
        classifier = make_classifier("linear", context.dim, spec, self.stage_weights, rng)
        return _AnySleep(self, spec, encoder, context, classifier)


class _AnySleep(WindowNetwork):
    encoder: "_UNet"

    def encode_runs(self, x: Float[Array, "n l time channels"], mode: Mode) -> Maps:
        (n, epochs), joined = x.shape[:2], x.reshape(len(x), -1, x.shape[-1])
        bottom, *_, top = self.encoder.levels(
            split_rows(joined).astype(self.config.precision), mode
        )
        nearest = (jnp.arange(epochs) * 2 + 1) * bottom.shape[1] // (2 * epochs)
        top = jnp.tanh(self.encoder.mix(top)).reshape(n, epochs, -1, top.shape[-1])
        maps = bottom[:, nearest], top.mean(2, jnp.float32).astype(top.dtype)
        return tuple(split_rows(m.reshape(n * epochs, 1, -1)) for m in maps)


class _Block(nnx.Module):
    """Convolution, ELU and batch norm, in that order."""

    def __init__(self, n_in: int, width: int, size: int, rng: Rng) -> None:
        self.conv, self.norm = Conv(n_in, width, size, rng), BatchNorm(width)

    def __call__(self, x: Float[Array, "n time n_in"], mode: Mode) -> Float[Array, "n time width"]:
        def convolved(x: Array) -> Array:
            return jax.nn.elu(self.conv(x))

        return self.norm((jax.checkpoint(convolved) if mode.rematerialize else convolved)(x), mode)


class _Merge(nnx.Module):
    """The channels' sum, weighted by what each one's mean features score."""

    def __init__(self, width: int, hidden: int, rng: Rng) -> None:
        self.hidden, self.norm = Linear(width, hidden, rng), BatchNorm(hidden)
        self.score = Linear(hidden, 1, rng)

    def weights(
        self, x: Float[Array, "n c time width"], live: Bool[Array, "n c 1"], mode: Mode
    ) -> Float[Array, "n c 1"]:
        hidden = self.norm(self.hidden(x.mean(2, jnp.float32)), mode)
        return softmax_over_live(self.score(jax.nn.relu(hidden)), live, 1)

    def __call__(self, x: Array, live: Bool[Array, "n c 1"], mode: Mode) -> Array:
        x = x.reshape(*live.shape[:2], *x.shape[1:])
        return split_rows((self.weights(x, live, mode)[..., None] * x).sum(1).astype(x.dtype))


class _UNet(Encoder):
    def __init__(self, config: AnySleep, rng: Rng) -> None:
        widths, size = config.widths, config.kernel_size
        self.dims, rising = (widths[-1], widths[0]), list(pairwise(widths[::-1]))
        self.down = nnx.List([_Block(a, b, size, rng) for a, b in pairwise((1, *widths))])
        self.merges = nnx.List([_Merge(width, config.attention, rng) for width in widths])
        self.up = nnx.List([_Block(a, b, 2, rng) for a, b in rising])
        self.join = nnx.List([_Block(2 * b, b, size, rng) for _, b in rising])
        self.mix = Linear(widths[0], widths[0], rng)

    def levels(self, x: Float[Array, "n time channels"], mode: Mode) -> list[Array]:
        """The merged bottom, and the output of each level of the decoder: each (n, steps, d)."""
        live, samples, skips = (x != 0).any(1)[..., None], x.shape[1], []
        x = split_rows(x.swapaxes(1, 2).reshape(-1, x.shape[1], 1))
        for block, merge in zip(self.down[:-1], self.merges[:-1], strict=True):
            x = block(x, mode)
            x = jnp.pad(x, ((0, 0), (x.shape[1] % 2, 0), (0, 0)))
            skips.append(merge(x, live, mode))
            x = jnp.maximum(x[:, ::2], x[:, 1::2])  # The gradient of max() can be 0 / 0 when fused.
        outputs = [self.merges[-1](self.down[-1](x, mode), live, mode)]
        for up, join, skip in zip(self.up, self.join, reversed(skips), strict=True):
            x = up(jnp.repeat(outputs[-1], 2, 1), mode)
            spare = (x.shape[1] - skip.shape[1]) // 2
            outputs.append(
                join(jnp.concatenate([skip, x[:, spare : x.shape[1] - spare]], -1), mode)
            )
        outputs[-1] = outputs[-1][:, -samples:]  # An odd number gained a zero on the left.
        return outputs


class _Head(Context):
    def __init__(self, config: AnySleep, width: int, rng: Rng) -> None:
        self.dim, self.window, self.positions = width, config.window, tuple(range(config.window))
        self.stride = max(config.window // 2, 1)
        self.linear = Linear(config.widths[0], width, rng)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        return jax.nn.elu(self.linear(maps[0][:, :, 0]))
