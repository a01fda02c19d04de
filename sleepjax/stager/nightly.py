"""The three steps that a study takes with each night: read it, stage it, and write its files."""

import contextlib
import dataclasses
import hashlib
import os
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sleepjax
from sleepjax.core import Hypnogram, Recording
from sleepjax.core.stages import Classes, stage_merger
from sleepjax.data.night import Settings
from sleepjax.inference.ensemble import members_of
from sleepjax.pretrained.loading import ModelLike
from sleepjax.stager.outputs import all_files
from sleepjax.stager.pipeline import listening
from sleepjax.stager.records import Record
from sleepjax.stager.result import StagedNight
from sleepjax.stager.sources import Entry, read_entry
from sleepjax.stager.staging import Stager
from sleepjax.stager.summary import summarize
from sleepjax.training.runtime import Runtime

Lights = tuple[float | str | None, float | str | None]
_Read = tuple[Stager, Recording, Hypnogram | None]
_READING = threading.Lock()
"""Some readers change the filters of warnings, which all threads share."""


@dataclass(frozen=True, eq=False)
class Job:
    """A night, its files by format, its record if it is part of a study, and its warnings."""

    entry: Entry
    files: Mapping[str, Path]
    record: Record | None
    warnings: list[str] = field(default_factory=list)

    def named(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """``summary`` with the paths of this call, which its record leaves out."""
        names = {"recording": str(self.entry.path), "subject": self.entry.files.subject or None}
        files = {} if "error" in summary else {"files": [*map(str, self.files.values())]}
        return {**names, **files, **summary}


@dataclass(frozen=True, kw_only=True, eq=False)
class Work:
    """What is done to every night. ``stamp`` holds all of it that bears on the results."""

    stager: Stager
    adapt: str
    settings: Settings
    lights: Lights
    signal: bool
    stamp: str
    classes: tuple[str, ...] | None = None
    runtime: Runtime = field(default_factory=Runtime)

    @classmethod
    def of(
        cls,
        model: ModelLike,
        adapt: str | None,
        settings: Settings,
        lights: Lights,
        signal: bool,
        classes: Classes,
    ) -> "Work":
        """Load the model, and check the adaptation, which by default is the one that it carries."""
        stager = Stager.load(model)
        method = adapt or stager.model.personalization.get("name", "none")
        if method != "none":
            from sleepjax.training.personalize import personal_method

            personal_method(method, stager.model)
        models = [
            (m.digest(), m.architecture.to_dict(), m.preprocessing, m.temperature)
            for each in (stager.model, *stager.channel_models.values())
            for m in members_of(each)
        ]
        carried = stager.model.personalization
        stamp = repr((sleepjax.__version__, stager.name, models, carried, method, settings, signal))
        own = stager.model.spec.class_names
        names = stage_merger(own, classes, stager.name).names
        merged = None if names == own else names
        return cls(
            classes=merged,
            stager=stager,
            adapt=method,
            settings=settings,
            lights=lights,
            signal=signal,
            stamp=stamp + " ".join(merged or ()),
        )

    def job(self, entry: Entry, files: Mapping[str, Path], is_study: bool) -> Job:
        if not is_study:
            return Job(entry, files, None)
        night = entry.files
        found = [(path.name, _state(path)) for path in (*entry.inputs, *_companions(entry))]
        how = night.channels, night.unit, night.codes, night.usual_codes, self._lights(entry)
        request = {
            "--model": self.stager.name,
            "--adapt": self.adapt,
            "--channel": ", ".join(self.settings.channels),
            "--unit": self.settings.unit or "",
            "--classes": str(len(self.classes)) if self.classes else None,
        }
        state = repr((self.stamp, found, how, entry.found)) + entry.digest()
        stamp = hashlib.sha256(state.encode()).hexdigest()
        own = all_files(files)
        record = Record(files=own, recording=night.recording, request=request, stamp=stamp[:16])
        return Job(entry, files, record)

    def read(self, job: Job) -> _Read:
        """Read the night and compute the network's inputs, which is most of the work."""
        with listening(job.warnings):
            with _READING:
                names = self.classes or self.stager.model.spec.class_names
                night, scoring = read_entry(job.entry, self.stager, self.settings, names)
            if job.files["csv"].stem != job.entry.path.stem:
                night = dataclasses.replace(night, name=str(job.entry.path))
            return self.stager._ready_for(night), night, scoring

    def stage(self, job: Job, read: _Read) -> StagedNight:
        stager, night, scoring = read
        before = tuple(job.warnings)
        with listening(job.warnings):
            adapted = stager.adapt(night, night.ch_names, method=self.adapt, runtime=self.runtime)
        with listening([]):  # The result has them too.
            result = adapted.predict(night, night.ch_names, scoring=scoring, classes=self.classes)
        shown = (text for text in before if text not in night.notes)
        result = dataclasses.replace(result, warnings=(*result.warnings, *shown))
        if (lights := self._lights(job.entry)) != (None, None):
            result = result.with_lights(*lights)
        return result

    def write(self, job: Job, result: StagedNight) -> dict[str, Any]:
        """Write the night's files, and return its summary."""
        with listening(job.warnings):
            summary = summarize(result, (*result.warnings, *job.warnings))
            job.files["csv"].parent.mkdir(parents=True, exist_ok=True)
            with job.record.writing(summary) if job.record else contextlib.nullcontext():
                for name, file in job.files.items():
                    result.save(file, name, overwrite=True, signal=self.signal)
        return summary

    def _lights(self, entry: Entry) -> Lights:
        night, (off, on) = entry.files, self.lights
        return night.lights_off or off, night.lights_on or on


def _companions(entry: Entry) -> list[Path]:
    """Where the samples are, for the formats whose named file is only a header."""
    suffixes = {".vhdr": ".eeg", ".set": ".fdt", ".lay": ".dat"}
    recording = entry.files.recording
    suffix = suffixes.get(recording.suffix.lower())
    return [recording.with_suffix(suffix)] if suffix else []


def _state(path: Path) -> tuple[int, int] | None:
    if not os.access(path, os.F_OK):
        return None
    return path.stat().st_size, path.stat().st_mtime_ns
