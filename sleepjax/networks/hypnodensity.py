"""The encoder of Huijben et al. (2023): four unpadded convolutions, with no normalisation."""

from dataclasses import dataclass, replace
from typing import Literal

from flax import nnx

from sleepjax.core import InputSpec
from sleepjax.networks.addons.probe import _Pooled
from sleepjax.networks.base import LinearClassifier, Network
from sleepjax.networks.layers.block import Block, Pool
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.stack import StackEncoder
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import PAPER_SFREQ, WaveformConfig, quick_schedule, rescale_pools

_PUBLISHED = Schedule(batch_size=128, passes=500, learning_rate=1e-4, validate_every=100)
_REAL_SFREQ = 128.0


@dataclass(frozen=True, kw_only=True)
class HypnodensityNet(WaveformConfig):
    """The network of Huijben et al. (2023), which stages each epoch from its deepest map's mean.

    The paper uses one shape at 100 and at 128 Hz, so sizes follow the rate only outside that
    range: the first kernel, and the first two pools.

    Attributes
    ----------
    widths : tuple of int
        Channels of each of the four convolutions.
    sizes : tuple of int
        Their taps.
    pools : tuple of int
        Size and stride of the max pooling after each of the first three.
    dropouts : tuple of float
        Dropout rate after each of the first three.
    initialization : {"pytorch", "he"}
        The paper does not say. PyTorch's default shrinks the signal at every layer, which a
        short unsupervised run does not make up for; He's kernels are √6 times larger.
    """

    presets = {
        "paper": {},
        "synthetic": {"widths": (4, 8, 16, 32)},
        "small": {"widths": (16, 32, 48, 64), "sizes": (55, 7, 5, 3), "pools": (10, 10, 3)},
    }
    schedules = {
        "paper": _PUBLISHED,
        "synthetic": replace(_PUBLISHED, learning_rate=1e-3),
        "small": quick_schedule(64, 1200),
    }

    widths: tuple[int, int, int, int] = (16, 32, 64, 128)
    sizes: tuple[int, int, int, int] = (15, 9, 5, 3)
    pools: tuple[int, int, int] = (5, 5, 5)
    dropouts: tuple[float, float, float] = (0.1, 0.1, 0.1)
    initialization: Literal["pytorch", "he"] = "pytorch"

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        factor = spec.sfreq / min(max(spec.sfreq, PAPER_SFREQ), _REAL_SFREQ)
        sizes = max(round(self.sizes[0] * factor), min(self.sizes[0], 3)), *self.sizes[1:]
        pools = *rescale_pools(*self.pools[:2], factor), self.pools[2]
        blocks = [
            Block(
                width,
                size,
                padding=0,
                bias=True,
                norm=False,
                activation="leaky_relu" if i < 3 else "none",
                pool=Pool(pools[i], pools[i]) if i < 3 else None,
                dropout=self.dropouts[i] if i < 3 else 0.0,
            )
            for i, (width, size) in enumerate(zip(self.widths, sizes, strict=True))
        ]
        encoder, dim = StackEncoder(spec, blocks, rng), self.widths[-1]
        if self.initialization == "he":
            for layer in encoder.stack.blocks:
                layer.conv.kernel = nnx.Param(layer.conv.kernel[...] * 6**0.5)
        return Network(
            self, spec, encoder, _Pooled(dim), LinearClassifier(dim, spec.n_classes, rng)
        )
