"""The simplest encoder."""

from collections.abc import Sequence

from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Encoder, Maps
from sleepjax.networks.layers.block import Block, ConvStack
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng


class StackEncoder(Encoder):
    """Convolution blocks in a row, each one depth. The deepest map has ``steps`` steps."""

    def __init__(self, spec: InputSpec, blocks: Sequence[Block], rng: Rng) -> None:
        self.dims, self.steps = tuple(block.width for block in blocks), steps_left(spec, blocks)
        self.stack = ConvStack(spec.shape[1], blocks, rng)

    def __call__(self, x: Float[Array, "n time channels"], mode: Mode) -> Maps:
        return self.stack(x, mode)


def steps_left(spec: InputSpec, blocks: Sequence[Block]) -> int:
    """The steps of an epoch that come out of ``blocks``, or an error if none do."""
    steps = spec.shape[0]
    for block in blocks:
        steps = block.length(steps)
        require(
            steps > 0,
            f"The network's kernels and pools leave nothing of an epoch of {spec}. "
            "Make them smaller, or prepare the signals at a higher rate.",
        )
    return steps
