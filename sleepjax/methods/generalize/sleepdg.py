"""SleepDG (Wang et al. 2024): align people's features, epoch by epoch and along the sequence."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from sleepjax.core.errors import require
from sleepjax.losses.classification import masked_mean
from sleepjax.losses.invariance import epoch_alignment, sequence_alignment
from sleepjax.methods.augment import Augmentation
from sleepjax.methods.base import Method, Phase, ScoreValidation
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.personalize.source_free import sequence_dim
from sleepjax.methods.state import Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import view, window_stream
from sleepjax.networks.base import Network
from sleepjax.networks.layers.linear import MLP
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

_PAPER = Schedule(
    batch_size=64, passes=50, weight_decay=1e-4, clip_norm=1.0, decay="cosine", validate_every=100
)
_TERMS = ("reconstruction", "epoch_alignment", "sequence_alignment")


@dataclass(frozen=True, kw_only=True)
class SleepDG(Method):
    """Train the whole network on smoothed labels, a reconstruction and two alignments.

    The original has an encoder and a convolutional decoder of its own, and its domains are whole
    cohorts. Here any network is the encoder, the decoder is two dense layers that rebuild the
    standardised epoch, and a domain is a person, or a cohort where the source has several.

    This is ``sleepdg`` (Wang et al. 2024).

    Attributes
    ----------
    schedule : Schedule
        The batch, length and optimiser. Its batch counts sequences.
    augmentation : Augmentation or None
        Random changes to every batch. None trains on the epochs as they are.
    smoothing : float
        Share of each label that is spread over all stages.
    reconstruction : float
        Weight of the decoder's mean squared error.
    epoch_alignment : float
        Weight of the distance between the domains' feature means and covariances.
    sequence_alignment : float
        Weight of the distance between their correlations along a sequence.
    length : int
        Epochs in a sequence, rounded up to whole windows of the network.
    subjects : int
        Domains in a batch: people, or cohorts where the source has several. With fewer in the
        training set, some come twice.
    decoder : int
        Hidden units of the decoder.
    """

    schedule: Schedule = _PAPER
    augmentation: Augmentation | None = None
    smoothing: float = 0.1
    reconstruction: float = 1.0
    epoch_alignment: float = 1.0
    sequence_alignment: float = 1.0
    length: int = 20
    subjects: int = 4
    decoder: int = 256

    def __post_init__(self) -> None:
        require(0 <= self.smoothing < 1, f"smoothing must be in [0, 1), got {self.smoothing}.")
        least = {**dict.fromkeys(_TERMS, 0), "length": 2, "subjects": 2, "decoder": 1}
        for name, bound in least.items():
            value = getattr(self, name)
            require(value >= bound, f"{name} must be at least {bound}, got {value}.")

    @classmethod
    def preset(cls, name: str, schedule: Schedule) -> Self:
        if name != "small":
            return cls()
        sequences = min(math.ceil(schedule.batch_size / cls.subjects), 4) * cls.subjects
        return cls(
            schedule=dataclasses.replace(schedule, batch_size=sequences),
            epoch_alignment=0.1,
            sequence_alignment=0.001,
            decoder=32,
        )

    def heads(self, network: Network, rng: Rng) -> Mapping[str, nnx.Module]:
        widths = sequence_dim(network), self.decoder, math.prod(network.spec.shape)
        return {"decoder": MLP(widths, rng)}

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
            network, batch, mode = model.network, batches["windows"], Mode.train(state.key)
            x, mask = view(network, batch, self.augmentation, state.key), batch["mask"]
            output = network(x, mode)
            y = jax.nn.one_hot(batch["y"], network.spec.n_classes)
            y = (1 - self.smoothing) * y + self.smoothing * y.mean(-1, keepdims=True)
            fit, z, g = network.loss(output, y, mode), output.sequence, self.subjects
            values = (
                _rebuilding_error(model.heads["decoder"](z).reshape(x.shape), x, mask),
                epoch_alignment(z.reshape(g, -1, z.shape[-1]), mask.reshape(g, -1)),
                sequence_alignment(z.reshape(g, -1, *z.shape[1:]), mask.reshape(g, -1, z.shape[1])),
            )
            terms = dict(zip(_TERMS, values, strict=True))
            total = fit + sum(getattr(self, name) * value for name, value in terms.items())
            return total, {"supervised": fit, **terms}

        stream = window_stream(
            blueprint.network,
            self.schedule.batch_size,
            self.length,
            balance="subjects",
            groups=self.subjects,
        )
        return [
            descent_phase(
                blueprint,
                loss,
                name="aligned",
                schedule=self.schedule,
                streams={"windows": stream},
                validation=ScoreValidation(),
            )
        ]


def _rebuilding_error(
    rebuilt: Float[Array, "b l ..."], x: Float[Array, "b l ..."], mask: Bool[Array, "b l"]
) -> Float[Array, ""]:
    """Each channel or feature is standardised, so that the signal's unit sets no weight."""
    rows = x.reshape(-1, x.shape[-1])
    wanted = (x - rows.mean(0)) * jax.lax.rsqrt(rows.var(0) + 1e-12)
    return masked_mean(jnp.square(rebuilt - wanted).reshape(*mask.shape, -1).mean(-1), mask)
