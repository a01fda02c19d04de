"""ADAST's network (Eldele et al. 2022): three convolutions and an attention within the epoch."""

from dataclasses import dataclass
from typing import Any

from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.base import Context, LinearClassifier, Maps, Network
from sleepjax.networks.layers.block import Block, Pool
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.self_attention import SelfAttention
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.stack import StackEncoder
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import WaveformConfig, quick_schedule, rescale


@dataclass(frozen=True, kw_only=True)
class Adast(WaveformConfig):
    """ADAST's network (Eldele et al. 2022): three convolutions and an attention within the epoch.

    It has one attention and one classifier; the ``DomainAttention`` add-on makes two of each.

    Attributes
    ----------
    widths : tuple of int
        Channels of each of the three blocks.
    stem_size : int
        Taps of the first convolution, in samples at 100 Hz.
    stem_stride : int
        Its stride, in samples at 100 Hz.
    kernel_size : int
        Taps of the other two convolutions.
    pools : tuple of int
        Size and stride of each block's max pooling.
    dropout : float
        Dropout rate in each block.
    """

    presets = {
        "paper": {},
        "small": {
            "widths": (32, 48, 64),
            "stem_size": 65,
            "stem_stride": 10,
            "kernel_size": 5,
            "pools": (5, 4, 4),
        },
    }
    schedules = {
        "paper": Schedule(
            batch_size=128,
            passes=15,
            betas=(0.5, 0.99),
            weight_decay=3e-4,
            decay="step",
            decay_at=2 / 3,
        ),
        "small": quick_schedule(64, 1200),
    }

    widths: tuple[int, int, int] = (32, 64, 128)
    stem_size: int = 25
    stem_stride: int = 6
    kernel_size: int = 8
    pools: tuple[int, int, int] = (2, 3, 3)
    dropout: float = 0.1

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        stem = rescale(self.stem_size, spec, least=3), rescale(self.stem_stride, spec)
        shapes = [stem, (self.kernel_size, 1), (self.kernel_size, 1)]
        blocks = [
            Block(width, size, stride, size // 2, pool=Pool(p, p, p // 2), dropout=self.dropout)
            for width, (size, stride), p in zip(self.widths, shapes, self.pools, strict=True)
        ]
        encoder = StackEncoder(spec, blocks, rng)
        context = _Flattened(encoder.steps, self.widths[-1], rng)
        classifier = LinearClassifier(context.dim, spec.n_classes, rng)
        return Network(self, spec, encoder, context, classifier)


class _Flattened(Context):
    """The deepest map after attention, channel after channel as PyTorch flattens it."""

    def __init__(self, steps: int, width: int, rng: Rng) -> None:
        self.dim, self.window, self.positions = steps * width, 1, (0,)
        self.time_attention: Any = nnx.data(SelfAttention(width, rng))

    def __call__(self, maps: Maps, mode: Mode) -> Float[Array, "b 1 d"]:
        x = maps[0][:, 0]
        if self.time_attention is not None:
            x = self.time_attention(x, mode)
        return x.swapaxes(1, 2).reshape(len(x), 1, -1)
