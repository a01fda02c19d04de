"""The convolutional branch of DeepSleepNet, which four later networks took over."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.networks.base import Encoder, Maps
from sleepjax.networks.layers.block import Block, ConvStack, Pool
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.sliding import Padding
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.stack import steps_left
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.waveform import WaveformConfig, check_options, rescale


@dataclass(frozen=True, kw_only=True)
class Branch:
    """The sizes along time of a stem, a pool, a body of convolutions and another pool.

    Attributes
    ----------
    stem_size : int
        Taps of the first convolution, in samples at 100 Hz.
    stem_stride : int
        Its stride, in samples at 100 Hz.
    kernel_size : int
        Taps of each of the body's convolutions.
    pools : tuple of int
        The size of each max pooling, which is also its stride.
    pool_stride : int or None
        The stride of the first pool, if it is not that pool's size.
    padding : "same" or tuple of int
        On each side of the stem (at 100 Hz), the first pool, the body and the second pool.
    """

    stem_size: int = 50
    stem_stride: int = 6
    kernel_size: int = 8
    pools: tuple[int, int] = (8, 4)
    pool_stride: int | None = None
    padding: Literal["same"] | tuple[int, int, int, int] = "same"

    def __post_init__(self) -> None:
        check_options(self)


FINE = Branch()
COARSE = Branch(stem_size=400, stem_stride=50, kernel_size=6, pools=(4, 2))
"""DeepSleepNet's branches of short and of long filters."""

SMALL_FINE = Branch(stem_size=60, stem_stride=10, kernel_size=5, pools=(12, 25))
SMALL_COARSE = Branch(stem_size=400, stem_stride=50, kernel_size=3, pools=(4, 15))
"""The branches of the ``small`` presets, which end in one step."""

SF_UIDA_SCHEDULE = Schedule(
    passes=100,
    learning_rate=1e-4,
    betas=(0.5, 0.99),
    weight_decay=3e-4,
    clip_norm=1.0,
    validate_every=200,
)


@dataclass(frozen=True, kw_only=True)
class BranchedConfig(WaveformConfig):
    """The options of a network that is made of branches.

    Attributes
    ----------
    widths : tuple of int
        Channels of a branch's stem and of its body.
    convolutions : int
        Convolutions in a branch's body.
    stem_dropout : float
        Dropout rate after a branch's first pool.
    vector_dropout : float
        Dropout rate on what the branches make of an epoch.
    """

    widths: tuple[int, int] = (64, 128)
    convolutions: int = 3
    stem_dropout: float = 0.5
    vector_dropout: float = 0.5

    def blocks(
        self, branch: Branch, spec: InputSpec, *, body_bias: bool = False, **style: Any
    ) -> list[Block]:
        """A branch's blocks at the rate of ``spec``. ``style`` holds options of every block."""
        pads: Sequence[Padding] = ("same",) * 4
        if branch.padding != "same":
            pads = (rescale(branch.padding[0], spec), *branch.padding[1:])
        first, second = branch.pools
        stem = Block(
            self.widths[0],
            rescale(branch.stem_size, spec, least=3),
            rescale(branch.stem_stride, spec),
            pads[0],
            pool=Pool(first, branch.pool_stride or first, pads[1]),
            dropout=self.stem_dropout,
            **style,
        )
        style = {"bias": body_bias, **style}
        body = Block(self.widths[1], branch.kernel_size, padding=pads[2], **style)
        last = dataclasses.replace(body, pool=Pool(second, second, pads[3]))
        return [stem, *[body] * (self.convolutions - 1), last]


class BranchEncoder(Encoder):
    """Branches whose maps are joined along time at each depth. The deepest has ``steps`` steps."""

    def __init__(self, spec: InputSpec, branches: Sequence[Sequence[Block]], rng: Rng) -> None:
        self.dims = tuple(block.width for block in branches[0])
        self.steps = sum(steps_left(spec, blocks) for blocks in branches)
        self.branches = nnx.List([ConvStack(spec.shape[1], blocks, rng) for blocks in branches])

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        depths = zip(*(branch(x, mode) for branch in self.branches), strict=True)
        return tuple(jnp.concatenate(maps, 1) for maps in depths)
