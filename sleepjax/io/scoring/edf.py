"""Stages in EDF+ and BDF+ annotations: Sleep-EDF, HMC, MASS, or inside a recording.

Only the annotation signals are read, so the file may be a whole recording. edfio is not used here
because it refuses annotations in a legacy code page, and passes over damaged ones in silence.
"""

import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring.clock import NO_DATE, known_start
from sleepjax.io.scoring.events import NoStagesError, from_events
from sleepjax.io.scoring.limits import MAX_DURATION_S, MAX_EVENTS
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import Event
from sleepjax.io.text import MAX_BYTES, decode

_BDF = b"\xffBIOSEMI"
_TIMING = re.compile(rb"([+-]\d{1,20}(?:\.\d{0,40})?)(?:\x15(\d{1,20}(?:\.\d{0,40})?)?)?")
_TAL = re.compile(rb"[^\0]+")


def read(path: Path, options: Options) -> Hypnogram:
    """Read the stages, and the clock time from which their onsets count."""
    events: list[Event] = []
    legend, expected = options.legend, options.expected_words
    text_of = lru_cache(partial(decode, name=str(path), encoding=options.encoding, words=expected))
    with path.open("rb") as file:
        header = file.read(256)
        first = None
        for block in _annotation_blocks(file, header, path):
            for tal in _TAL.finditer(block):
                onset, duration, texts = _parse(tal[0], path, text_of)
                if first is None:  # An empty first annotation holds the start's fraction.
                    first = onset if 0 < onset < 1 and not texts[0] else 0.0
                events += [Event(onset - first, duration, text) for text in texts if text]
                if len(events) > MAX_EVENTS:
                    return from_events(events, str(path), legend)
    start = _start(header)
    start = start + timedelta(seconds=first or 0) if start else None
    return from_events(events, str(path), legend, page_s=options.epoch_s, start=start)


def _parse(
    tal: bytes, path: Path, text_of: Callable[[bytes], str]
) -> tuple[float, float, list[str]]:
    timing, _, texts = tal.partition(b"\x14")
    match = _TIMING.fullmatch(timing)
    if not match or not texts.endswith(b"\x14") or texts.count(b"\x14") > MAX_EVENTS:
        raise InputError(f"{path} has a damaged annotation, {tal[:40]!r}. Export it again.")
    labels = [text_of(text).strip() if text else "" for text in texts.split(b"\x14")]
    return float(match[1]), float(match[2] or 0), labels


def _annotation_blocks(file: BinaryIO, header: bytes, path: Path) -> Iterator[bytes]:
    damaged = f"{path} has a damaged or incomplete EDF header. Copy or export it again."
    try:
        claimed, n_signals = int(header[236:244]), int(header[252:256])
        signals = file.read(256 * max(n_signals, 0))
        counts = signals[216 * n_signals :]
        width = 3 if header.startswith(_BDF) else 2
        sizes = [width * int(counts[8 * i : 8 * i + 8]) for i in range(n_signals)]
    except ValueError as error:
        raise InputError(damaged) from error
    require(sizes and min(sizes) >= 0 and sum(sizes) > 0, damaged)
    labels = [signals[16 * i : 16 * i + 16].strip().lower() for i in range(n_signals)]
    wanted = [i for i, label in enumerate(labels) if label[1:] == b"df annotations"]
    if not wanted:
        raise NoStagesError(
            f"{path} is a recording without annotations, so it holds no sleep stages. Give its "
            "scoring file, or stage it with `sleepjax stage`."
        )
    begin, starts = file.tell(), [0, *accumulate(sizes)]
    present, rest = divmod(path.stat().st_size - begin, starts[-1])
    if present < claimed or (rest and claimed < 0):
        cut = (
            f"{path} is cut short: it holds {present} whole records of {max(claimed, present + 1)}"
        )
        require(len(wanted) < n_signals, f"{cut}. Copy or export it again.")
        warn(f"{cut}. Stages in the rest are lost.")
    n_records = present if claimed < 0 else min(present, claimed)
    size = sum(sizes[i] for i in wanted)
    require(
        n_records <= MAX_DURATION_S and size <= MAX_BYTES and n_records * size <= 8 * MAX_BYTES,
        f"{path} has {n_records:,} records with {size:,} bytes of annotations each, which is "
        "beyond the limit. Export the stages alone.",
    )
    for record in range(n_records):
        for i in wanted:
            file.seek(begin + record * starts[-1] + starts[i])
            yield file.read(sizes[i])


def _start(header: bytes) -> datetime | None:
    def numbers(field: bytes) -> list[int]:
        return [int(number) for number in re.findall(rb"\d+", field)]

    try:
        day, month, year = numbers(header[168:176])
        date = datetime(year + (1900 if year >= 85 else 2000), month, day)
    except ValueError:
        date = NO_DATE
    try:
        hour, minute, second = numbers(header[176:184])
        return known_start(date.replace(hour=hour, minute=minute, second=second))
    except ValueError:
        return None
