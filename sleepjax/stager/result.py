"""A staged night, which plots, reports and exports itself."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleepjax.core import UNSCORED, Hypnodensity, Hypnogram, Recording
from sleepjax.core.errors import choose, require
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.signal_quality import SignalQuality, missing_time, summarize_quality
from sleepjax.evaluation.sleep_statistics import sleep_statistics
from sleepjax.io.exports.common import writing
from sleepjax.io.exports.mne import to_annotations
from sleepjax.io.exports.table import EXPORTS

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure

SUFFIXES = {"html": ".html", **{name: export.suffix for name, export in EXPORTS.items()}}
"""What follows the recording's stem in the name of each format's file."""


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
    """

    recording: Recording
    scoring: Hypnogram | None = None
    details: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def statistics(self) -> dict[str, Any]:
        """Sleep time, latencies and all of :func:`~sleepjax.evaluation.sleep_statistics`.

        ``missing_min`` and ``missing_pct`` add how much of the recording has no stage. Unlike
        ``unscored_min``, they count its ends too, as when a lead came off for good.
        """
        return sleep_statistics(self.hypnogram) | missing_time(self)

    def quality(self) -> SignalQuality:
        """The share of the night with each flag, and a ``verdict`` in plain words."""
        return summarize_quality(self.flags)

    def agreement(self) -> dict[str, Any]:
        """Kappa, F1 and confusion against the scoring, over the epochs that got a stage."""
        require(self.scoring, "There is no scoring to compare with. Give predict() scoring=FILE.")
        assert self.scoring is not None
        scored = np.where(self.has_stage, self.scoring.stages, UNSCORED)
        return agreement(scored, self.hypnogram.stages, None, self.class_names)

    def plot(self) -> "Figure":
        """The spectrogram, hypnogram and hypnodensity on one clock axis."""
        from sleepjax.report.night import plot_night

        return plot_night(self, recording=self.recording, scoring=self.scoring)

    def report(self) -> str:
        """One self-contained HTML page."""
        from sleepjax.report.html import night_report

        return night_report(
            self,
            name=self.recording.name,
            recording=self.recording,
            scoring=self.scoring,
            details=self.details,
            notes=self.recording.notes,
            warnings=self.warnings,
        )

    def to_annotations(self) -> "mne.Annotations":
        """One annotation for each epoch, for ``raw.set_annotations``."""
        return to_annotations(self)

    def save(self, path: str | Path, format: str | None = None, *, overwrite: bool = False) -> None:
        """Write one file.

        Parameters
        ----------
        format : {"csv", "html", "edf", "bids", "yasa"}, optional
            By default, told from the ending: ``.csv``, ``.html``, ``.edf``, ``.tsv`` or ``.txt``.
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
            scratch.write_text(self.report(), encoding="utf-8")

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.plot().savefig(image, format="png", dpi=100)
        return image.getvalue()

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {n}" for name, n in self.hypnogram.counts().items() if n)
        return f"<StagedNight {self.recording.name}: {counts}>"


def files_of(path: Path, format: str) -> list[Path]:
    """The files that saving to ``path`` writes: BIDS events have a sidecar."""
    return [path, path.with_suffix(".json")] if format == "bids" else [path]
