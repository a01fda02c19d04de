"""DIRT-T (Shu et al. 2018): move the decision boundary away from the target's data."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array

from sleepjax.core.errors import require
from sleepjax.losses.adversarial import consistency, virtual_adversarial
from sleepjax.losses.classification import entropy
from sleepjax.methods.adapt.adversarial import Adversarial
from sleepjax.methods.adapt.alignment import Domain, Terms, total
from sleepjax.methods.adapt.transfer import shortened
from sleepjax.methods.base import Phase
from sleepjax.methods.descent import descent_phase
from sleepjax.methods.state import Batches, Blueprint, Metrics, Model, State
from sleepjax.networks.base import Network


@dataclass(frozen=True, kw_only=True)
class DIRTT(Adversarial):
    """Train adversarially for confident, smooth predictions, then refine on the target alone.

    This is ``dirt-t`` (Shu et al. 2018).

    Attributes
    ----------
    smoothness_weight : float
        Weight of the source's virtual adversarial loss.
    target_weight : float
        Weight of the target's entropy and virtual adversarial loss, in both phases.
    radius : float
        Size of the adversarial change, in standard deviations of the input. The default is a
        norm of 3.5 over 3,000 samples.
    refinement : float
        Length of the second phase, as a share of the first. It runs at a tenth of the rate.
    teacher_weight : float
        Weight, in the second phase, of the KL divergence from the teacher's predictions.
    teacher_every : int
        Steps after which the teacher becomes a copy of the student.
    """

    # A teacher as weak as the paper's lets the second phase collapse on waveforms.
    small = {"teacher_every": 20, "teacher_weight": 1.0}

    adversarial_weight: float = 0.01
    smoothness_weight: float = 1.0
    target_weight: float = 0.01
    radius: float = 0.064
    refinement: float = 0.25
    teacher_weight: float = 0.01
    teacher_every: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.teacher_every, "teacher_every must be above 0.")

    def terms(self, model: Model, source: Domain, target: Domain) -> Terms:
        return {
            **super().terms(model, source, target),
            **self._target_terms(model.network, target),
            "source_roughness": (self.smoothness_weight, self._roughness(model.network, source)),
        }

    def adaptation(self, blueprint: Blueprint) -> Sequence[Phase]:
        first = super().adaptation(blueprint)
        return [*first, self._refine(blueprint)] if self.refinement else first

    def _refine(self, blueprint: Blueprint) -> Phase:
        def loss(model: Model, batches: Batches, state: State) -> tuple[Array, Metrics]:
            teacher = blueprint.bind(state.extra, state.stats).network
            taught, target = (
                self.run(network, batches["target"], state, source=False)
                for network in (teacher, model.network)
            )
            drift = consistency(taught.output.logits, target.output.logits, target.mask)
            terms = self._target_terms(model.network, target)
            return total({**terms, "teacher": (self.teacher_weight, drift)})

        rate = self.schedule.learning_rate / 10
        plain = descent_phase(
            blueprint,
            loss,
            name="refine",
            schedule=dataclasses.replace(
                shortened(self.schedule, self.refinement), learning_rate=rate
            ),
            streams={"target": self.streams(blueprint.network)["target"]},
            trains=self.trains,
        )

        def init(state: State) -> State:
            return plain.init(state)._replace(extra=jax.tree.map(jnp.copy, state.params))

        def step(state: State, batches: Batches) -> tuple[State, Metrics]:
            state, metrics = plain.step(state, batches)
            due = state.step % self.teacher_every == 0
            teacher = jax.tree.map(lambda a, b: jnp.where(due, a, b), state.params, state.extra)
            return state._replace(extra=teacher), metrics

        return dataclasses.replace(plain, init=init, step=step)

    def _target_terms(self, network: Network, target: Domain) -> Terms:
        return {
            "entropy": (self.target_weight, entropy(target.output.logits, target.mask)),
            "target_roughness": (self.target_weight, self._roughness(network, target)),
        }

    def _roughness(self, network: Network, domain: Domain) -> Array:
        def predict(x: Array) -> Array:
            # The same dropout as the clean pass, on a copy whose running statistics are dropped.
            return nnx.clone(network)(x, dataclasses.replace(domain.mode, draws=0)).logits

        assert domain.mode.key is not None
        key, logits = jax.random.fold_in(domain.mode.key, 2), domain.output.logits
        return virtual_adversarial(predict, domain.x, logits, key, self.radius, domain.mask)
