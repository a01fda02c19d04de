"""A phase's validation as one number, of which less is better."""

from collections.abc import Callable, Mapping

import jax
import numpy as np
from scipy.special import log_softmax

from sleepjax.data.store import Store
from sleepjax.evaluation.agreement import agreement
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.base import LossValidation, Phase, Role, ScoreValidation
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import State
from sleepjax.training.feeding import add_columns, open_streams, steps_per_pass
from sleepjax.training.placement import compiled

Criterion = Callable[[State], float]


def make_criterion(
    plan: Plan, phase: Phase, data: Mapping[Role, Store], origin: TrainedModel
) -> Criterion | None:
    """None if the phase is not validated, or there is nobody to validate it on."""
    validation = phase.validation
    if validation is None or phase.schedule.validate_every is None:
        return None
    if isinstance(validation, ScoreValidation):
        store = data.get(validation.data)
        return _by_score(plan, validation, store) if store and store.is_labelled else None
    if all(stream.data in data for stream in validation.streams.values()):
        return _by_loss(validation, data, origin)
    return None


def _by_score(plan: Plan, validation: ScoreValidation, store: Store) -> Criterion:
    assert store.y is not None
    y = store.y[store.rows]

    def criterion(state: State) -> float:
        logits = predict(plan.model(state), store)
        if validation.score == "cross_entropy":
            scored = np.flatnonzero(y >= 0)
            return float(-log_softmax(logits, -1)[scored, y[scored]].mean())
        return 1 - agreement(y, logits.argmax(-1), None, store.spec.class_names)[validation.score]

    return criterion


def _by_loss(
    validation: LossValidation, data: Mapping[Role, Store], origin: TrainedModel
) -> Criterion:
    streams = validation.streams
    sources = add_columns(open_streams(streams, data, (0,)), streams, origin)

    def criterion(state: State) -> float:
        loss, state = compiled(validation.loss), jax.device_put(state)
        values = [
            loss(state, jax.device_put({name: source[step] for name, source in sources.items()}))
            for step in range(steps_per_pass(streams, sources))
        ]
        return float(np.mean(jax.device_get(values)))

    return criterion
