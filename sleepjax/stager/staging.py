"""A trained model, ready for anyone's recording."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sleepjax.core import Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import require, warn
from sleepjax.data.front_end import lowest_sfreq, model_preprocess, night_input
from sleepjax.data.preprocess import Preprocess
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.io.scoring.codes import Codes
from sleepjax.pretrained import load_model
from sleepjax.stager.channels import Channels, combine, mismatches, parts_of, read_for
from sleepjax.stager.result import StagedNight

_ONE_CLASS_EPOCHS = 20
"""Ten minutes: anything shorter may well be all one stage."""


@dataclass(frozen=True, eq=False, repr=False)
class Stager:
    """Stages recordings. It never changes: :meth:`adapt` returns another.

    Examples
    --------
    >>> stager = Stager.load("default")
    >>> result = stager.predict("night.edf")
    >>> result.hypnogram, result.statistics(), result.plot()

    Attributes
    ----------
    model : TrainedModel
    name : str
        What reports call the model.
    channel_models : mapping of str to TrainedModel
        After adapting to several channels, the model of each. ``model`` reads any other.
    """

    model: TrainedModel
    name: str = field(default="model", kw_only=True)
    channel_models: Mapping[str, TrainedModel] = field(default_factory=dict, kw_only=True)
    _adapted_to: Mapping[object, Store] = field(default_factory=dict, kw_only=True)
    """The inputs that :meth:`adapt` computed, which are most of the cost of staging that night."""

    def __post_init__(self) -> None:
        require(
            isinstance(self.model, TrainedModel),
            f"Stager takes a TrainedModel. To read {self.model!r}, use Stager.load.",
        )
        require(
            self.model.provenance.get("classifier_trained", True),
            f"{self.name} was trained without labels, so it cannot stage yet. "
            "Give it to sleepjax train --init with a scored store first.",
        )

    @classmethod
    def load(cls, model: str | Path | TrainedModel = "default") -> "Stager":
        """Read ``"default"``, the bundled model, or a model's or a run's folder."""
        name = "model" if isinstance(model, TrainedModel) else os.fspath(model)
        return cls(load_model(model), name=name)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the model, adapted or not, as a folder that :meth:`load` reads."""
        self._only_model().save(path, overwrite=overwrite)

    def export(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the network for ``jax.export``; see :func:`~sleepjax.inference.export_model`."""
        from sleepjax.inference.export import export_model

        export_model(self._only_model(), path, overwrite=overwrite)

    def predict(
        self,
        recording: Any,
        channels: Channels = None,
        *,
        unit: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        scoring: str | Path | Hypnogram | None = None,
        codes: Codes = None,
    ) -> StagedNight:
        """Stage each whole epoch of a recording.

        Parameters
        ----------
        recording : path, Recording, mne.io.Raw or array
        channels : str or sequence of str, optional
            Several are staged one by one and their probabilities averaged, unless the model was
            trained on several. By default: the EEG channels of a ``Recording``; otherwise the
            model's own if they are there; otherwise the best EEG.
        unit, sfreq, ch_names : optional
            As for :func:`~sleepjax.read_recording`.
        scoring : path or Hypnogram, optional
            A scorer's stages, to compare with. They have no effect on the prediction.
        codes : str or mapping, optional
            What the integers in ``scoring`` mean, as for :func:`~sleepjax.read_scoring`.
        """
        spec = self.model.spec
        night = self.read(recording, channels, unit=unit, sfreq=sfreq, ch_names=ch_names)
        scored = None if scoring is None else _aligned(scoring, codes, night, spec.class_names)
        parts = parts_of(spec, night)
        models = [self._model_of(part) for part in parts]
        stores = [self._input(part) for part in parts]
        logits, flags = combine(
            np.stack([predict(*pair) for pair in zip(models, stores, strict=True)]),
            np.stack([store.flags for store in stores]),
            [model.temperature for model in models],
        )
        result = StagedNight(
            logits=logits,
            temperature=models[0].temperature,
            flags=flags,
            start=night.start,
            class_names=spec.class_names,
            recording=night,
            scoring=scored,
            details=self._details(night),
        )
        doubts = (*self._misfits(night), *_oddities(result))
        for doubt in doubts:
            warn(f"{night.name}: {doubt}")
        return dataclasses.replace(result, warnings=doubts)

    def adapt(
        self,
        recording: Any,
        channels: Channels = None,
        *,
        method: str = "auto",
        unit: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        **options: Any,
    ) -> "Stager":
        """A stager personalised to this recording, without labels. Each channel is adapted alone.

        Parameters
        ----------
        recording, channels, unit, sfreq, ch_names
            As for :meth:`predict`.
        method : str
            ``"auto"``, ``"none"``, or another method that ``sleepjax list`` names for this.
        **options
            ``preset``, ``config``, ``seed`` and ``runtime``, as for
            :func:`~sleepjax.training.personalize`.
        """
        if method == "none":
            return self
        from sleepjax.training.personalize import personalize

        night = self.read(recording, channels, unit=unit, sfreq=sfreq, ch_names=ch_names)
        models, stores = {}, {}
        for part in parts_of(self.model.spec, night):
            store = stores[_content(part)] = self._input(part)
            (done,) = personalize(self._model_of(part), store, method, **options).values()
            models[part.ch_names[0]] = done.model
        adapted = dataclasses.replace(self, _adapted_to=stores)
        if len(models) == 1:
            return dataclasses.replace(adapted, model=done.model, channel_models={})
        return dataclasses.replace(adapted, channel_models=models)

    def read(
        self,
        recording: Any,
        channels: Channels = None,
        *,
        unit: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> Recording:
        """The channels that :meth:`predict` would stage, given the same arguments."""
        spec = self.model.spec
        return read_for(spec, recording, channels, unit=unit, sfreq=sfreq, ch_names=ch_names)

    def inputs(self, recording: Any, channels: Channels = None, **options: Any) -> list[Store]:
        """What the network is given: one night's store for each channel that is staged alone.

        The arguments are those of :meth:`read`.
        """
        spec, night = self.model.spec, self.read(recording, channels, **options)
        return [night_input(part, spec, self._preprocess) for part in parts_of(spec, night)]

    @property
    def _preprocess(self) -> Preprocess:
        return model_preprocess(self.model.spec, self.model.preprocessing)

    def _input(self, part: Recording) -> Store:
        known = self._adapted_to and self._adapted_to.get(_content(part))
        return known or night_input(part, self.model.spec, self._preprocess)

    def _model_of(self, part: Recording) -> TrainedModel:
        return self.channel_models.get(part.ch_names[0], self.model)

    def _only_model(self) -> TrainedModel:
        require(
            not self.channel_models,
            f"This stager has a model for each of {', '.join(self.channel_models)}. "
            "Write one of its channel_models, or adapt to one channel.",
        )
        return self.model

    def _details(self, night: Recording) -> dict[str, str]:
        told = {
            p.ch_names[0]: _adaptation(self._model_of(p)) for p in parts_of(self.model.spec, night)
        }
        each = [f"{channel}: {text}" for channel, text in told.items()]
        return {
            "Model": f"{self.name} ({self.model.architecture.name}, {self.model.digest()[:8]})",
            "Channel": ", ".join(night.ch_names),
            "Unit": ", ".join(dict.fromkeys(night.units)) or "µV",
            "Sampling rate": f"{night.sfreq:g} Hz",
            "Adaptation": " ".join(each if len({*told.values()}) > 1 else {*told.values()}),
        }

    def _misfits(self, night: Recording) -> list[str]:
        found = mismatches(self.model.spec, night)
        if night.sfreq < (needed := lowest_sfreq(self.model.spec, self._preprocess)):
            found.append(
                f"The sampling rate, {night.sfreq:g} Hz, is too low for this model, which needs "
                f"{needed:g} Hz. Do not trust the stages; train a model at this rate instead."
            )
        return found

    def __repr__(self) -> str:
        adapted = ", adapted" * bool(self.channel_models or _adaptation(self.model) != "none")
        return f"<Stager {self.name}: {self.model.architecture.name} network{adapted}>"


def _content(part: Recording) -> object:
    return part.sfreq, part.ch_names, hashlib.sha256(np.ascontiguousarray(part.data).data).digest()


def _adaptation(model: TrainedModel) -> str:
    record = model.provenance.get("personalized")
    if not isinstance(record, Mapping):
        return "none"
    return f"{record.get('method')}. {record.get('note', '')}".strip()


def _aligned(
    scoring: str | Path | Hypnogram, codes: Codes, night: Recording, class_names: tuple[str, ...]
) -> Hypnogram:
    from sleepjax.io.scoring.alignment import align
    from sleepjax.io.scoring.read import read_scoring

    pages = scoring if isinstance(scoring, Hypnogram) else read_scoring(scoring, codes=codes)
    require(
        pages.class_names == class_names,
        f"{pages.name} has the classes {', '.join(pages.class_names)}, but the model has "
        f"{', '.join(class_names)}. Leave out the scoring.",
    )
    stages, name = align(pages, night), Path(pages.name).name
    return Hypnogram(stages=stages, start=night.start, class_names=class_names, name=name)


def _oddities(result: Hypnodensity) -> list[str]:
    stages, found = result.hypnogram.stages[result.has_signal], []
    if (n_flagged := np.count_nonzero(result.flags)) > len(result) / 2:
        found.append(
            f"{n_flagged} of {len(result)} epochs are flat, clipped or missing. "
            "Try another channel."
        )
    if len(stages) >= _ONE_CLASS_EPOCHS and (stages == stages[0]).all():
        found.append(
            f"Every epoch was staged as one class, {result.class_names[stages[0]]}. "
            "Check that the channel is EEG, and that its rate and unit are right."
        )
    return found
