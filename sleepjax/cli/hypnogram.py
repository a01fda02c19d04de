"""``sleepjax hypnogram``: the stage counts and sleep statistics of a scoring file."""

from json import dumps
from pathlib import Path
from typing import Any, Literal


def hypnogram(
    file: Path,
    /,
    *,
    codes: str | None = None,
    column: str | None = None,
    epoch_length: float | None = None,
    times: Literal["onsets", "ends"] | None = None,
    encoding: str | None = None,
    json: bool = False,
    classes: int | None = None,
) -> None:
    """Print the stage counts and sleep statistics of a scoring file.

    Parameters
    ----------
    file
        EDF+ annotations, NSRR or Profusion XML, BIDS events, a vendor's export, or text or CSV.
    codes
        What integer stages mean: a scheme (yasa, isruc, nsrr, ucddb...) or 0=W,1=REM,2=N1,...
    column
        The column to read, in a table that has several scorings.
    epoch_length
        Seconds for each line or numbered epoch, in a file that does not say.
    times
        Whether a table's one column of times says when each row begins, or when it ends.
    encoding
        The code page of text that is not Unicode, such as cp1251.
    json
        Print JSON with the counts, the statistics and their definitions.
    classes
        Merge the stages into 4 (W, Light, Deep, REM), 3 (W, NREM, REM) or 2 (W, Sleep). The file
        may then hold such stages itself.
    """
    from sleepjax.core import STAGE_NAMES
    from sleepjax.evaluation.sleep_statistics import definitions, sleep_statistics
    from sleepjax.io.scoring.clock import has_date
    from sleepjax.io.scoring.read import read_scoring

    night = read_scoring(
        file,
        codes=codes,
        column=column,
        epoch_length_s=epoch_length,
        times=times,
        encoding=encoding,
        classes=classes,
    )
    statistics, defined = sleep_statistics(night), definitions(night.class_names)
    start = None
    if night.start:
        start = (night.start if has_date(night.start) else night.start.time()).isoformat()
    if json:
        result = {
            "n_epochs": len(night),
            "epoch_s": night.epoch_s,
            "offset_s": night.offset_s,
            "start": start,
            "counts": night.counts(),
            "statistics": statistics,
            "definitions": {key: entry.definition for key, entry in defined.items()},
        }
        print(dumps(result, indent=1))
        return
    since = f", from {start.replace('T', ' ')}" if start else ""
    print(f"{file}: {len(night)} epochs of {night.epoch_s:g} s{since}")
    print("  ".join(f"{name} {count}" for name, count in night.counts().items()), end="\n\n")
    transitions = statistics.pop("transitions")
    merged_away = tuple(f"{n.lower()}_" for n in STAGE_NAMES if n not in night.class_names)
    for key, value in statistics.items():
        if key.startswith(merged_away):
            continue
        label, unit, definition = defined[key]
        print(f"{label:<25}{_figure(value):>7} {unit if value is not None else '':<5}{definition}")
    print("\nTransitions, from each row's stage to each column's")
    width = max(6, *map(len, transitions)) + 1
    for name, cells in [("", transitions), *((n, row.values()) for n, row in transitions.items())]:
        print(f"{name:<{width}}" + "".join(f"{cell:>{width}}" for cell in cells))


def _figure(value: Any) -> str:
    return "-" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)
