"""SleePyCo (Lee et al. 2024): a gated convolutional pyramid, read by one shared transformer."""

from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.losses.classification import cross_entropy
from sleepjax.networks.base import Classifier, Context, Encoder, Maps, Network
from sleepjax.networks.layers.block import Block, ConvStack, Pool, run_blocks
from sleepjax.networks.layers.conv import max_pool
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.transformer import TransformerLayer, distance_bias, sinusoids
from sleepjax.networks.layers.weights import Rng, param
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import PAPER_SFREQ, WaveformConfig, rescale, rescale_pools

_LEVELS = 3


@dataclass(frozen=True, kw_only=True)
class SleePyCo(WaveformConfig):
    """SleePyCo (Lee et al. 2024): a feature pyramid, and a transformer on three of its levels.

    It has five stages of convolutions, c1 to c5, of which the last three are the depths.

    Attributes
    ----------
    widths : tuple of int
        Channels of c1 to c5.
    convolutions : tuple of int
        Convolutions in each of c1 to c5.
    stem_size : int
        Taps of the first convolution, in samples at 100 Hz.
    stem_stride : int
        Its stride, in samples at 100 Hz.
    kernel_size : int
        Taps of the other convolutions.
    pools : tuple of int
        Pooling between stages at 100 Hz. The first two follow the rate, so that c3 to c5 have
        about as many steps at any rate.
    window : int
        L, the epochs that it reads at once.
    joined : bool
        Run the trunk over a window's epochs as one signal.
    predict : {"last", "all"}
        ``"last"`` reads every step of every epoch, and stages the window's last epoch.
        ``"all"`` reads the mean of each epoch, with a bias to near ones, and stages them all.
    dim : int
        Width of the transformer, and of its feed-forward part.
    layers : int
        Transformer layers.
    heads : int
        Attention heads in each.
    dropout : float
        Dropout rate in the transformer.
    """

    presets = {
        "paper": {},
        "small": {
            "widths": (24, 32, 48, 64, 64),
            "convolutions": (1, 1, 1, 1, 1),
            "stem_size": 60,
            "stem_stride": 10,
            "kernel_size": 5,
            "pools": (3, 2, 3, 3),
            "window": 8,
            "joined": False,
            "predict": "all",
            "dim": 48,
            "layers": 2,
            "heads": 4,
            "dropout": 0.1,
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=64,
            passes=500,
            learning_rate=5e-4,
            weight_decay=1e-4,
            validate_every=500,
            patience=20,
        ),
        "small": Schedule(
            batch_size=16,
            steps=700,
            optimizer="adamw",
            learning_rate=1.5e-3,  # Twice this, and its post-norm transformer never learns N1.
            weight_decay=0.05,
            decay="cosine",
        ),
    }

    widths: tuple[int, int, int, int, int] = (64, 128, 192, 256, 256)
    convolutions: tuple[int, int, int, int, int] = (2, 2, 3, 3, 3)
    stem_size: int = 3
    stem_stride: int = 1
    kernel_size: int = 3
    pools: tuple[int, int, int, int] = (5, 5, 5, 5)
    window: int = 10
    joined: bool = True
    predict: Literal["last", "all"] = "last"
    dim: int = 128
    layers: int = 6
    heads: int = 8
    dropout: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.predict == "last" or not self.joined,
            "predict = 'all' reads each epoch on its own. Set joined = false as well.",
        )

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        trunk, context = _Trunk(self, spec, rng), _Pyramid(self, rng)
        network = _SleePyCo(self, spec, trunk, context, _Votes(self.dim, spec.n_classes, rng))
        network.joins_epochs = self.joined
        return network


class _SleePyCo(Network):
    """While epochs are joined, its maps are (b, l / window, t, d)."""

    config: SleePyCo

    def encode_windows(self, x: Float[Array, "b l time channels"], mode: Mode) -> Maps:
        if self.joins_epochs:
            x = x.reshape(len(x), x.shape[1] // self.window, -1, x.shape[-1])
        return super().encode_windows(x, mode)

    def pool(self, maps: Maps) -> tuple[Float[Array, "b l d"], ...]:
        if not self.joins_epochs:
            return super().pool(maps)
        means = (jnp.matmul(_shares(self.window, m.shape[2]), m, precision="highest") for m in maps)
        return tuple(m.reshape(len(m), -1, m.shape[-1]) for m in means)

    def context_maps(self, maps: Maps) -> Maps:
        maps = super().context_maps(maps)
        if self.config.predict == "last":
            return maps
        return tuple(m.mean(-2, keepdims=True) for m in maps)


def _shares(epochs: int, steps: int) -> Float[Array, "epochs steps"]:
    """The share of each epoch that each step of a joined window covers."""
    edges = np.linspace(0, epochs, steps + 1) - np.arange(epochs)[:, None]
    return jnp.asarray(np.diff(edges.clip(0, 1)), jnp.float32)


class _Trunk(Encoder):
    def __init__(self, config: SleePyCo, spec: InputSpec, rng: Rng) -> None:
        stem = rescale(config.stem_size, spec, least=3), rescale(config.stem_stride, spec)
        factor = config.stem_stride * spec.sfreq / PAPER_SFREQ / stem[1]
        early = rescale_pools(*config.pools[:2], factor)
        self.dims, self.pools = config.widths[2:], config.pools[2:]
        self.stages: nnx.List[ConvStack] = nnx.List([])
        for stage, (width, count) in enumerate(
            zip(config.widths, config.convolutions, strict=True)
        ):
            pool = Pool(early[stage], early[stage], "same", 0.0) if stage < 2 else None
            blocks = [
                Block(
                    width,
                    *(stem if stage == i == 0 else (config.kernel_size, 1)),
                    bias=True,
                    gate=max(width // 16, 1) if i == count - 1 else 0,
                    activation="prelu",
                    pool=pool if i == count - 1 else None,
                )
                for i in range(count)
            ]
            self.stages.append(ConvStack((spec.shape[1], *config.widths)[stage], blocks, rng))

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        early = [block for stage in self.stages[:3] for block in stage.blocks]
        maps = [run_blocks(early, x, mode)[-1]]
        for stage, size in zip(self.stages[3:], self.pools, strict=True):
            maps.append(stage(max_pool(maps[-1], size, size, "same", 0.0), mode)[-1])
        return tuple(maps)


class _Pyramid(Context):
    """Reads each level with the same weights, and sets the three readings side by side."""

    def __init__(self, config: SleePyCo, rng: Rng) -> None:
        dim, last, rate = config.dim, config.predict == "last", config.dropout
        self.dim, self.window, self.levels = _LEVELS * dim, config.window, tuple(range(_LEVELS))
        self.positions = (config.window - 1,) if last else tuple(range(config.window))
        self.laterals = nnx.List([Linear(width, dim, rng) for width in config.widths[2:]])
        self.embed, self.slope = Linear(dim, dim, rng), param([0.25])
        seed = rng.integers(2**63)  # The layers start equal, as PyTorch's do.
        self.layers = nnx.List(
            [
                TransformerLayer(dim, config.heads, dim, np.random.default_rng(seed), rate=rate)
                for _ in range(config.layers)
            ]
        )
        self.summary = nnx.data(_Summary(dim, rng) if last else None)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        levels = [
            lateral(m.reshape(len(m), -1, m.shape[-1]) if self.summary else m.mean(2))
            for lateral, m in zip(self.laterals, maps, strict=True)
        ]
        if self.summary is None:
            bias = distance_bias(self.window, self.layers[0].heads)
            x = self._mix(self._embed(jnp.concatenate(levels)), mode, bias)
            return jnp.concatenate(jnp.split(x, _LEVELS), -1)
        readings = []
        for x in levels:
            hop = levels[0].shape[1] // x.shape[1]
            codes = sinusoids(np.arange(x.shape[1]) * hop + hop // 2, x.shape[2])
            readings.append(self.summary(self._mix(self._embed(x) + codes.astype(x.dtype), mode)))
        return jnp.concatenate(readings, -1)[:, None]

    def _embed(self, x: Array) -> Array:
        x = self.embed(x)
        return jnp.where(x > 0, x, self.slope[...].astype(x.dtype) * x)

    def _mix(self, x: Array, mode: Mode, bias: Array | None = None) -> Array:
        for layer in self.layers:
            x = layer(x, mode, bias)
        return x


class _Summary(nnx.Module):
    """Attention pooling that sums the squashed tokens, not the tokens themselves."""

    def __init__(self, dim: int, rng: Rng) -> None:
        self.hidden, self.score = Linear(dim, dim, rng), Linear(dim, 1, rng, bias=False)

    def __call__(self, x: Float[Array, "b tokens d"]) -> Float[Array, "b d"]:
        x = jnp.tanh(self.hidden(x))
        return (jax.nn.softmax(self.score(x).astype(jnp.float32), 1) * x).sum(1)


class _Votes(Classifier):
    """One linear layer on each level. The logits add up, and so do the losses."""

    def __init__(self, dim: int, n_classes: int, rng: Rng) -> None:
        self.linear = Linear(dim, n_classes, rng)

    def by_level(self, features: Float[Array, "b p d"]) -> Float[Array, "b p 3 classes"]:
        return self.linear(features.reshape(*features.shape[:2], _LEVELS, -1))

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        return self.by_level(features).sum(2)

    def loss(self, features: Array, logits: Array, y: Array, mode: Mode) -> Float[Array, ""]:
        return jax.vmap(cross_entropy, (2, None))(self.by_level(features), y).sum()
