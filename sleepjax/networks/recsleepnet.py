"""RecSleepNet (Nie et al. 2021): TinySleepNet, which also learns to undo its own convolutions."""

import dataclasses
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Network, Output
from sleepjax.networks.layers.block import ConvStack
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.platform import split_rows
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.parts.branches import Branch
from sleepjax.networks.tinysleepnet import Summary, TinyEncoder, TinyNetwork, TinySleepNet


@dataclass(frozen=True, kw_only=True)
class RecSleepNet(TinySleepNet):
    """RecSleepNet (Nie et al. 2021): TinySleepNet, which also learns to undo its convolutions.

    A decoder maps the body's last convolution back onto its first.

    Attributes
    ----------
    reconstruction : float
        Weight in the loss of the decoder's mean squared error.
    """

    presets = {
        "paper": {},
        "small": {**TinySleepNet.presets["small"], "summary": "mean-max", "norm": True},
        "sf-uida": {
            **TinySleepNet.presets["sf-uida"],
            "branch": Branch(padding=(0, 0, 0, 0)),
            "summary": "mean-max",
            "norm": True,
            "body_bias": False,
            "vector_dropout": 0.5,
            "hidden": 256,
            "dropout": 0.0,
        },
    }
    schedules = {
        **TinySleepNet.schedules,
        "paper": dataclasses.replace(TinySleepNet.schedules["paper"], passes=100),
    }

    summary: Summary = "mean-max"
    norm: bool = False
    reconstruction: float = 1e-5

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.convolutions > 1,
            "recsleepnet has nothing to reconstruct with one convolution. Give it two or more.",
        )
        require(
            self.branch.padding == "same" or self.branch.padding[2] < self.branch.kernel_size,
            "recsleepnet cannot undo a padding as wide as the kernel. Lower branch.padding.",
        )

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        encoder = _Autoencoder(self, spec, rng)
        return _RecSleepNet(self, spec, encoder, *self.after(encoder, spec, rng))


class _Autoencoder(TinyEncoder):
    def __init__(self, config: RecSleepNet, spec: InputSpec, rng: Rng) -> None:
        blocks = config.encoder_blocks(spec)
        super().__init__(spec, blocks, config.summary, rng)
        undo = blocks[1]
        if isinstance(undo.padding, int):
            # At stride 1, a transposed convolution is a plain one with the rest of the padding.
            undo = dataclasses.replace(undo, padding=undo.size - 1 - undo.padding)
        self.decoder = ConvStack(undo.width, [undo] * (config.convolutions - 1), rng)


class _RecSleepNet(TinyNetwork):
    config: RecSleepNet
    encoder: _Autoencoder

    def penalty(self, output: Output, mode: Mode) -> Float[Array, ""]:
        maps = output.maps[1], output.maps[-2]
        first, last = (split_rows(m.reshape(-1, *m.shape[2:])) for m in maps)
        error = (self.encoder.decoder(last, mode)[-1] - first).astype(jnp.float32)
        return super().penalty(output, mode) + self.config.reconstruction * jnp.square(error).mean()
