"""Cutting a recording where its scorer cut it, and trimming the wake around sleep."""

import dataclasses
import math

import numpy as np

from sleepjax.core import EPOCH_S, UNSCORED, Hypnogram, Recording, Stage
from sleepjax.data.preprocess import Preprocess
from sleepjax.io.scoring import alignment

SHORT_PAGE_S = 20.0


def sleep_span(stages: np.ndarray, margin: int) -> slice:
    """The epochs from ``margin`` scored ones before the first sleep to as many after the last.

    Unscored epochs do not count towards the margin, which gives Sleep-EDF-20 its usual 42,308
    scored epochs. A night without sleep is kept whole.
    """
    scored = np.flatnonzero(stages != UNSCORED)
    asleep = np.flatnonzero(stages[scored] != Stage.W)
    if not len(asleep):
        return slice(0, len(stages))
    first, last = max(asleep[0] - margin, 0), min(asleep[-1] + margin, len(scored) - 1)
    return slice(int(scored[first]), int(scored[last]) + 1)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Pages:
    """Scored pages on a recording's clock.

    Attributes
    ----------
    stages : ndarray, shape (n_scorers, n_pages)
    begin_s : float
        Onset of the first page within the recording.
    page_s : float
        30, or 20 where the scorer used such pages.
    """

    stages: np.ndarray
    begin_s: float = 0.0
    page_s: float = EPOCH_S

    @classmethod
    def of(cls, recording: Recording, scorings: list[Hypnogram]) -> "Pages":
        """Lay the first scorer's grid over the whole recording, and put every scoring on it."""
        if not scorings:
            return cls(stages=np.full((1, recording.n_epochs), UNSCORED, np.int8))
        begins_s = [alignment.first_onset_s(scoring, recording) for scoring in scorings]
        page_s = SHORT_PAGE_S if scorings[0].epoch_s == SHORT_PAGE_S else EPOCH_S
        # A grid that starts just before the signal would lose a whole page for that moment.
        begin_s = max((begins_s[0] + 1) % page_s - 1, 0.0)
        n_pages = max(int((recording.duration_s - begin_s + 0.499 / recording.sfreq) / page_s), 0)
        stretch = EPOCH_S / page_s
        stages = [
            alignment.on_epochs(
                dataclasses.replace(scoring, epoch_s=scoring.epoch_s * stretch),
                (first_s - begin_s) * stretch,
                n_pages,
            )
            for scoring, first_s in zip(scorings, begins_s, strict=True)
        ]
        return cls(stages=np.stack(stages), begin_s=begin_s, page_s=page_s)

    def cut(
        self, recording: Recording, keep: slice, preprocess: Preprocess
    ) -> tuple[np.ndarray, np.ndarray]:
        """An epoch and its flags for each page in ``keep``, scaled over those pages alone.

        A 20-s page gets 5 s of signal on either side, so that neighbouring epochs overlap.
        """
        n_pages, pad_s = keep.stop - keep.start, (EPOCH_S - self.page_s) / 2
        n_epochs = math.ceil((n_pages * self.page_s + 2 * pad_s) / EPOCH_S)
        start = round((self.begin_s + keep.start * self.page_s - pad_s) * recording.sfreq)
        stop = start + round(n_epochs * EPOCH_S * recording.sfreq)
        data = recording.data[max(start, 0) : stop]
        outside = (max(-start, 0), max(stop - len(recording.data), 0))
        if any(outside):
            data = np.pad(data, (outside, (0, 0)), "symmetric")
        x, flags = preprocess.apply(dataclasses.replace(recording, data=data))
        if self.page_s == EPOCH_S:
            return x, flags
        n_samples = x.shape[1]
        starts = np.rint(np.arange(n_pages) * (n_samples * self.page_s / EPOCH_S)).astype(int)
        windows = x.reshape(-1, x.shape[2])[starts[:, None] + np.arange(n_samples)]
        return windows, flags[starts // n_samples] | flags[(starts + n_samples - 1) // n_samples]
