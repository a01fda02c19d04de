"""The seven rows, and how each is set up in both frameworks."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
import torch

from experiments.throughput.twins.adast import Adast
from experiments.throughput.twins.cpc import Predictive
from experiments.throughput.twins.layout import to_channels_first
from experiments.throughput.twins.parts import Twin
from experiments.throughput.twins.seqsleepnet import AdaPseudo
from experiments.throughput.twins.sleepyco import Contrastive, Sequence, Staging
from experiments.throughput.twins.tinysleepnet import Teacher
from sleepjax.benchmark.steps import loop_inputs, loop_program
from sleepjax.benchmark.synthetic import example_batches, example_state, noise_store
from sleepjax.core import InputSpec
from sleepjax.core.config import override
from sleepjax.data.store import Store
from sleepjax.inference.compiler import jit
from sleepjax.inference.prediction import predict
from sleepjax.methods.catalog import make_method
from sleepjax.methods.plan import Plan, make_plan
from sleepjax.methods.state import Batches, Blueprint, Model, State
from sleepjax.networks.architecture import Architecture
from sleepjax.training.devices import DataParallel

Contender = Callable[[], np.ndarray]
"""Takes one step, waits for it, and returns its loss or its logits."""

_SPEC = InputSpec(sfreq=100, ch_names=("EEG",))
_HOUR = 120


@dataclass(frozen=True, kw_only=True)
class Row:
    """One step of a method on a network, both at preset ``paper``.

    Attributes
    ----------
    batch : str
        What one step covers, in words.
    options, network_options : mapping
        Changes to the presets.
    steady, steady_network : mapping
        Further changes that leave nothing to chance, so that losses can be compared.
    """

    title: str
    batch: str
    method: str
    network: str
    phase: int
    twin: Callable[[Model, Any], Twin]
    convolves: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)
    network_options: Mapping[str, Any] = field(default_factory=dict)
    steady: Mapping[str, Any] = field(default_factory=dict)
    steady_network: Mapping[str, Any] = field(default_factory=dict)

    def changed(self, options: Mapping[str, Any], **network_options: Any) -> "Row":
        return dataclasses.replace(
            self,
            options={**self.options, **options},
            network_options={**self.network_options, **network_options},
        )

    def without_chance(self) -> "Row":
        return self.changed(self.steady, **self.steady_network)

    def brief(self) -> "Row":
        """The least work that compiles the same programs."""
        return self

    @cached_property
    def plan(self) -> Plan:
        architecture = Architecture.named(self.network, _SPEC, "paper", self.network_options)
        return make_plan(
            override(make_method(self.method, architecture, "paper"), self.options, "method"),
            architecture,
        )

    @property
    def epochs(self) -> int:
        """Epochs that one step draws or stages."""
        return sum(np.prod(batch["x"].shape[:-2]).item() for batch in self.batches.values())

    @cached_property
    def state(self) -> State:
        return example_state(self.plan, self.phase)

    @cached_property
    def batches(self) -> Batches:
        """Noise with no epoch masked, since the twins have no masks."""
        batches = example_batches(self.plan, self.phase)
        return {name: {**b, "mask": np.ones_like(b["mask"])} for name, b in batches.items()}

    def traced(self) -> Any:
        """Our step as the training loop compiles it, traced on shapes alone."""
        placement = DataParallel((jax.devices()[0],))
        state = example_state(self.plan, self.phase, abstract=True)
        step = loop_program(self.plan.phases[self.phase], placement)
        return step.trace(state, *loop_inputs(placement, self.batches))

    def ours(self) -> Contender:
        placement = DataParallel((jax.devices()[0],))
        step = loop_program(self.plan.phases[self.phase], placement)
        state, inputs = placement.put([self.state]), loop_inputs(placement, self.batches)

        def advance() -> np.ndarray:
            nonlocal state
            state, metrics = jax.block_until_ready(step(state, *inputs))
            return np.asarray(metrics["loss"])[0]

        return advance

    @property
    def peers(self) -> list[str]:
        """The twin's variants: eager or compiled, and with convolutions in either layout."""
        layouts = ("channels-last", "channels-first") if self.convolves else ("as written",)
        return [f"{mode}, {layout}" for mode in ("eager", "compiled") for layout in layouts]

    def theirs(self, peer: str) -> Contender:
        twin = self.twin(self.model(), self.plan.method)
        if peer.endswith("channels-first"):
            to_channels_first(twin)
        if peer.startswith("compiled"):
            twin.compile_regions()
        batches = jax.tree.map(_tensor, self.batches)
        return lambda: twin.step(batches).numpy()

    def model(self) -> Model:
        network = self.plan.architecture.build()
        fresh = Model(network, self.plan.method.heads(network, np.random.default_rng(0)))
        return Blueprint(fresh).bind(self.state.params, self.state.stats)


@dataclass(frozen=True, kw_only=True)
class StagingRow(Row):
    """:func:`predict` on one night, from arrays on the host to logits on the host."""

    length: int = _HOUR

    def without_chance(self) -> "Row":
        return dataclasses.replace(self, length=12)

    def brief(self) -> "Row":
        return dataclasses.replace(self, length=4)

    @cached_property
    def night(self) -> Store:
        return noise_store(_SPEC, people=1, epochs=self.length)

    @cached_property
    def batches(self) -> Batches:
        return {"night": {"x": self.night.x}}

    def traced(self) -> Any:
        """The network on all the night's windows, a few at a time."""
        network = self.model().network
        windows = jax.ShapeDtypeStruct((self.length // 4, 4, network.window, *_SPEC.shape), "f4")
        return jit(lambda x: jax.lax.map(lambda some: network(some).logits, x)).trace(windows)

    def ours(self) -> Contender:
        model = self.plan.model(self.state)
        return lambda: predict(model, self.night)


def _tensor(array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array, dtype=torch.int64 if array.dtype.kind == "i" else None)


ROWS = {
    "msms": Row(
        title="MSMS contrastive step",
        batch="32 epochs × 2 views",
        method="msms",
        network="sleepyco",
        phase=0,
        twin=Contrastive,
        options={"encoder": {"batch_size": 32}, "subjects": 4},
        steady={"augmentation": None},
    ),
    "sequence": Row(
        title="SleePyCo sequence step",
        batch="2 × 10 epochs",
        method="msms",
        network="sleepyco",
        phase=1,
        twin=Sequence,
        options={"sequence": {"batch_size": 2}},
    ),
    "adast": Row(
        title="ADAST step",
        batch="128 + 128 epochs",
        method="adast",
        network="adast",
        phase=-1,
        twin=Adast,
        steady_network={"dropout": 0.0},
    ),
    "ada-pseudo": Row(
        title="ada-pseudo step, SeqSleepNet",
        batch="(32 + 32) × 10 epochs",
        method="ada-pseudo",
        network="seqsleepnet",
        phase=-1,
        twin=AdaPseudo,
        convolves=False,
        steady_network={"dropout": 0.0},
    ),
    "teacher": Row(
        title="SF-UIDA teacher step, TinySleepNet",
        batch="8 × 20 epochs",
        method="sf-uida",
        network="tinysleepnet",
        phase=-1,
        twin=Teacher,
        # An untrained teacher is never sure, and at the paper's rate no update could be checked.
        options={
            "contrast": None,
            "confidence": 0.0,
            "pseudo_labels": {"batch_size": 8, "learning_rate": 1e-5},
        },
        steady_network={"stem_dropout": 0.0, "vector_dropout": 0.0, "dropout": 0.0},
    ),
    "cpc": Row(
        title="CPC step",
        batch="16 × 16 epochs",
        method="cpc",
        network="hypnodensity",
        phase=0,
        twin=Predictive,
        steady={"negatives": None},
        steady_network={"dropouts": (0.0, 0.0, 0.0)},
    ),
    "staging": StagingRow(
        title="Staging an hour, SleePyCo",
        batch="120 windows of 10 epochs",
        method="msms",
        network="sleepyco",
        phase=1,
        twin=Staging,
    ),
}
