"""Our own method: undo the recorder's shift, and leave the sleeper's mix of stages alone."""

from dataclasses import dataclass

import numpy as np

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.data.store import Store
from sleepjax.inference.descriptors import band_centers, band_edges, descriptor_names, descriptors
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.reference import Reference
from sleepjax.methods.personalize.closed_form import (
    ClosedForm,
    sound_nights,
    with_affine,
    with_filter,
)
from sleepjax.methods.personalize.stage_mix import fit_night, remoteness

_COHORT_EPOCHS = 30
"""The weight, in epochs, of the cohort's covariance in the estimate of a recording's."""
_RIDGE = 0.5
"""Added to both correlation matrices, so that directions of little variance are not blown up."""


@dataclass(frozen=True, kw_only=True)
class Auto(ClosedForm):
    """Match a recording to what the training cohort would be with the same mix of stages.

    1. Estimate each night's mix of stages together with its shift (:func:`fit_night`).
    2. Find the map that gives the recording the cohort's statistics at that mix: a filter for
       waveforms, and for feature vectors an affine map that matches mean and covariance.
    3. Apply only as much of it as brings the recording among the training nights, which is none
       if it is there already. A short recording is weak evidence of a shift, and so moves less.

    Attributes
    ----------
    tolerance : float
        The shift that is left alone, where that of a typical training night is 1.
    fewest_epochs : int
        With fewer sound epochs, the model is left alone.
    """

    tolerance: float = 0.7
    fewest_epochs: int = 60

    def __post_init__(self) -> None:
        require(self.tolerance >= 0, f"tolerance must not be negative, got {self.tolerance}.")

    def solve(self, model: TrainedModel, store: Store) -> tuple[TrainedModel, str]:
        reference, spec = Reference.of(model), model.spec
        if reference is None:
            return model, "Left the model alone: it carries no summary of its training cohort."
        nights = [_measure(x, spec, reference) for x in sound_nights(store)]
        counts, *measures = (np.array(column) for column in zip(*nights, strict=True))
        count = counts.sum()
        mix, shift, mean, covariance = (np.tensordot(counts / count, m, 1) for m in measures)
        distance = remoteness(shift, reference)
        strength = 1 - self.tolerance / distance if distance > self.tolerance else 0.0
        if count < self.fewest_epochs:
            strength, note = 0.0, f"Left the model alone: {count} sound epoch(s) are too few."
        elif not strength:
            note = "Left the model alone: the recording is like those that it was trained on."
        else:
            note = _describe(spec, mix, shift, distance, strength)

        wanted_mean, wanted = reference.moments(mix)
        move = strength * (wanted_mean - mean) * reference.scale
        if spec.is_waveform:
            return with_filter(model, _gain(move, spec)), note
        own = (count * covariance + _COHORT_EPOCHS * wanted) / (count + _COHORT_EPOCHS)
        change = strength * (recolor(own, wanted) - np.eye(len(own)))
        change *= reference.scale / reference.scale[:, None]
        offset = move - (reference.center + mean * reference.scale) @ change
        return with_affine(model, np.eye(len(own)) + change, offset), note


def recolor(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that takes rows of covariance ``own`` most of the way to covariance ``wanted``."""

    def root(covariance: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
        spread = np.sqrt(np.diag(covariance) + 1e-6)
        values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
        return spread, vectors * (values + _RIDGE) ** power @ vectors.T

    (own_spread, whiten), (wanted_spread, color) = root(own, -0.5), root(wanted, 0.5)
    return whiten @ color * wanted_spread / own_spread[:, None]


def _measure(x: np.ndarray, spec: InputSpec, reference: Reference) -> tuple[np.ndarray | int, ...]:
    """A night's length, mix, shift, mean and covariance."""
    z = (descriptors(x, spec) - reference.center) / reference.scale
    centered = z - z.mean(0)
    return len(z), *fit_night(z, reference), z.mean(0), centered.T @ centered / len(z)


def _gain(move: np.ndarray, spec: InputSpec) -> np.ndarray:
    """The amplitude gain at each frequency that adds ``move`` to the bands' log power."""
    bins, centers = np.arange(band_edges(spec)[-1]), band_centers(spec)
    channels = move.reshape(len(centers), -1).T
    return np.exp(np.stack([np.interp(bins, centers, bands) for bands in channels], 1) / 2)


def _describe(
    spec: InputSpec, mix: np.ndarray, shift: np.ndarray, distance: float, strength: float
) -> str:
    most = int(np.argmax(abs(shift)))
    stages = ", ".join(f"{n} {share:.0%}" for n, share in zip(spec.class_names, mix, strict=True))
    return (
        f"Corrected {strength:.0%} of the difference from the training cohort. It is "
        f"{distance:.1f} times that of a typical training night, and largest in "
        f"{descriptor_names(spec)[most]} ({shift[most]:+.1f} SD), allowing for a mix of about "
        f"{stages}."
    )
