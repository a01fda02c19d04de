"""Methods that take no steps: they compute a map of the input from whole nights."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.methods.base import Method, Phase
from sleepjax.methods.state import Blueprint
from sleepjax.networks.addons.align import Align
from sleepjax.networks.addons.base import Addon

_STEEPEST = 30.0
"""Largest factor between a filter's gain at one frequency and its geometric mean."""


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
        """Adapt to the nights of ``store``, of which at least one epoch is sound.

        An earlier map of the input is replaced.
        """
        raise NotImplementedError


def sound_nights(store: Store) -> Iterator[np.ndarray]:
    """The unflagged epochs of each night that has any."""
    for night in store.nights:
        if (sound := store.flags[night.rows] == 0).any():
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


def _aligned(model: TrainedModel, **arrays: np.ndarray) -> TrainedModel:
    stats = {f"align/{name}": array.astype(np.float32) for name, array in arrays.items()}
    architecture = model.architecture.with_addons(Align())
    return dataclasses.replace(model, architecture=architecture, stats={**model.stats, **stats})
