"""Somnomedics Domino's sleep profile: ``key: value`` lines, then ``hh:mm:ss,mmm; label``."""

import re

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import daylight
from sleepjax.io.scoring.clock import read_clock, split_time
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import from_events, from_labels
from sleepjax.io.scoring.pages import Event
from sleepjax.io.text import parse_number

_FLAGS = re.IGNORECASE | re.MULTILINE
_RATE = re.compile(r'^[ "]{0,9}rate: {0,9}([0-9][0-9.,]{0,9}) {0,9}s', _FLAGS)
_START = re.compile(r'^[ "]{0,9}start time:([^;"\n]*)', _FLAGS)
_SEPARATOR = re.compile(r'[;\t]|,(?![ "]?[0-9])')


def matches(text: str) -> bool:
    return bool(_RATE.search(text, 0, 4096) and _START.search(text, 0, 4096))


def read(text: str, name: str, legend: Legend) -> Hypnogram:
    """Read the profile. Its clock times wrap at midnight."""
    rate, header = _RATE.search(text), _START.search(text)
    assert rate and header
    stamps, labels = [], []
    top = text.count("\n", 0, header.start()) + 1
    for line, row in enumerate(text.split("\n")[top:], top + 1):
        stamp, label, *_ = (cell.strip(' "') for cell in _SEPARATOR.split(f"{row.strip()};"))
        if stamp[:1].isdigit():
            stamps.append((line, stamp))
            labels.append(label)
    if not stamps:
        return from_labels([], name, legend)
    start, onsets = read_clock(stamps, name)
    first, stated = split_time(stamps[0][1]), split_time(header[1])
    if first and stated and not first[0] and 0 <= first[1] - stated[1] + 60 < 7200:
        day, _ = read_clock([(top, header[1])], name)
        start = start.replace(day.year, day.month, day.day)
    page = parse_number(rate[1]) or 0.0
    onsets, _ = daylight.mend(stamps, name, start, onsets, [page] * len(onsets))
    events = [
        Event(onset, page, label, line)
        for onset, label, (line, _) in zip(onsets, labels, stamps, strict=True)
    ]
    return from_events(events, name, legend, only_stages=True, start=start, timing="clock")
