"""The ``paper`` presets have the settings that docs/methods lists, and train as long."""

import dataclasses
import math
from operator import attrgetter

import jax
import numpy as np
import pytest

from sleepjax.benchmark.synthetic import example_batches, example_state
from sleepjax.core import InputSpec
from sleepjax.data.store import Night, Store
from sleepjax.methods import LossValidation, make_method, make_plan
from sleepjax.networks.architecture import Architecture
from sleepjax.networks.layers.mode import Mode
from sleepjax.training.streams import open_streams, total_steps

EEG = InputSpec(sfreq=100, ch_names=("EEG",))
NIGHT = 1000


def plan_for(method, network, size="paper", **options):
    architecture = Architecture.named(network, EEG, size)
    return make_plan(make_method(method, architecture, size, options), architecture)


def settings(config, **expected):
    """Two underscores stand for a dot."""
    found = {name: attrgetter(name.replace("__", "."))(config) for name in expected}
    assert found == expected


def adam(schedule, batch, rate, decay=0, betas=(0.9, 0.999), **more):
    expected = {"batch_size": batch, "learning_rate": rate, "weight_decay": decay, "betas": betas}
    settings(schedule, optimizer="adam", **expected, **more)


def steps(plan, **nights):
    """Each phase's length, with so many nights of 1,000 epochs in each role."""

    def cohort(count):
        n = count * NIGHT
        x = np.broadcast_to(np.float32(0), (n, *EEG.shape))
        own = tuple(
            Night(name=f"{i:03}", subject=f"{i:03}", start=i * NIGHT, stop=(i + 1) * NIGHT)
            for i in range(count)
        )
        store = Store.of_night(EEG, x, np.zeros(n, np.uint8))
        return dataclasses.replace(store, nights=own, y=np.zeros(n, np.int8))

    data = {role: cohort(count) for role, count in nights.items()}
    return [total_steps(p, open_streams(p.streams, data, (0,)), None) for p in plan.phases]


def test_msms():
    plan = plan_for("msms", "sleepyco")
    settings(plan.method, alpha=1e-3, lambda1=1, temperature=0.07, levels=(-2, -1), ridge=0.01)
    settings(plan.method, denominator="negatives", over_subjects="sum", projection=128, subjects=16)
    settings(plan.method.augmentation, probability=0.5, scale=(0.5, 2), shift_s=3, offset_uv=10)
    settings(plan.method.augmentation, blank_s=3, noise_uv=0.2, notch_hz=(1.5, 31))
    settings(plan.architecture.config, window=10, predict="last", layers=6, heads=8, dim=128)
    adam(plan.method.encoder, 1024, 5e-4, 1e-4, validate_every=50, patience=20)
    adam(plan.method.sequence, 64, 5e-4, 1e-4, validate_every=500, patience=20)
    assert all(isinstance(phase.validation, LossValidation) for phase in plan.phases)
    assert steps(plan, train=30) == [500 * 30, 500 * 469]


def test_sf_uida():
    source, own = (plan_for(name, "tinysleepnet", "sf-uida") for name in ("erm", "sf-uida"))
    adam(source.method.schedule, 32, 1e-4, 3e-4, (0.5, 0.99), passes=100, clip_norm=1)
    settings(own.method, length=20, horizon=3, attention_heads=8, repeats=3, teacher_decay=0.996)
    settings(own.method, confidence=0.8, confident_share=0.75, head_learning_rate=1e-4)
    for schedule in own.method.contrast, own.method.pseudo_labels:
        adam(schedule, 32, 1e-7, 3e-4, (0.5, 0.99))
    assert steps(own, target=1) == [5 * 2, 10 * 2]  # A night is 50 sequences: two batches.


def test_adast():
    plan = plan_for("adast", "adast")
    settings(plan.method, pseudo_weight=0.01, similarity_weight=1e-3, adversarial_weight=1)
    settings(plan.method, later_source_weight=0.1, source=None, personalize=None, balance=0)
    settings(plan.method.discriminator, widths=(100, 100), learning_rate=1e-3, weight_decay=3e-4)
    first, second = (phase.schedule for phase in plan.phases)
    adam(first, 128, 1e-3, 3e-4, (0.5, 0.99), decay_at=10 / 15)
    adam(second, 128, 1e-4, 3e-4, (0.5, 0.99))
    assert (first.decay, second.decay) == ("step", "constant")
    assert steps(plan, train=24, target=26) == [15 * 188] * 2


@pytest.mark.parametrize("name", ["ada", "ada-pseudo", "ada-semi", "finetune"])
def test_the_adversarial_paper(name):
    plan = plan_for(name, "seqsleepnet", selection="target_labels")
    settings(plan.architecture.config, window=10, filters=32, dropout=0.25, l2=1e-3 / 32)
    for phase in plan.phases:  # No weight decay, since the network's own loss has the L2 term.
        adam(phase.schedule, 32, 1e-4, 0, validate_every=100)
    if name != "finetune":
        settings(plan.method, adversarial_weight=0.01, discriminator__per_position=True)
        settings(plan.method.discriminator, widths=(100,), learning_rate=1e-4, weight_decay=0)
    if name == "ada-pseudo":
        settings(plan.method, pseudo_weight=0.01, pseudo_gradient=True)
    # A pass draws each of a night's 991 sequences: 190 nights of MASS, and 10 of the target.
    found = steps(plan, train=190, target=10, labelled_target=10)
    assert found == [10 * math.ceil(190 * 991 / 32), 20 * math.ceil(10 * 991 / 32)]


def test_personalizing_to_one_recording_validates_several_times():
    options = {"selection": "pseudo_loss", "schedule": {"passes": 10}}
    plan = plan_for("ada-pseudo", "seqsleepnet", source="none", **options)
    assert steps(plan, train=10, target=1) == [310]
    assert plan.phases[0].schedule.validate_every == 100


def test_ada_semi_counts_the_l2_penalty_once(monkeypatch):
    architecture = Architecture.named("seqsleepnet", dataclasses.replace(EEG, sfreq=20), "small")
    plan, calls = make_plan(make_method("ada-semi", architecture), architecture, True), []
    kind = type(architecture.build())
    monkeypatch.setattr(kind, "penalty", lambda *given: calls.append(given) or 0.0)
    step = plan.phases[0].step
    jax.eval_shape(
        lambda *a: step(*a), example_state(plan, 0, abstract=True), example_batches(plan, 0)
    )
    assert len(calls) == 1 and isinstance(calls[0][-1], Mode)


def test_hypnodensity():
    supervised, cpc = (plan_for(name, "hypnodensity") for name in ("erm", "cpc"))
    settings(cpc.architecture.config, widths=(16, 32, 64, 128), sizes=(15, 9, 5, 3))
    settings(cpc.architecture.config, pools=(5, 5, 5), dropouts=(0.1, 0.1, 0.1))
    settings(cpc.method, horizon=10, negatives=3, length=16, nights=4)
    adam(supervised.method.schedule, 128, 1e-4, keep="best")
    adam(cpc.method.encoder, 16, 1e-4, keep="best")
    adam(cpc.method.classifier, 128, 1e-4, keep="best")
    assert steps(supervised, train=32) == [500 * 250]
    assert steps(cpc, train=32) == [500 * 32_000 // 64, 100 * 250]  # As with 64 anchors a step.
