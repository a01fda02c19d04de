"""Scoring a model on held-out people, with the work spread over every host and device."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from scipy.special import log_softmax

from sleepjax.data.batches import Batches
from sleepjax.data.store import Store
from sleepjax.evaluation.agreement import agreement
from sleepjax.inference.compiler import jit, prediction_mesh
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.base import LossValidation, Phase, Role, ScoreValidation
from sleepjax.methods.plan import Plan
from sleepjax.methods.state import State
from sleepjax.training.devices import DataParallel
from sleepjax.training.feeding import Layout, read_batches
from sleepjax.training.hosts import gather
from sleepjax.training.streams import add_columns, open_streams, steps_per_pass

Criterion = Callable[[State], float]
"""A phase's validation as one number, of which less is better. It is the same on all hosts."""


def predict_on_all_hosts(model: TrainedModel, store: Store) -> np.ndarray:
    """The logits of ``store.rows``, for which the hosts take the nights in turn."""
    index, count = jax.process_index(), jax.process_count()
    if count == 1:
        return predict(model, store)
    sizes = [night.stop - night.start for night in store.nights]
    logits = np.zeros((store.n_epochs, store.spec.n_classes), np.float32)
    if nights := store.nights[index::count]:
        own = np.repeat(np.arange(len(sizes)) % count == index, sizes)
        logits[own] = predict(model, dataclasses.replace(store, nights=nights))
    return gather(logits).sum(0)


def make_criterion(
    plan: Plan, phase: Phase, data: Mapping[Role, Store]
) -> Callable[[TrainedModel], Criterion] | None:
    """Check the validation data. The result wants the model that the phase begins with.

    It is None if the phase is not validated, or there is nobody to validate it on.
    """
    validation = phase.validation
    if validation is None or phase.schedule.validate_every is None:
        return None
    if isinstance(validation, ScoreValidation):
        store = data.get(validation.data)
        if not (store and store.is_labelled):
            return None
        return lambda _: _by_score(plan, validation, store)
    if not all(stream.data in data for stream in validation.streams.values()):
        return None
    sources = open_streams(validation.streams, data, (0,))
    return lambda origin: _by_loss(validation, add_columns(sources, validation.streams, origin))


def _by_score(plan: Plan, validation: ScoreValidation, store: Store) -> Criterion:
    assert store.y is not None
    y = store.y[store.rows]

    def criterion(state: State) -> float:
        logits = predict_on_all_hosts(plan.model(state), store)
        if validation.score == "cross_entropy":
            scored = np.flatnonzero(y >= 0)
            return float(-log_softmax(logits, -1)[scored, y[scored]].mean())
        return 1 - agreement(y, logits.argmax(-1), None, store.spec.class_names)[validation.score]

    return criterion


def _by_loss(validation: LossValidation, sources: Mapping[str, Batches]) -> Criterion:
    streams, local = validation.streams, DataParallel(tuple(prediction_mesh().devices))
    loss = _compile_loss(validation.loss, Layout.of_whole_batches(streams))
    steps = steps_per_pass(streams, sources)

    def block(step: int) -> Any:
        rows = {name: local.rows(stream.batch_size) for name, stream in streams.items()}
        own = {k: s.read(s.draw(step, step + 1)[:, rows[k]]) for k, s in sources.items()}
        return local.put_batches([own])

    def criterion(state: State) -> float:
        own, state = range(jax.process_index(), steps, jax.process_count()), local.put([state])
        values = jax.device_get([loss(state, block(step)) for step in own])
        return float(gather(np.sum(values, dtype=np.float32)).sum() / steps)

    return criterion


@lru_cache(64)
def _compile_loss(loss: Callable[..., jax.Array], layout: Layout) -> Any:
    return jit(lambda state, block: loss(state, read_batches(layout, (block, {}), [], 0)))
