"""RobustSleepNet (Guillot and Thorey 2021): attention over any channels, then GRUs."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Context, Encoder, Maps, Network
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.gru import BiGRU
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import platform, split_rows
from sleepjax.networks.layers.spectrogram import frame_power
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.classifiers import StageWeights, make_classifier
from sleepjax.networks.parts.windows import WindowNetwork, softmax_over_live
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import WaveformConfig, quick_schedule

_SFREQ, _FRAME, _LIMIT = 60.0, 128, 20.0
"""The authors' rate in Hz, the samples of a frame at that rate, and their largest input."""
_SILENT = 1e-20


@dataclass(frozen=True, kw_only=True)
class RobustSleepNet(WaveformConfig):
    """RobustSleepNet (Guillot and Thorey 2021): attention over any channels, and GRUs.

    Each channel's spectrogram is standardised bin by bin over the window, so no gain or filter
    changes the result. Lone epochs, as contrastive methods read them, are standardised together.

    The depths are the merged channels, the GRU over frames, and its attention's summary.

    Attributes
    ----------
    hop_s : float
        Seconds from one frame to the next. A frame lasts 2.13 s.
    filters : int
        Features of a frame of one channel.
    heads : int
        How many attentions merge the channels.
    channel_attention : int
        Hidden width of each of them.
    frame_hidden : int
        Units in each direction of the GRU over an epoch's frames.
    embedding : int
        Width of an epoch's embedding.
    attention : int
        Width of the attention that pools an epoch's frames.
    hidden : int
        Units in each direction of the GRUs over epochs.
    layers : int
        How many GRUs are stacked over the epochs.
    window : int
        Epochs that they read at once.
    dropout : float
        Dropout rate before and after the GRU over frames, and after each GRU over epochs.
    stage_weights : tuple of float
        The weight in the loss of W, N1, N2, N3 and REM.
    """

    any_channels = undoes_filters = True
    presets = {
        "paper": {},
        "small": {
            "filters": 24,
            "heads": 2,
            "frame_hidden": 24,
            "embedding": 32,
            "hidden": 32,
            "layers": 1,
            "dropout": 0.1,
            "stage_weights": (1.0, 1.0, 1.0, 1.0, 1.0),
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=32, passes=100, optimizer="amsgrad", validate_every=500, patience=10
        ),
        "small": quick_schedule(16, 600, 1e-2),
    }

    hop_s: float = 1.0
    filters: int = 32
    heads: int = 4
    channel_attention: int = 30
    frame_hidden: int = 64
    embedding: int = 50
    attention: int = 25
    hidden: int = 50
    layers: int = 2
    window: int = 21
    dropout: float = 0.5
    stage_weights: StageWeights = (0.5, 2.0, 1.0, 1.0, 1.0)

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        encoder, context = _Frames(self, spec, rng), _Epochs(self, rng)
        classifier = make_classifier("linear", context.dim, spec, self.stage_weights, rng)
        return _RobustSleepNet(self, spec, encoder, context, classifier)


class _RobustSleepNet(WindowNetwork):
    encoder: "_Frames"

    def front_end(self, x: Float[Array, "n l time channels"]) -> tuple[Array, Array]:
        return self.encoder.spectrogram(x)

    def encode_runs(self, transformed: tuple[Array, Array], mode: Mode) -> Maps:
        spectra, live = (split_rows(a.reshape(-1, *a.shape[2:])) for a in transformed)
        return self.encoder.read(spectra.astype(self.config.precision), live, mode)

    def lone_runs(self, x: Float[Array, "n time channels"]) -> Float[Array, "1 n time channels"]:
        return x[None]


class _Pooling(nnx.Module):
    """The scores by which an attention weighs some vectors."""

    def __init__(self, width: int, hidden: int, rng: Rng) -> None:
        self.hidden, self.score = Linear(width, hidden, rng), Linear(hidden, 1, rng, bias=False)

    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch 1"]:
        return self.score(jnp.tanh(self.hidden(x))).astype(jnp.float32)


class _Frames(Encoder):
    def __init__(self, config: RobustSleepNet, spec: InputSpec, rng: Rng) -> None:
        self.size, self.hop = round(_FRAME * spec.sfreq / _SFREQ), round(config.hop_s * spec.sfreq)
        require(
            self.size >= 4 and 0 < self.hop <= spec.shape[0] - self.size,
            f"robustsleepnet needs 2 Hz or more and two frames in an epoch, but reads {spec} with "
            f"hop_s = {config.hop_s:g}. Prepare the signals at a higher rate, or change hop_s.",
        )
        self.bins, self.rate = min(self.size, _FRAME) // 2 + 1, config.dropout
        self.limit = _LIMIT if spec.normalized else np.inf
        self.dims = config.heads * config.filters, 2 * config.frame_hidden, config.embedding
        self.filters = Linear(self.bins, config.filters, rng)
        self.heads = nnx.List(
            [_Pooling(config.filters, config.channel_attention, rng) for _ in range(config.heads)]
        )
        self.gru = BiGRU(self.dims[0], config.frame_hidden, rng, state_bias=True)
        self.reduce = Linear(self.dims[1], config.embedding, rng)
        self.pooling = _Pooling(config.embedding, config.attention, rng)

    def spectrogram(
        self, x: Float[Array, "n l time channels"]
    ) -> tuple[Float[Array, "n l frames channels bins"], Bool[Array, "n l 1 channels 1"]]:
        """The standardised log power, and where a channel has a signal. The rest takes no part."""
        epochs = split_rows(jnp.clip(x, -self.limit, self.limit).reshape(-1, *x.shape[2:]))
        taper = np.hanning(self.size) / (np.hanning(self.size).sum() * _LIMIT)
        power = frame_power(epochs, taper, self.hop)[..., : self.bins]
        logs = jnp.log10(jnp.maximum(power, _SILENT)).reshape(*x.shape[:2], *power.shape[1:])
        live = (x != 0).any(2)[:, :, None, :, None]
        count = jnp.maximum(live.sum(1, keepdims=True) * logs.shape[2], 2)
        mean = jnp.sum(logs * live, (1, 2), keepdims=True) / count
        centered = (logs - mean) * live
        variance = jnp.square(centered).sum((1, 2), keepdims=True) / (count - 1)
        return centered * jax.lax.rsqrt(variance + 1e-12), live

    def read(
        self, spectra: Float[Array, "n frames channels bins"], live: Array, mode: Mode
    ) -> Maps:
        each, trains = self.filters(spectra), mode.key is not None and self.rate > 0
        if each.shape[2] == 1:  # Every head then passes the one channel on.
            merged = jnp.tile(each[:, :, 0], len(self.heads))
        else:
            weights = (softmax_over_live(head(each), live, 2) for head in self.heads)
            merged = jnp.concatenate([(w * each).sum(2) for w in weights], -1).astype(each.dtype)
        if trains or platform() != "cpu":
            frames = self.gru(dropout(merged, self.rate, mode))
            reduced = self.reduce(dropout(frames, self.rate, mode))
            pooled = (jax.nn.softmax(self.pooling(reduced), 1) * reduced).sum(1)
        else:
            both = self.gru.in_cache(each[:, :, 0] if each.shape[2] == 1 else merged)
            frames, pooled = jnp.concatenate(both, -1).swapaxes(0, 1), self._pool_first(both)
        return merged, frames, pooled[:, None].astype(each.dtype)

    def _pool_first(self, both: tuple[Array, Array]) -> Float[Array, "n embedding"]:
        """Pool the GRU's (frames, n, hidden) states, and only then reduce them, which is linear."""
        hidden, dtype = self.pooling.hidden, both[0].dtype
        kernels = jnp.split(self.reduce.kernel[...] @ hidden.kernel[...], 2)
        bias = hidden(self.reduce(jnp.zeros(self.dims[1])))
        summed = sum(h @ kernel.astype(dtype) for h, kernel in zip(both, kernels, strict=True))
        weights = jax.nn.softmax(self.pooling.score(jnp.tanh(summed + bias)), 0)
        return self.reduce(jnp.concatenate([(weights * h).sum(0) for h in both], -1))


class _Epochs(Context):
    stride = 3

    def __init__(self, config: RobustSleepNet, rng: Rng) -> None:
        self.dim, self.window, self.rate = 2 * config.hidden, config.window, config.dropout
        self.positions = tuple(range(config.window))
        widths = [config.embedding, *[self.dim] * (config.layers - 1)]
        self.grus = nnx.List([BiGRU(n, config.hidden, rng, state_bias=True) for n in widths])
        self.shortcuts = nnx.List([Linear(n, self.dim, rng) for n in widths])

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        x = maps[0][:, :, 0]
        for gru, shortcut in zip(self.grus, self.shortcuts, strict=True):
            x = dropout((gru(x) + shortcut(x)) / 2, self.rate, mode)
        return x
