"""``sleepjax prepare``: from a cohort's files to a store."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import tyro


def prepare(
    source: Path,
    /,
    *,
    out: Path,
    layout: str | None = None,
    channel: Annotated[tuple[str, ...], tyro.conf.UseAppendAction] = (),
    sfreq: float | None = None,
    unit: str | None = None,
    codes: str | None = None,
    epoch_length: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    preprocess: str = "default",
    trim_wake_min: float | None = None,
    drop_last: int = 0,
    classes: Literal[5, 4, 3, 2] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> None:
    """Read, align and preprocess a cohort's nights, and write them as a store.

    Parameters
    ----------
    source
        A folder of nights, scored or not; a CSV manifest; or one recording.
    out
        A new or empty folder. The same command resumes an interrupted run.
    layout
        How the files are arranged; `sleepjax list` has the names. By default it is detected.
    channel
        A channel to read, such as C4-M1; repeat it for several. By default, the best EEG.
    sfreq
        The store's rate in Hz, in place of that of the preprocessing.
    unit
        The unit of the files' values (uV, mV or V), in place of what they say.
    codes
        What integer stages mean: a scheme (yasa, isruc, nsrr, ucddb...) or 0=W,1=REM,2=N1,...
    epoch_length
        Seconds that each line of a scoring stands for, where its file does not say.
    times
        Whether a scoring's times are those at which its stages begin, or end.
    encoding
        That of the scoring files and the manifest, such as cp1251. By default it is detected.
    preprocess
        A preset (default, none, or a paper's), or a TOML file of changes to one.
    trim_wake_min
        Minutes of wake to keep on either side of sleep; inf keeps all. By default, 30 in
        Sleep-EDF's cassette nights, and all elsewhere.
    drop_last
        Epochs to drop from the end of each night.
    classes
        Store merged stages, for scoring files that hold such: 4 is W, Light, Deep and REM; 3 is W,
        NREM and REM; 2 is W and Sleep.
    workers
        Nights to work on at once. By default one a core, and at most 8.
    overwrite
        Replace a different store in the folder.
    """
    import numpy as np

    from sleepjax.core import Flag
    from sleepjax.core.stages import is_sound
    from sleepjax.data.cohort_quality import describe_quality
    from sleepjax.data.prepare import prepare as run

    store = run(
        source,
        out,
        layout=layout,
        channels=channel,
        sfreq=sfreq,
        unit=unit,
        codes=codes,
        epoch_length_s=epoch_length,
        times=times,
        encoding=encoding,
        preprocess=preprocess,
        trim_wake_min=trim_wake_min,
        drop_last=drop_last,
        classes=classes,
        workers=workers,
        overwrite=overwrite,
    )
    _print_notes({night.name: night.notes for night in store.nights})
    print(
        f"{out}: {_count(len(store.subjects), 'person', 'people')}, "
        f"{_count(len(store.nights), 'night', 'nights')}, {store.n_epochs} epochs of "
        f"{'simulated ' * store.simulated}{store.spec}"
    )
    if store.y is not None and store.is_labelled:
        unscored, *counts = np.bincount(store.y + 1, minlength=store.spec.n_classes + 1)
        stages = (f"{name} {n}" for name, n in zip(store.spec.class_names, counts, strict=True))
        print(f"{sum(counts)} scored: {'  '.join(stages)}  unscored {unscored}")
    else:
        print("No scoring: the store can be adapted to, but not trained or evaluated on.")
    spoiled = store.flags[~is_sound(store.flags)]
    if len(spoiled):
        found = {str(flag.name).lower(): np.count_nonzero(spoiled & flag.value) for flag in Flag}
        flags = (f"{name} {n}" for name, n in found.items() if n)
        print(f"Flagged, and left out of the training loss: {'  '.join(flags)}")
    print("\n".join(describe_quality(store)))


def _print_notes(notes: dict[str, tuple[str, ...]], limit: int = 12) -> None:
    """Say what was chosen or assumed, once for all the nights that share it."""
    counts = Counter(note for night in notes.values() for note in night)
    where = {note: name for name, night in notes.items() for note in night}
    for note, n in counts.most_common(limit):
        print(f"{where[note] if n == 1 else f'{n} nights'}: {note}", file=sys.stderr)
    if len(counts) > limit:
        print(f"{len(counts) - limit} more notes are in the store's store.json.", file=sys.stderr)


def _count(n: int, one: str, many: str) -> str:
    return f"{n} {one if n == 1 else many}"
