"""Our own test-time adaptation: undo the recorder's feature shift, and keep the label shift."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from sleepjax.core import STAGE_NAMES, InputSpec
from sleepjax.core.errors import require
from sleepjax.core.hypnodensity import softmax
from sleepjax.core.stages import is_sound
from sleepjax.data.store import Store
from sleepjax.inference.descriptors import band_centers, band_edges, descriptor_names, descriptors
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.inference.reference import Reference
from sleepjax.methods.personalize.auto.pooling import Opinions, fit_head, pseudo_labels
from sleepjax.methods.personalize.auto.stage_mix import fit_night, remoteness
from sleepjax.methods.personalize.closed_form import (
    BatchNorm,
    ClosedForm,
    Solution,
    moved_statistics,
    sound_nights,
    with_affine,
    with_filter,
    with_head,
    without_head,
)
from sleepjax.networks.base import Network

_ALONE = "Left the model alone"
_WHOLE_EPOCHS = 480
"""Four hours. A shorter recording may hold too few stages to show its recorder."""
_LEAST_OVERLAP, _ONE_STAGE = 0.4, 0.7
_COHORT_EPOCHS = 30
"""The weight, in epochs, of the cohort's covariance in the estimate of a recording's."""
_RIDGE = 0.5
"""Added to both correlation matrices, so that directions of little variance are not blown up."""


class _Estimate(NamedTuple):
    """What step 1 finds. ``z`` holds the descriptors that vary, in the units of ``reference``."""

    reference: Reference
    varies: np.ndarray
    z: np.ndarray
    stages: np.ndarray
    shift: np.ndarray

    @property
    def proportions(self) -> np.ndarray:
        return self.stages.mean(0)

    @property
    def overlap(self) -> float:
        """How far the recording's class proportions overlap the cohort's, from 0 to 1."""
        return float(np.minimum(self.proportions, self.reference.prior).sum())

    @property
    def distance(self) -> float:
        return remoteness(self.shift, self.reference)


@dataclass(frozen=True, kw_only=True)
class Auto(ClosedForm):
    """Match a recording to what the training cohort would be with the same class proportions.

    This is test-time, source-free adaptation that allows for label shift.

    1. Estimate each night's class proportions together with its feature shift.
    2. Find the map that gives the recording the cohort's statistics at those proportions: a
       filter for waveforms, and for feature vectors an affine map that matches mean and covariance.
    3. Apply only as much of it as brings the recording among the training nights, which is none
       if it is there already. A short recording moves less, and not at all if it seems to be
       mostly of one stage.
    4. A filter cannot undo all of another montage. So for waveforms, move the batch-norm
       statistics as far towards the recording's, but less the larger its label shift is.
    5. With four hours or more, pool this model's stages with those of the unadapted one, of
       ``bn`` and of step 1, and fit a linear correction of the logits to the result.

    A network that undoes filters by itself, as RobustSleepNet does, is left alone.

    Attributes
    ----------
    tolerance : float
        The shift that is left alone, where that of a typical training night is 1.
    fewest_epochs : int
        With fewer artefact-free epochs, the model is left alone.
    batch_norm : bool
        Whether to take step 4.
    self_training : bool
        Whether to take step 5.
    """

    tolerance: float = 0.7
    fewest_epochs: int = 60
    batch_norm: bool = True
    self_training: bool = True

    def __post_init__(self) -> None:
        require(self.tolerance >= 0, f"tolerance must not be negative, got {self.tolerance}.")

    def solve(self, model: TrainedModel, store: Store) -> Solution:
        found = self._estimate(model, store)
        return found if isinstance(found, Solution) else self._align(model, found)

    def adapt(self, model: TrainedModel, store: Store, bn: BatchNorm) -> tuple[TrainedModel, str]:
        model = without_head(model)
        found = self._estimate(model, store)
        if isinstance(found, Solution):
            return found.model, found.note
        solution = self._align(model, found)
        aligned = moved_statistics(solution, bn)
        is_night = len(found.z) >= _WHOLE_EPOCHS and found.overlap > _LEAST_OVERLAP
        if not (self.self_training and is_night):
            return aligned, solution.note

        k, unadapted = model.spec.n_classes, _unmapped(model)
        sound = is_sound(store.flags[store.rows])
        outputs = [
            predict(each, store, _logits_and_features)[sound].astype(float)
            for each in (aligned, unadapted, bn(unadapted))
        ]
        logits = [output[:, :k] / model.temperature for output in outputs]
        opinions = Opinions(*np.stack([*map(softmax, logits), found.stages]))
        prior, names = found.reference.prior, model.spec.class_names
        # Another montage can have a familiar spectrum and other waves, so none counts as near.
        distance = np.inf if model.spec.is_waveform else found.distance
        labels = pseudo_labels(opinions, found.z, prior, distance, names)
        kernel, bias = fit_head(outputs[0][:, k:], logits[0], labels)
        changed = np.mean(labels.argmax(-1) != logits[0].argmax(-1))
        tuned = with_head(aligned, model.temperature * kernel, model.temperature * bias)
        return tuned, f"{solution.note} Self-training then restaged about {changed:.0%} of it."

    def _estimate(self, model: TrainedModel, store: Store) -> _Estimate | Solution:
        """Step 1, or the model as it is with the reason for leaving it so."""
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
            why = f"{count} artefact-free epoch(s) are too few to tell a recorder from a stage"
            return Solution(_unmapped(model), f"{_ALONE}: {why}.")

        reference, is_five = reference.select(varies), spec.class_names == STAGE_NAMES
        nights = [(night[:, varies] - reference.center) / reference.scale for night in nights]
        fits = [fit_night(z, reference, is_five and len(z) >= _WHOLE_EPOCHS) for z in nights]
        stages = np.concatenate([fit.stages for fit in fits])
        shift = np.average([fit.shift for fit in fits], 0, [*map(len, nights)])
        found = _Estimate(reference, varies, np.concatenate(nights), stages, shift)
        if found.distance <= self.tolerance:
            why = "the recording is like its training nights"
        elif count < _WHOLE_EPOCHS and (
            found.overlap <= _LEAST_OVERLAP or _seems_one_stage(model, store)
        ):
            why = "the recording is short and mostly of one stage, which a shift would mimic"
        else:
            return found
        return Solution(_unmapped(model), f"{_ALONE}: {why}.")

    def _align(self, model: TrainedModel, found: _Estimate) -> Solution:
        """Steps 2 to 4."""
        (reference, varies, z, _, shift), shares, spec = found, found.proportions, model.spec
        model, count, distance = without_head(model), len(z), found.distance
        strength = (1 - self.tolerance / distance) * min(count / _WHOLE_EPOCHS, 1) ** 0.5
        mean, (wanted_mean, wanted) = z.mean(0), reference.moments(shares)
        move, most = np.zeros(len(varies)), int(np.argmax(abs(shift)))
        move[varies] = strength * (wanted_mean - mean) * reference.scale
        stages = (f"{name} {own:.0%}" for name, own in zip(spec.class_names, shares, strict=True))
        note = (
            f"Corrected {strength:.0%} of the difference from the training cohort. It is "
            f"{distance:.1f} times that of a typical training night, and largest in "
            f"{np.array(descriptor_names(spec))[varies][most]} ({shift[most]:+.1f} SD), allowing "
            f"for class proportions of about {', '.join(stages)}."
        )
        if spec.is_waveform:
            share = float(self.batch_norm * strength * found.overlap**2)
            note += f" Moved any batch-norm statistics {share:.0%} of the way." * self.batch_norm
            return Solution(with_filter(model, _gain(move, spec)), note, share)

        own = ((z - mean).T @ (z - mean) + _COHORT_EPOCHS * wanted) / (count + _COHORT_EPOCHS)
        change = strength * (recolor(own, wanted) - np.eye(len(own)))
        change *= reference.scale / reference.scale[:, None]
        move[varies] -= (reference.center + mean * reference.scale) @ change
        matrix = np.eye(len(varies))
        matrix[np.ix_(varies, varies)] += change
        return Solution(with_affine(model, matrix, move), note)


def _logits_and_features(network: Network, features: Array, logits: Array) -> Array:
    return jnp.concatenate([logits, features], -1)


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
    logits = predict(_unmapped(model), store)[is_sound(store.flags[store.rows])]
    return bool(softmax(logits).mean(0).max() >= _ONE_STAGE)


def _gain(move: np.ndarray, spec: InputSpec) -> np.ndarray:
    """The amplitude gain at each frequency that adds ``move`` to the bands' log power."""
    bins, centers = np.arange(band_edges(spec)[-1]), band_centers(spec)
    channels = move.reshape(len(centers), -1).T
    return np.exp(np.stack([np.interp(bins, centers, bands) for bands in channels], 1) / 2)


def _unmapped(model: TrainedModel) -> TrainedModel:
    """``model`` behind the identity, so that it shares a compilation with the adapted ones."""
    model, width = without_head(model), len(descriptor_names(model.spec))
    if model.spec.is_waveform:
        return with_filter(model, _gain(np.zeros(width), model.spec))
    return with_affine(model, np.eye(width), np.zeros(width))
