"""A trained model, ready for anyone's recording."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sleepjax.core import Recording
from sleepjax.core.errors import require, warn
from sleepjax.core.stages import Classes, stage_merger
from sleepjax.data.front_end import model_preprocess, night_input
from sleepjax.data.preprocess import Preprocess
from sleepjax.data.store import Store
from sleepjax.inference.cohorts import warn_if_seen
from sleepjax.inference.ensemble import Model, average, describe, groups, members_of, together
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict_members
from sleepjax.io.scoring.codes import Codes
from sleepjax.io.scoring.memory import for_recording
from sleepjax.pretrained.loading import ModelLike, load_model
from sleepjax.stager.channels import (
    Channels,
    combine,
    merges_channels,
    parts_of,
    read_for,
)
from sleepjax.stager.details import adaptation_of, how_staged, misfits
from sleepjax.stager.oddities import oddities
from sleepjax.stager.result import StagedNight
from sleepjax.stager.scorings import aligned, in_classes, read_for_classes


@dataclass(frozen=True, eq=False, repr=False)
class Stager:
    """Stages recordings. It never changes: :meth:`adapt` returns another.

    Attributes
    ----------
    model : TrainedModel or Ensemble
        What stages. It may be given as anything that :meth:`load` takes.
    name : str
        What reports call the model.
    channel_models : mapping of str to model
        After adapting to several channels, the model of each. ``model`` reads any other.

    Examples
    --------
    >>> stager = sj.Stager.load("default")
    >>> result = stager.adapt("night.edf").predict("night.edf")
    >>> result.probabilities.shape
    (12, 5)
    """

    model: Model
    name: str = field(default="model", kw_only=True)
    channel_models: Mapping[str, Model] = field(default_factory=dict, kw_only=True)
    _adapted_to: Mapping[object, tuple[np.ndarray, Store]] = field(
        default_factory=dict, kw_only=True
    )
    """The signals that :meth:`adapt` read, and their inputs, which are most of staging's cost."""
    _ready: Recording | None = field(default=None, kw_only=True)
    """A night whose channels are chosen already, and whose inputs are among those."""
    _source_digest: str = field(default="", kw_only=True)
    """The hash of the model before :meth:`adapt`, which is the one that reports give."""

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            loaded = Stager.load(self.model)
            name = loaded.name if self.name == "model" else self.name
            for key, value in {**vars(loaded), "name": name}.items():
                object.__setattr__(self, key, value)
        require(
            self.model.provenance.get("classifier_trained", True),
            f"{self.name} was trained without labels, so it cannot stage yet. "
            "Give it to sleepjax train --init with a scored store first.",
        )

    @classmethod
    def load(cls, model: ModelLike = "default") -> "Stager":
        """Make a stager of a model, or of several as an ensemble.

        Parameters
        ----------
        model : str, path, TrainedModel, Ensemble, Run, Stager or list of these
            ``"default"``, another name in ``sleepjax list``, or a folder. The details are under
            :func:`~sleepjax.pretrained.load_model`.

        Returns
        -------
        Stager
            One that was given is returned as it is, adapted or not.
        """
        given = model if isinstance(model, list | tuple) else [model]
        if len(given) == 1 and isinstance(given[0], Stager):
            return given[0]
        names = (os.fspath(m) if isinstance(m, str | os.PathLike) else "model" for m in given)
        return cls(load_model(model), name=" + ".join(dict.fromkeys(names)))

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the model, adapted or not, as a folder that :meth:`load` reads.

        Parameters
        ----------
        path : path
            A new or empty folder.
        overwrite : bool
            Replace another model there.
        """
        load_model(self).save(path, overwrite=overwrite)

    def export(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the network for ``jax.export``, as :func:`~sleepjax.inference.export_model` does.

        Parameters
        ----------
        path : path
            The file to write, such as ``model.jax``. ONNX and other formats are refused.
        overwrite : bool
            Replace a file of that name.
        """
        from sleepjax.inference.export import export_model

        export_model(self, path, overwrite=overwrite)

    def predict(
        self,
        recording: Any,
        channels: Channels = None,
        *,
        unit: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        scoring: Any = None,
        codes: Codes = None,
        epoch_length_s: float | None = None,
        times: Literal["onsets", "ends"] | None = None,
        encoding: str | None = None,
        classes: Classes = None,
    ) -> StagedNight:
        """Stage each whole epoch of a recording, with the model as it is.

        This does not adapt. :func:`~sleepjax.stage`, :func:`~sleepjax.evaluate` and the commands
        first apply the test-time adaptation that a model carries, which is ``"auto"`` for the
        bundled one. ``stager.adapt(night).predict(night)`` gives their stages for that model.

        Parameters
        ----------
        recording : path, Recording, mne.io.Raw, mne.Epochs, array or DataFrame
            Anything that :func:`~sleepjax.read_recording` takes.
        channels : str or sequence of str, optional
            Several are staged one by one and their probabilities averaged, unless the model was
            trained on several. Those of a type that it cannot read are left out, with a warning.
            By default: the channels of a ``Recording`` that it can read; otherwise its own if
            they are there; otherwise the best EEG, and any EOG and EMG that it can use.
        unit, sfreq, ch_names : optional
            As for :func:`~sleepjax.read_recording`.
        scoring : path, array, Hypnogram or mne.Annotations, optional
            A scorer's stages to compare with, as anything that :func:`~sleepjax.read_scoring`
            takes. They have no effect on the prediction.
        codes : str or mapping, optional
            What the integers in ``scoring`` mean, as for :func:`~sleepjax.read_scoring`.
        epoch_length_s, times, encoding : optional
            What that file leaves open, as for :func:`~sleepjax.read_scoring`.
        classes : {5, 4, 3, 2}, optional
            Merge the model's stages and the scorer's into W, Light, Deep and REM; W, NREM and REM;
            or W and Sleep. By default they are the model's classes.

        Returns
        -------
        StagedNight
            Each epoch's probabilities and flags, with the statistics, figures and exports.

        Examples
        --------
        >>> eeg = sj.read_recording("night.edf").data.reshape(12, 3000)
        >>> result = sj.Stager.load().predict(eeg, sfreq=100, scoring="night.csv", classes=3)
        >>> result.class_names, result.agreement()["n_epochs"]
        (('W', 'NREM', 'REM'), 12)
        """
        spec = self.model.spec
        night = self.read(recording, channels, unit=unit, sfreq=sfreq, ch_names=ch_names)
        names, scored = stage_merger(spec.class_names, classes, self.name).names, None
        if scoring is not None:
            how: dict[str, Any] = {"epoch_length_s": epoch_length_s, "times": times}
            scoring = for_recording(scoring, recording)
            pages = read_for_classes(scoring, names, codes=codes, encoding=encoding, **how)
            scored = in_classes(aligned(pages, night), names)
        members, (each, flags) = members_of(self.model), self._stage(night)
        logits, disagreement = each[:, 0], None
        if members[1:]:
            logits = average(each, members)
            disagreement = np.mean(each.argmax(-1) != logits.argmax(-1)[:, None], 1)
        result = StagedNight(
            logits=logits,
            temperature=self.model.temperature,
            flags=flags,
            start=night.start,
            class_names=spec.class_names,
            disagreement=disagreement,
            recording=night,
            details=self._details(night),
        )
        doubts = (*self._misfits(night), *oddities(result))
        for doubt in doubts:
            warn(f"{night.name}: {doubt}")
        seen = warn_if_seen(self.model.provenance, [night.name]) if scored else ()
        return dataclasses.replace(
            result.merge_stages(names), scoring=scored, warnings=doubts + seen
        )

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
        """Personalise the model to a recording by test-time (source-free) adaptation.

        It needs neither labels nor the training data. Each channel is adapted alone.

        Parameters
        ----------
        recording, channels, unit, sfreq, ch_names
            As for :meth:`predict`.
        method : str
            ``"auto"``, ``"none"``, or another method that ``sleepjax list`` names for this.
        **options
            ``preset``, ``config``, ``seed`` and ``runtime``, as for
            :func:`~sleepjax.personalize`.

        Returns
        -------
        Stager
            Another, with the adapted model. It stands for that model wherever one is taken.
        """
        if method == "none":
            return self
        from sleepjax.training.personalize import personalize

        night = self.read(recording, channels, unit=unit, sfreq=sfreq, ch_names=ch_names)
        members, stores = members_of(self.model), {}
        models: dict[str, list[TrainedModel]] = {}
        adapted, is_split = list(members), False
        for group, parts in self._parts(night):
            is_split |= len(parts) > 1
            for part in parts:
                lead = members[group[0]]
                store = self._input(lead, part)
                stores[_reading(lead, part)] = part.data.copy(), store
                own = models.setdefault(part.ch_names[0], list(members_of(self._model_of(part))))
                before = together([own[i] for i in group])
                (done,) = personalize(before, store, method, **options).values()
                for i, member in zip(group, members_of(done.model), strict=True):
                    own[i] = adapted[i] = member
        stager = dataclasses.replace(self, _adapted_to=stores, _source_digest=self._digest())
        if is_split:
            each = {channel: together(own) for channel, own in models.items()}
            return dataclasses.replace(stager, channel_models=each)
        return dataclasses.replace(stager, model=together(adapted), channel_models={})

    def read(
        self,
        recording: Any,
        channels: Channels = None,
        *,
        unit: str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> Recording:
        """Read the channels that :meth:`predict` would stage.

        Parameters
        ----------
        recording, channels, unit, sfreq, ch_names
            As for :meth:`predict`.

        Returns
        -------
        Recording
            Those channels in µV, not yet filtered.
        """
        if self._ready is not None and recording is self._ready and channels is recording.ch_names:
            return self._ready
        options = {"unit": unit, "sfreq": sfreq, "ch_names": ch_names}
        return read_for(members_of(self.model), recording, channels, **options)

    def inputs(self, recording: Any, channels: Channels = None, **options: Any) -> list[Store]:
        """Compute what the network is given. For an ensemble, that is its first model.

        Parameters
        ----------
        recording, channels
            As for :meth:`predict`.
        **options
            ``unit``, ``sfreq`` and ``ch_names``, likewise.

        Returns
        -------
        list of Store
            One night's waveforms or features for each channel that is staged alone.
        """
        model, night = members_of(self.model)[0], self.read(recording, channels, **options)
        return [self._input(model, part) for part in parts_of(model, night)]

    def _ready_for(self, night: Recording) -> "Stager":
        """This stager with the inputs of ``night`` computed, which any thread may do."""
        members, known = members_of(self.model), {}
        for group, parts in self._parts(night):
            for part in parts:
                lead = members[group[0]]
                known[_reading(lead, part)] = part.data, self._input(lead, part)
        return dataclasses.replace(self, _adapted_to=known, _ready=night)

    def _parts(self, night: Recording) -> list[tuple[list[int], list[Recording]]]:
        """The places of the members that read alike, and what they read in turn."""
        members = members_of(self.model)
        alike = groups(members, TrainedModel.reads_like)
        return [(group, parts_of(members[group[0]], night)) for group in alike]

    def _stage(self, night: Recording) -> tuple[np.ndarray, np.ndarray]:
        """Each member's logits (n_epochs, members, classes), and the flags that any of them saw."""
        members, logits, flags = members_of(self.model), {}, np.zeros(night.n_epochs, np.uint8)
        for group, parts in self._parts(night):
            stores = [self._input(members[group[0]], part) for part in parts]
            models = [[members_of(self._model_of(part))[i] for i in group] for part in parts]
            found = np.stack([predict_members(*pair) for pair in zip(models, stores, strict=True)])
            seen = np.stack([store.flags for store in stores])
            for j, i in enumerate(group):
                logits[i], own = combine(found[:, :, j], seen, [m[j].temperature for m in models])
            flags |= own
        return np.stack([logits[i] for i in range(len(members))], 1), flags

    def _input(self, model: TrainedModel, part: Recording) -> Store:
        known = self._adapted_to.get(_reading(model, part))
        if known and (
            known[0] is part.data
            or np.array_equal(known[0].view("u4"), part.data.view("u4"))  # NaN equals NaN.
        ):
            return known[1]
        return night_input(part, model.spec, _preprocess(model), any_eeg=merges_channels(model))

    def _model_of(self, part: Recording) -> Model:
        return self.channel_models.get(part.ch_names[0], self.model)

    def _digest(self) -> str:
        return self._source_digest or self.model.digest()

    def _details(self, night: Recording) -> dict[str, str]:
        parts = [part for _, own in self._parts(night) for part in own]
        models = {part.ch_names[0]: self._model_of(part) for part in parts}
        title = f"{self.name} ({describe(self.model)}, {self._digest()[:8]})"
        return how_staged(title, night, models)

    def _misfits(self, night: Recording) -> list[str]:
        members = members_of(self.model)
        found = (misfits(members[group[0]], parts) for group, parts in self._parts(night))
        return list(dict.fromkeys(text for own in found for text in own))

    def __repr__(self) -> str:
        adapted = ", adapted" * bool(self.channel_models or adaptation_of(self.model) != "none")
        return f"<Stager {self.name}: {describe(self.model)} network{adapted}>"


def _preprocess(model: TrainedModel) -> Preprocess:
    return model_preprocess(model.spec, model.preprocessing)


def _reading(model: TrainedModel, part: Recording) -> object:
    """All but the samples that decides what ``model`` is given of ``part``."""
    reading = model.spec.feature_names, _preprocess(model), merges_channels(model)
    return reading, part.sfreq, part.ch_names
