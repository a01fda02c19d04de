"""A staged night, which plots, reports and exports itself."""

import dataclasses
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from sleepjax.core import UNSCORED, Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import InputError, choose, require
from sleepjax.core.stages import Classes
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.lights import Lights, Moment
from sleepjax.evaluation.nights import Night, sleep_left_out_min, split_nights, total_statistics
from sleepjax.evaluation.scores import Scores
from sleepjax.evaluation.signal_quality import SignalQuality, missing_time, summarize_quality
from sleepjax.io.exports.common import writing
from sleepjax.io.exports.mne import to_annotations
from sleepjax.io.exports.table import EXPORTS

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure

SUFFIXES = {"html": ".html", **{name: export.suffix for name, export in EXPORTS.items()}}
"""What follows the recording's stem in the name of each format's file."""

_LEFT_OUT = "min of sleep lie outside lights off and on, and are not counted. Check those times."
_MOST_LEFT_OUT_MIN = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StagedNight(Hypnodensity):
    """What :meth:`Stager.predict` returns: a :class:`~sleepjax.Hypnodensity` and its origin.

    It has ``hypnogram``, ``probabilities``, ``confidence``, ``logits`` and ``flags``, with a row
    for each whole epoch, and draws itself in a notebook.

    Attributes
    ----------
    recording : Recording
        The channels that were staged.
    scoring : Hypnogram or None
        A scorer's stages of the same epochs, if they were given.
    details : mapping of str to str
        The model, channels, unit, rate and adaptation.
    warnings : tuple of str
        Reasons to doubt the result.
    lights : (off, on)
        As given to :meth:`with_lights`.

    Examples
    --------
    >>> night = sj.Stager.load("default").predict("night.edf", scoring="night.csv")
    >>> night.to_dataframe().shape
    (12, 10)
    >>> night.statistics()["time_in_bed_min"], night.agreement()["n_epochs"]
    (6.0, 12)
    >>> night.merge_stages(3).save("three-stages.csv")
    """

    recording: Recording
    scoring: Hypnogram | None = None
    details: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    lights: Lights = (None, None)

    @property
    def hypnogram(self) -> Hypnogram:
        """The likeliest stage of each epoch, with the first lights off and the last lights on."""
        stages = super().hypnogram
        if self.lights == (None, None):
            return stages
        nights = split_nights(stages, self.lights)
        return dataclasses.replace(
            stages, lights_off_s=nights[0].lights_off_s, lights_on_s=nights[-1].lights_on_s
        )

    def with_lights(self, off: Moment = None, on: Moment = None) -> Self:
        """A copy whose statistics and report count only the time from ``off`` to ``on``.

        Parameters
        ----------
        off, on : float, str or datetime.time, optional
            Seconds from the first sample, or a clock time such as ``"22:45"``, which holds for
            each night of a longer recording. None is the first or the last epoch with a stage.

        Returns
        -------
        StagedNight
            With the same stages, and a warning if over 30 min of sleep lie outside the lights.
        """
        stages = super().hypnogram
        try:
            left_out = sleep_left_out_min(stages, split_nights(stages, (off, on)))
        except InputError as error:
            raise InputError(f"{self.recording.name}: {error}") from error
        warnings = tuple(text for text in self.warnings if not text.endswith(_LEFT_OUT))
        warnings += (f"{left_out:g} {_LEFT_OUT}",) * (left_out > _MOST_LEFT_OUT_MIN)
        return dataclasses.replace(self, lights=(off, on), warnings=warnings)

    def merge_stages(self, classes: Classes) -> Self:
        """Merge the stages into fewer classes, by summing their calibrated probabilities.

        Parameters
        ----------
        classes : {5, 4, 3, 2}, sequence of str or None
            4 is W, Light (N1 and N2), Deep (N3) and REM; 3 is W, NREM and REM; 2 is W and Sleep.
            The names of those classes will do too. None changes nothing.

        Returns
        -------
        StagedNight
            A copy whose scoring is merged too, and whose statistics, figure, report and exports
            are in the merged classes.
        """
        merged = super().merge_stages(classes)
        if merged is self:
            return self
        scoring = None if self.scoring is None else self.scoring.merge_stages(classes)
        merged = dataclasses.replace(merged, scoring=scoring)
        return merged if self.lights == (None, None) else merged.with_lights(*self.lights)

    def statistics(self, of: Literal["model", "scoring"] = "model") -> dict[str, Any]:
        """Sleep time, latencies and all of :func:`~sleepjax.evaluation.sleep_statistics`.

        ``missing_min`` and ``missing_pct`` add how much of the recording has no stage. Unlike
        ``unscored_min``, they count its ends too, as when a lead came off for good. Over several
        nights, times and counts are summed and latencies averaged; see :meth:`nightly_statistics`.

        Parameters
        ----------
        of : {"model", "scoring"}
            Whose stages. The scoring's get the same nights and lights, and no ``missing_`` keys.

        Returns
        -------
        dict
            Plain numbers with their unit in the key, and None for what is undefined.
        """
        total = total_statistics(self._stages(of), self._nights())
        return total | missing_time(self) if of == "model" else total

    def nightly_statistics(self, of: Literal["model", "scoring"] = "model") -> list[dict[str, Any]]:
        """The sleep statistics of each night. A recording of up to 24 h has one.

        Parameters
        ----------
        of : {"model", "scoring"}
            Whose stages, as for :meth:`statistics`.

        Returns
        -------
        list of dict
            Each also has ``night``, from 1, and in seconds from the first sample ``start_s``,
            ``end_s``, ``lights_off_s`` and ``lights_on_s``.
        """
        stages = self._stages(of)
        return [
            {
                "night": number,
                "start_s": night.first * stages.epoch_s,
                "end_s": night.stop * stages.epoch_s,
                "lights_off_s": night.lights_off_s,
                "lights_on_s": night.lights_on_s,
                **night.statistics(stages),
            }
            for number, night in enumerate(self._nights(), 1)
        ]

    def quality(self) -> SignalQuality:
        """The share of the night with each flag, and a ``verdict`` in plain words."""
        return summarize_quality(self.flags)

    def agreement(self) -> Scores:
        """Kappa, F1 and confusion against the scoring, over the epochs that got a stage."""
        scored = np.where(self.has_stage, self._stages("scoring").stages, UNSCORED)
        return agreement(scored, self.hypnogram.stages, None, self.class_names)

    def plot(self) -> "Figure":
        """The spectrogram, hypnogram and hypnodensity on one clock axis."""
        from sleepjax.report.night import plot_night

        return plot_night(self, recording=self.recording, scoring=self.scoring)

    def report(self, *, signal: bool = True) -> str:
        """One self-contained HTML page, in which the stages can be reviewed and corrected.

        Parameters
        ----------
        signal : bool
            Whether the page holds the EEG. Without it, the page is a tenth of the size or less.

        Returns
        -------
        str
            The page. Write it to a file as UTF-8, or use :meth:`save`.
        """
        from sleepjax.report.html import night_report

        return night_report(
            self,
            name=self.recording.name,
            recording=self.recording,
            scoring=self.scoring,
            details=self.details,
            notes=self.recording.notes,
            warnings=self.warnings,
            lights=self.lights,
            signal=signal,
        )

    def to_annotations(self) -> "mne.Annotations":
        """One annotation for each epoch, for ``raw.set_annotations``."""
        return to_annotations(self)

    def save(
        self,
        path: str | Path,
        format: str | None = None,
        *,
        overwrite: bool = False,
        signal: bool = True,
    ) -> None:
        """Write one file.

        Parameters
        ----------
        path : path
            The file's name. BIDS events get a JSON sidecar beside it.
        format : {"csv", "html", "edf", "bids", "yasa"}, optional
            By default, told from the ending: ``.csv``, ``.html``, ``.edf``, ``.tsv`` or ``.txt``.
        overwrite : bool
            Replace the file if it exists.
        signal : bool
            Whether the HTML page holds the EEG.
        """
        path = Path(path).expanduser()
        endings = {Path(f"night{suffix}").suffix: name for name, suffix in SUFFIXES.items()}
        format = format or choose("file ending", path.suffix.lower(), endings)
        choose("format", format, SUFFIXES)
        for file in files_of(path, format):
            require(
                overwrite or not file.exists(),
                f"{file} exists. Give another name, or overwrite=True to replace it.",
            )
        if format in EXPORTS:
            EXPORTS[format].write(path, self)
            return
        with writing(path) as scratch:
            scratch.write_text(self.report(signal=signal), encoding="utf-8")

    def _nights(self) -> list[Night]:
        return split_nights(super().hypnogram, self.lights)

    def _stages(self, of: str) -> Hypnogram:
        stages = choose(
            "source of stages", of, {"model": super().hypnogram, "scoring": self.scoring}
        )
        require(
            stages is not None, "There is no scoring to compare with. Give predict() scoring=FILE."
        )
        assert stages is not None
        return stages

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.plot().savefig(image, format="png", dpi=90)
        return image.getvalue()

    def _repr_html_(self) -> str:
        from sleepjax.report.notebook import night_summary

        caption = f"{self.recording.name}: {len(self):,} epochs. {self.quality().verdict}"
        statistics = {"Model": self.statistics()}
        if self.scoring is not None:
            statistics["Scoring"] = self.statistics("scoring")
            if (found := self.agreement())["n_epochs"]:
                caption += " Accuracy {accuracy:.3f}, kappa {kappa:.3f}.".format(**found)
        shown = self.class_names, self.warnings, self._repr_png_()
        return night_summary(caption, statistics, *shown)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {n}" for name, n in self.hypnogram.counts().items() if n)
        return f"<StagedNight {self.recording.name}: {counts}>"


def files_of(path: Path, format: str) -> list[Path]:
    """The files that saving to ``path`` writes: BIDS events have a sidecar."""
    return [path, path.with_suffix(".json")] if format == "bids" else [path]
