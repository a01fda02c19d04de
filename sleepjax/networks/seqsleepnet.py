"""SeqSleepNet (Phan et al. 2019): LSTMs over a spectrogram's frames, and then over epochs."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Classifier, Context, Encoder, Maps, Network
from sleepjax.networks.layers.dropout import dropout
from sleepjax.networks.layers.linear import Linear
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.moments import RunningMoments
from sleepjax.networks.layers.norm_lstm import BatchNormLSTM
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.spectrogram import FilterBank, fft_size, log_spectrogram
from sleepjax.networks.layers.weights import Rng, param, uniform
from sleepjax.networks.parts.decay import DecayedNetwork
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import PAPER_SFREQ, WaveformConfig, quick_schedule


@dataclass(frozen=True, kw_only=True)
class SeqSleepNet(WaveformConfig):
    """SeqSleepNet (Phan et al. 2019): LSTMs over a spectrogram's frames, and then over epochs.

    Each bin of the spectrogram is standardised with running statistics, as by a batch norm that
    learns nothing. At inference, windows slide by one epoch and their predictions are fused.

    The depths are the filter bank, the LSTM over frames, and its attention's summary.

    Attributes
    ----------
    frame_s : float
        Seconds in a frame. Frames overlap by half.
    filters : int
        Filters for each channel, up to 50 Hz. There is at most one for every two bins.
    frame_hidden : int
        Units in each direction of the LSTM over an epoch's frames.
    attention : int
        Width of the attention's hidden layer.
    window : int
        Epochs that it reads at once.
    hidden : int
        Units in each direction of the LSTM over epochs.
    dropout : float
        Dropout rate before and after each LSTM.
    momentum : float
        The share of their running statistics that the bins' standardisation and the LSTMs' batch
        norm keep in each step.
    l2 : float
        Weight in the loss of half the squared norm of all but the filter bank. The default is
        the published 1e-3 over the batch size, as the published loss is a sum over the batch.
    """

    presets = {
        "paper": {},
        "small": {
            "frame_s": 6.0,
            "filters": 24,
            "frame_hidden": 24,
            "attention": 24,
            "hidden": 32,
            "dropout": 0.1,
            "l2": 0.0,
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=32, passes=10, pass_over="windows", learning_rate=1e-4, validate_every=100
        ),
        "small": quick_schedule(16, 500, 1e-2),
    }

    frame_s: float = 2.0
    filters: int = 32
    frame_hidden: int = 64
    attention: int = 64
    window: int = 10
    hidden: int = 64
    dropout: float = 0.25
    momentum: float = 0.95
    l2: float = 1e-3 / 32

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        encoder, context = _Frames(self, spec, rng), _Epochs(self, rng)
        classifier = _ByPosition(self.window, context.dim, spec.n_classes, rng)
        return _SeqSleepNet(self, spec, encoder, context, classifier)


class _SeqSleepNet(DecayedNetwork):
    decayed = "^(?!encoder/bank/|align/)"


class _Recurrence(nnx.Module):
    """A batch-normalised LSTM with dropout on both sides."""

    def __init__(self, config: SeqSleepNet, n_in: int, hidden: int, steps: int, rng: Rng) -> None:
        self.rate = config.dropout
        self.lstm = BatchNormLSTM(n_in, hidden, steps, rng, momentum=config.momentum)

    def __call__(self, x: Float[Array, "n steps n_in"], mode: Mode) -> Float[Array, "n steps d"]:
        return dropout(self.lstm(dropout(x, self.rate, mode), mode), self.rate, mode)


class _Frames(Encoder):
    def __init__(self, config: SeqSleepNet, spec: InputSpec, rng: Rng) -> None:
        (samples, channels), width = spec.shape, 2 * config.frame_hidden
        self.hop = round(config.frame_s * spec.sfreq / 2)
        require(
            2 <= self.hop <= samples // 2,
            f"A frame of {config.frame_s:g} s must hold four samples of {spec}, and fit into an "
            "epoch. Change the network option frame_s.",
        )
        self.bins = int(fft_size(self.hop) // 2 * min(PAPER_SFREQ / spec.sfreq, 1)) + 1
        filters = max(min(config.filters, self.bins // 2), 1)
        self.dims = (channels * filters, width, width)
        self.moments = RunningMoments((1, channels * self.bins), config.momentum)
        self.bank = FilterBank(channels, self.bins, filters, rng)
        frames = samples // self.hop - 1
        self.recurrence = _Recurrence(config, self.dims[0], config.frame_hidden, frames, rng)
        self.hidden = Linear(width, config.attention, rng)
        self.score = Linear(config.attention, 1, rng, bias=False)
        for variable in (self.hidden.kernel, self.hidden.bias, self.score.kernel):
            assert variable is not None
            variable.set_value(param(rng.normal(0, 0.1, variable.shape)).get_value())

    def front_end(self, x: Float[Array, "n time channels"]) -> Float[Array, "n frames c bins"]:
        return log_spectrogram(x, self.hop)[..., : self.bins]

    def __call__(self, x: Float[Array, "n frames c bins"], mode: Mode) -> Maps:
        rows = self.moments(split_rows(x.reshape(-1, x.shape[2] * x.shape[3])), mode)
        bands = self.bank(split_rows(rows.astype(x.dtype).reshape(x.shape)))
        frames = self.recurrence(bands, mode)
        weights = jax.nn.softmax(self.score(jnp.tanh(self.hidden(frames))).astype(jnp.float32), 1)
        return bands, frames, (weights * frames).sum(1, keepdims=True).astype(x.dtype)


class _Epochs(Context):
    stride = 1

    def __init__(self, config: SeqSleepNet, rng: Rng) -> None:
        self.dim, self.window = 2 * config.hidden, config.window
        self.positions = tuple(range(config.window))
        n_in = 2 * config.frame_hidden
        self.recurrence = _Recurrence(config, n_in, config.hidden, config.window, rng)

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b p d"]:
        return self.recurrence(maps[0][:, :, 0], mode)


class _ByPosition(Classifier):
    """A linear layer of its own for each position of the window."""

    def __init__(self, window: int, dim: int, n_classes: int, rng: Rng) -> None:
        self.kernel = uniform(rng, (window, dim, n_classes), dim)
        self.bias = param(np.zeros((window, n_classes)))

    def __call__(self, features: Float[Array, "b p d"], mode: Mode) -> Float[Array, "b p classes"]:
        return jnp.einsum("bpd,pdc->bpc", features, self.kernel[...]) + self.bias[...]
