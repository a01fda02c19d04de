"""Training on a scored source batch and an unscored target batch at once."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Num, PRNGKeyArray

from sleepjax.core import UNSCORED
from sleepjax.methods.adapt.transfer import Transfer, settling
from sleepjax.methods.base import Phase, Stream
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batch, Batches, Blueprint, Metrics, Model, State
from sleepjax.methods.supervised import view, window_stream
from sleepjax.networks.base import Classifier, Network, Output
from sleepjax.networks.layers.mode import Mode
from sleepjax.networks.schedule import Schedule
from sleepjax.networks.together import forward_together

Terms = dict[str, tuple[Array | float, Array]]
"""The weight and the value of each term of a loss, by the name under which it is logged."""

_ROWS, _DOMAINS = 128, ("source", "target")
_ADAST_PASSES = Schedule(
    batch_size=128, passes=30, betas=(0.5, 0.99), weight_decay=3e-4, decay="step", decay_at=1 / 3
)


class Domain(NamedTuple):
    """One domain's batch after the forward pass. ``mask`` covers the predicted positions."""

    batch: Batch
    x: Array
    mode: Mode
    output: Output
    mask: Bool[Array, "b p"]

    def fit(self, network: Network, y: Int[Array, "b l"]) -> Array:
        """The loss against ``y``, without the network's penalty, which the source's term has."""
        features, logits = self.output.features, self.output.logits
        return network.classification_loss(features, logits, network.predicted(y), self.mode)

    def rows(self, values: Num[Array, "b p ..."]) -> Num[Array, "n ..."]:
        """One row an epoch, for losses over all pairs of rows.

        Neighbours in a window are much alike, so long windows are thinned to about 128 rows in all.
        """
        stride = min(max(self.mask.size // _ROWS, 1), self.mask.shape[1])
        return values[:, stride // 2 :: stride].reshape(-1, *values.shape[2:])


@dataclass(frozen=True, kw_only=True)
class Alignment(Transfer):
    """Minimise the source's supervised loss, plus the terms that a subclass adds.

    Attributes
    ----------
    statistics : {"both", "target", "source"}
        Whose batch-norm statistics the model keeps. The papers normalise each batch by its own and
        keep a mixture of ``"both"``, which fits neither. ``"target"`` keeps the target's.
        ``"source"`` normalises the target by the source's, for a target that differs by label shift
        more than in its signal.
    balance : float
        Weigh the source's classes by their frequency to the power ``-balance``, so that the model
        leans less on a class prior that the target may not share. The papers use 0.
    match_mix : bool
        Correct for label shift: draw the source's stages in the target's estimated class
        proportions, so that aligning the domains does not force the source's on the target. The
        papers do not.
    """

    pretrains = False
    small = {
        "personalize": "auto",
        "statistics": "target",
        "balance": 1.0,
        "match_mix": True,
        "augmentation": {"scale": "none"},  # Amplitude is evidence of a stage.
    }

    schedule: Schedule = _ADAST_PASSES
    statistics: Literal["both", "target", "source"] = "both"
    balance: float = 0.0
    match_mix: bool = False

    def streams(self, network: Network) -> Mapping[str, Stream]:
        size = self.schedule.batch_size
        return {
            "source": window_stream(network, size, mix_of="target" if self.match_mix else None),
            "target": window_stream(network, size, data="target", labelled=False),
        }

    def run(self, network: Network, batch: Batch, state: State, *, source: bool) -> Domain:
        """One domain's forward pass, in training mode."""
        batch, x, mode = self._input(network, batch, state, source=source)
        return Domain(batch, x, mode, network(x, mode), network.predicted(batch["mask"]))

    def _input(
        self, network: Network, batch: Batch, state: State, *, source: bool
    ) -> tuple[Batch, Array, Mode]:
        key = jax.random.fold_in(state.key, 2 + source)
        mode = Mode(batch_stats=source or self.statistics != "source", key=key, source=source)
        if self.statistics == "target":
            mode = dataclasses.replace(mode, momentum=1.0) if source else settling(state, key)
        if source and self.balance:
            y = _thinned(
                batch["y"], network.spec.n_classes, self.balance, jax.random.fold_in(key, 3)
            )
            batch = {**batch, "balanced_y": y}
        return batch, view(network, batch, self.augmentation, key), mode

    def forward(self, model: Model, batches: Batches, state: State) -> tuple[Domain, Domain]:
        """The source's forward pass, then the target's."""
        network = model.network
        given = [self._input(network, batches[d], state, source=d == "source") for d in _DOMAINS]
        _, inputs, modes = zip(*given, strict=True)
        outputs = forward_together(
            network, inputs, modes, (self._classifier_of_source(model), None)
        )
        source, target = (
            Domain(batch, x, mode, output, network.predicted(batch["mask"]))
            for (batch, x, mode), output in zip(given, outputs, strict=True)
        )
        return source, target

    def _classifier_of_source(self, model: Model) -> Classifier | None:
        """The source's classifier, if it is not the network's."""
        return None

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        y = source.batch.get("balanced_y", source.batch["y"])
        return {"source": (1.0, model.network.loss(source.output, y, source.mode))}

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
            return total(self.terms(model, *self.forward(model, batches, state)))

        streams = self.streams(blueprint.network)
        return [
            descent_phase(blueprint, loss, name="adapt", schedule=self.schedule, streams=streams)
        ]


def total(terms: Terms) -> tuple[Array, Metrics]:
    """The weighted sum, and each term before its weight."""
    loss = sum((weight * value for weight, value in terms.values()), jnp.zeros(()))
    return loss, {name: value for name, (_, value) in terms.items()}


def feature_rows(source: Domain, target: Domain) -> tuple[Array, Array, Array, Array]:
    """Both domains' features and then their masks, as the discrepancies take them."""
    features = (domain.rows(domain.output.features) for domain in (source, target))
    return *features, source.rows(source.mask), target.rows(target.mask)  # type: ignore[return-value]


def _thinned(y: Int[Array, "b l"], n_classes: int, power: float, key: PRNGKeyArray) -> Array:
    """Drop labels of common classes at random, which weighs them down in any network's loss.

    A class with under a quarter of an even share of the batch keeps all its labels.
    """
    counts = jax.nn.one_hot(y.ravel(), n_classes).sum(0)
    kept = (counts.sum() / (4 * n_classes * jnp.maximum(counts, 1))) ** power
    return jnp.where(jax.random.uniform(key, y.shape) < kept[y], y, UNSCORED)
