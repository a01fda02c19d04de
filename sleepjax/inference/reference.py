"""What a model remembers of its training cohort: means and covariances, and no one's epochs."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepjax.core import InputSpec
from sleepjax.core.errors import InputError, require
from sleepjax.core.stages import is_sound
from sleepjax.data.store import Night, Store
from sleepjax.inference.descriptors import descriptor_names, descriptors, spectra
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.networks.addons.align import Align, frame_length

# The summary reads at most this many nights, and about this many input values of each.
_NIGHTS, _VALUES, _FEWEST_EPOCHS = 128, 300_000, 192
_STAGE_EPOCHS = 20
"""Epochs at which a night's stage counts half; also the weight of the cohort in a rare stage."""
_Staged = Iterable[tuple[Night, np.ndarray]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Reference:
    """The cohort's :func:`~sleepjax.inference.descriptors.descriptors`, stage by stage.

    Attributes
    ----------
    prior, transitions : ndarray, shapes (stages,) and (stages, stages)
        The share of each stage, and the chance of going from the row's to the column's.
    center, scale : ndarray, shape (d,)
        Mean and standard deviation of the descriptors. The next four are in these units.
    means, covariances : ndarray, shapes (stages, d) and (stages, d, d)
        Of each stage, over all nights.
    within, between : ndarray, shapes (stages, d, d) and (d, d)
        The covariance of each stage once its night's shift is taken off, and that of the shifts.
    barycenter : ndarray
        The nights' mean :func:`profile`.
    """

    prior: np.ndarray
    transitions: np.ndarray
    center: np.ndarray
    scale: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    within: np.ndarray
    between: np.ndarray
    barycenter: np.ndarray

    @classmethod
    def of(cls, model: TrainedModel) -> "Reference | None":
        """What ``model`` carries, or None if it has no summary."""
        spec = model.spec
        k, d = spec.n_classes, len(descriptor_names(spec))
        bins = (frame_length(spec) // 2 + 1, len(spec.ch_names)) if spec.is_waveform else (2, d)
        shapes = [(k,), (k, k), (d,), (d,), (k, d), (k, d, d), (k, d, d), (d, d), bins]
        names = [field.name for field in dataclasses.fields(cls)]
        if not model.reference.keys() >= set(names):
            return None
        arrays = {name: np.asarray(model.reference[name], float) for name in names}
        for (name, array), shape in zip(arrays.items(), shapes, strict=True):
            require(
                array.shape == shape and np.isfinite(array).all(),
                f"The model's summary of its cohort ({name}) does not fit {spec}. Train it again, "
                "or adapt it with a method that needs no summary, such as bn.",
            )
        return cls(**arrays)

    @staticmethod
    def of_scored(store: Store) -> "Reference":
        """The summary of a store's scored epochs."""
        reference = _summary(store, _scored(store))
        if reference is None:
            raise InputError(f"{store.name} has no scored epoch that is free of artefacts.")
        return reference

    def select(self, kept: np.ndarray) -> "Reference":
        """The summary of those descriptors for which ``kept`` is True."""
        vectors = {name: getattr(self, name)[..., kept] for name in ("center", "scale", "means")}
        matrices = {
            name: getattr(self, name)[..., kept, :][..., kept]
            for name in ("covariances", "within", "between")
        }
        return dataclasses.replace(self, **vectors, **matrices)

    def moments(self, mix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance that the cohort would have with these shares of the stages."""
        mean = mix @ self.means
        apart = self.means - mean
        return mean, np.tensordot(mix, self.covariances, 1) + (mix * apart.T) @ apart


def profile(x: np.ndarray, spec: InputSpec) -> np.ndarray:
    """The terms in which nights average to their Wasserstein barycentre.

    For waveforms, the root of the power spectrum: shape (frequencies, channels). For feature
    vectors, each feature's mean and standard deviation: shape (2, d).
    """
    if spec.is_waveform:
        return np.sqrt(spectra(x, spec).mean(0))
    return np.stack([x.mean(0, float), x.std(0, float)])


def summarize(model: TrainedModel, store: Store) -> dict[str, np.ndarray]:
    """The arrays of :attr:`TrainedModel.reference`, from the people that ``model`` trained on.

    If the store has no scoring, the model's own stages stand in for it.
    """

    def predicted(night: Night) -> np.ndarray:
        return predict(model, dataclasses.replace(store, nights=(night,))).argmax(-1)

    align = model.network().align if Align() in model.architecture.addons else None
    staged = _scored(store) if store.is_labelled else _staged(store, predicted)
    reference = _summary(store, staged, align)
    arrays = vars(reference) if reference else {}
    return {name: array.astype(np.float32) for name, array in arrays.items()}


def some_nights(store: Store) -> Store:
    """As many evenly spaced nights as a summary reads."""
    nights = tuple(store.nights[i] for i in _spread(len(store.nights), _NIGHTS))
    return dataclasses.replace(store, nights=nights)


def _staged(store: Store, stages: Callable[[Night], np.ndarray]) -> _Staged:
    return ((night, stages(night)) for night in some_nights(store).nights)


def _scored(store: Store) -> _Staged:
    if (y := store.y) is None:
        return ()
    nights = tuple(night for night in store.nights if (y[night.rows] >= 0).any())
    return _staged(dataclasses.replace(store, nights=nights), lambda n: y[n.rows].astype(int))


def _summary(
    store: Store, staged: _Staged, align: Callable[[Any], Any] | None = None
) -> Reference | None:
    spec = store.spec
    k, most = spec.n_classes, max(_VALUES // math.prod(spec.shape), _FEWEST_EPOCHS)
    pairs, samples, profiles = np.ones(k * k), [], []
    for night, y in staged:
        pairs += np.bincount((y[:-1] * k + y[1:])[(y[:-1] >= 0) & (y[1:] >= 0)], minlength=k * k)
        sound = np.flatnonzero((y >= 0) & is_sound(store.flags[night.rows]))
        if len(sound):
            rows = sound[_spread(len(sound), most)]
            x = store.x[night.start + rows]
            x = x if align is None else np.asarray(align(x))
            samples.append((descriptors(x, spec), y[rows]))
            profiles.append(profile(x, spec))
    if not samples:
        return None
    counts = pairs.reshape(k, k)
    return Reference(
        prior=counts.sum(1) / counts.sum(),
        transitions=counts / counts.sum(1, keepdims=True),
        barycenter=np.mean(profiles, 0),
        **_by_stage(samples, k),
    )


def _by_stage(samples: list[tuple[np.ndarray, np.ndarray]], k: int) -> dict[str, np.ndarray]:
    values, y = (np.concatenate(parts) for parts in zip(*samples, strict=True))
    center, spread = values.mean(0), values.std(0)
    scale = np.where(spread > 1e-6 * abs(center) + 1e-30, spread, 1)
    z = (values - center) / scale
    means = np.stack([z[y == stage].sum(0) / max((y == stage).sum(), 1) for stage in range(k)])
    residuals, sizes = z - means[y], [len(stages) for _, stages in samples]
    shifts = []
    for rows, (_, stages) in zip(np.split(residuals, np.cumsum(sizes)[:-1]), samples, strict=True):
        # Stages count alike, so that a night's shift does not depend on its class prior.
        weights = 1 / (np.bincount(stages)[stages] + _STAGE_EPOCHS)
        shifts.append(weights @ rows / weights.sum())
    nightly = np.stack(shifts)
    return {
        "center": center,
        "scale": scale,
        "means": means,
        "covariances": _covariances(residuals, y, k),
        "within": _covariances(residuals - np.repeat(nightly, sizes, 0), y, k),
        "between": nightly.T @ nightly / len(nightly),
    }


def _covariances(residuals: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    groups = [residuals[y == stage] for stage in range(k)]
    squares = np.stack([group.T @ group for group in groups])
    pooled, counts = squares.sum(0) / len(y), np.bincount(y, minlength=k)[:, None, None]
    return (squares + _STAGE_EPOCHS * pooled) / (counts + _STAGE_EPOCHS)


def _spread(count: int, most: int) -> np.ndarray:
    """At most ``most`` evenly spaced places among ``count``."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
