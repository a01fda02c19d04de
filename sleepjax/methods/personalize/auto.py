"""Our own method: undo the recorder's shift, and leave the sleeper's mix of stages alone."""

from dataclasses import dataclass

import numpy as np

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.data.store import Store
from sleepjax.inference.descriptors import band_centers, band_edges, descriptor_names, descriptors
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.inference.reference import Reference
from sleepjax.methods.personalize.closed_form import (
    ClosedForm,
    Solution,
    sound_nights,
    with_affine,
    with_filter,
)
from sleepjax.methods.personalize.stage_mix import fit_night, remoteness

_ALONE = "Left the model alone"
_WHOLE_EPOCHS = 480
"""Four hours. A shorter recording may hold too few stages to show its recorder."""
_LEAST_OVERLAP, _ONE_STAGE = 0.4, 0.7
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
       if it is there already. A short recording moves less, and not at all if it seems to be
       mostly of one stage.
    4. A filter cannot undo all of another montage. So for waveforms, move the batch-norm
       statistics as far towards the recording's, but less the more unusual its mix is.

    A network that undoes filters by itself, as RobustSleepNet does, is left alone.

    Attributes
    ----------
    tolerance : float
        The shift that is left alone, where that of a typical training night is 1.
    fewest_epochs : int
        With fewer sound epochs, the model is left alone.
    batch_norm : bool
        Whether to take step 4.
    """

    tolerance: float = 0.7
    fewest_epochs: int = 60
    batch_norm: bool = True

    def __post_init__(self) -> None:
        require(self.tolerance >= 0, f"tolerance must not be negative, got {self.tolerance}.")

    def solve(self, model: TrainedModel, store: Store) -> Solution:
        if model.architecture.config.undoes_filters:
            why = (
                "it standardises each frequency within each window, which undoes any gain or filter"
            )
            return Solution(model, f"{_ALONE}: {why}.")
        reference, spec = Reference.of(model), model.spec
        if reference is None:
            return Solution(model, f"{_ALONE}: it carries no summary of its training cohort.")
        nights = [descriptors(x, spec) for x in sound_nights(store)]
        # A value that is the same all night says nothing of its stages, and is left as it is.
        varies = np.any([np.ptp(night, axis=0) > 0 for night in nights], 0)
        count = sum(map(len, nights))
        if count < self.fewest_epochs or not varies.any():
            why = f"{count} sound epoch(s) are too few to tell a recorder from a stage"
            return Solution(_unmapped(model), f"{_ALONE}: {why}.")

        reference = reference.select(varies)
        nights = [(night[:, varies] - reference.center) / reference.scale for night in nights]
        fits = zip(*(fit_night(night, reference) for night in nights), strict=True)
        mix, shift = (np.average(values, 0, [*map(len, nights)]) for values in fits)
        distance = remoteness(shift, reference)
        if distance <= self.tolerance:
            return Solution(
                _unmapped(model), f"{_ALONE}: the recording is like its training nights."
            )

        overlap = np.minimum(mix, reference.prior).sum()
        if count < _WHOLE_EPOCHS and (overlap <= _LEAST_OVERLAP or _seems_one_stage(model, store)):
            why = "the recording is short and mostly of one stage, which a shift would mimic"
            return Solution(_unmapped(model), f"{_ALONE}: {why}.")

        strength = (1 - self.tolerance / distance) * min(count / _WHOLE_EPOCHS, 1) ** 0.5
        z, (wanted_mean, wanted) = np.concatenate(nights), reference.moments(mix)
        mean = z.mean(0)
        move, most = np.zeros(len(varies)), int(np.argmax(abs(shift)))
        move[varies] = strength * (wanted_mean - mean) * reference.scale
        stages = (f"{name} {share:.0%}" for name, share in zip(spec.class_names, mix, strict=True))
        note = (
            f"Corrected {strength:.0%} of the difference from the training cohort. It is "
            f"{distance:.1f} times that of a typical training night, and largest in "
            f"{np.array(descriptor_names(spec))[varies][most]} ({shift[most]:+.1f} SD), allowing "
            f"for a mix of about {', '.join(stages)}."
        )
        if spec.is_waveform:
            share = float(self.batch_norm * strength * overlap**2)
            note += f" Moved any batch-norm statistics {share:.0%} of the way." * self.batch_norm
            return Solution(with_filter(model, _gain(move, spec)), note, share)

        own = ((z - mean).T @ (z - mean) + _COHORT_EPOCHS * wanted) / (count + _COHORT_EPOCHS)
        change = strength * (recolor(own, wanted) - np.eye(len(own)))
        change *= reference.scale / reference.scale[:, None]
        move[varies] -= (reference.center + mean * reference.scale) @ change
        matrix = np.eye(len(varies))
        matrix[np.ix_(varies, varies)] += change
        return Solution(with_affine(model, matrix, move), note)


def recolor(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that takes rows of covariance ``own`` most of the way to covariance ``wanted``."""

    def root(covariance: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
        spread = np.sqrt(np.diag(covariance) + 1e-6)
        values, vectors = np.linalg.eigh(covariance / spread / spread[:, None])
        return spread, vectors * (values + _RIDGE) ** power @ vectors.T

    (own_spread, whiten), (wanted_spread, color) = root(own, -0.5), root(wanted, 0.5)
    return whiten @ color * wanted_spread / own_spread[:, None]


def _seems_one_stage(model: TrainedModel, store: Store) -> bool:
    """Whether the unadapted network finds one stage nearly throughout."""
    logits = predict(_unmapped(model), store)[store.flags[store.rows] == 0]
    return bool(softmax(logits).mean(0).max() >= _ONE_STAGE)


def _gain(move: np.ndarray, spec: InputSpec) -> np.ndarray:
    """The amplitude gain at each frequency that adds ``move`` to the bands' log power."""
    bins, centers = np.arange(band_edges(spec)[-1]), band_centers(spec)
    channels = move.reshape(len(centers), -1).T
    return np.exp(np.stack([np.interp(bins, centers, bands) for bands in channels], 1) / 2)


def _unmapped(model: TrainedModel) -> TrainedModel:
    """``model`` behind the identity, so that it shares a compilation with the adapted ones."""
    width = len(descriptor_names(model.spec))
    if model.spec.is_waveform:
        return with_filter(model, _gain(np.zeros(width), model.spec))
    return with_affine(model, np.eye(width), np.zeros(width))
