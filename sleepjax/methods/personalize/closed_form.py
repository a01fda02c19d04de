"""Methods that take no steps: they compute a map of the input from whole nights."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sleepjax.core.stages import is_sound
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method, Phase
from sleepjax.methods.state import Blueprint
from sleepjax.networks.addons.align import Align
from sleepjax.networks.addons.base import Addon
from sleepjax.networks.addons.residual_head import ResidualHead

_STEEPEST = 30.0
"""Largest factor between a filter's gain at one frequency and its geometric mean."""
_HEAD, _SOFTENING = "residual_head/", 1.7

BatchNorm = Callable[[TrainedModel], TrainedModel]
"""Runs ``bn`` from a model, on the nights that are being adapted to."""


class Solution(NamedTuple):
    """An adapted copy of a model, and a sentence or two on what was done."""

    model: TrainedModel
    note: str
    statistics: float = 0.0
    """How far its batch-norm statistics should then go towards those that ``bn`` finds."""


@dataclass(frozen=True, kw_only=True)
class ClosedForm(Method):
    """A method that sets the :class:`Align` layer, from statistics that NumPy computes."""

    family = "personalize"

    def addons(self) -> tuple[Addon, ...]:
        return (Align(),)

    def phases(self, blueprint: Blueprint) -> Sequence[Phase]:
        return ()

    def solve(self, model: TrainedModel, store: Store) -> Solution:
        """Adapt to the nights of ``store``, of which at least one epoch is artefact-free.

        An earlier map of the input is replaced.
        """
        raise NotImplementedError

    def adapt(self, model: TrainedModel, store: Store, bn: BatchNorm) -> tuple[TrainedModel, str]:
        """:meth:`solve`, and any steps that follow it."""
        solution = self.solve(model, store)
        return moved_statistics(solution, bn), solution.note


def moved_statistics(solution: Solution, bn: BatchNorm) -> TrainedModel:
    """The solution's model, with its batch-norm statistics moved as far as it asks."""
    model, _, share = solution
    if not share:
        return model
    own = bn(model).stats
    stats = {name: old + share * (own[name] - old) for name, old in model.stats.items()}
    return dataclasses.replace(model, stats=stats)


def sound_nights(store: Store) -> Iterator[np.ndarray]:
    """The artefact-free epochs of each night that has any."""
    for night in store.nights:
        if (sound := is_sound(store.flags[night.rows])).any():
            yield store.x[night.rows] if sound.all() else store.x[night.rows][sound]


def with_affine(model: TrainedModel, matrix: np.ndarray, shift: np.ndarray) -> TrainedModel:
    """``model``, reading ``x @ matrix + shift`` in place of each feature vector."""
    return _aligned(model, matrix=matrix, shift=shift)


def with_filter(model: TrainedModel, gain: np.ndarray) -> TrainedModel:
    """``model`` behind a zero-phase filter of this amplitude ``gain`` (frequencies, channels)."""
    typical = np.exp(np.log(gain).mean(0))
    response = np.fft.irfft(np.clip(gain, typical / _STEEPEST, typical * _STEEPEST), axis=0)
    reach = len(response) // 2
    taps = response[np.arange(-reach, reach + 1)]
    taps[[0, -1]] /= 2  # The two ends are one sample of the circular response.
    return _aligned(model, taps=taps)


def with_head(model: TrainedModel, kernel: np.ndarray, bias: np.ndarray) -> TrainedModel:
    """``model``, adding ``features @ kernel + bias`` to its logits.

    The head has learnt sharpened pseudo-labels, so the temperature rises to keep it calibrated.
    """
    stats = {f"{_HEAD}kernel": kernel.astype(np.float32), f"{_HEAD}bias": bias.astype(np.float32)}
    architecture = model.architecture.with_addons(ResidualHead())
    return dataclasses.replace(
        model,
        architecture=architecture,
        stats={**model.stats, **stats},
        temperature=model.temperature * _SOFTENING,
    )


def without_head(model: TrainedModel) -> TrainedModel:
    """``model`` less any :func:`with_head`, which would not survive a change of its features."""
    if ResidualHead() not in model.architecture.addons:
        return model
    addons = tuple(addon for addon in model.architecture.addons if addon != ResidualHead())
    return dataclasses.replace(
        model,
        architecture=dataclasses.replace(model.architecture, addons=addons),
        stats={name: array for name, array in model.stats.items() if not name.startswith(_HEAD)},
        temperature=model.temperature / _SOFTENING,
    )


def _aligned(model: TrainedModel, **arrays: np.ndarray) -> TrainedModel:
    stats = {f"align/{name}": array.astype(np.float32) for name, array in arrays.items()}
    architecture = model.architecture.with_addons(Align())
    return dataclasses.replace(model, architecture=architecture, stats={**model.stats, **stats})
