"""What the lines above the samples, and the headings, say about rate, unit and time."""

import re
from collections.abc import Sequence
from datetime import datetime

from sleepjax.core.errors import require
from sleepjax.io.recordings.units import parse_unit
from sleepjax.io.text import fold

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_IS = r"""(?: ?[(\[]? ?(?:in )?(k?hz|[mµμu]?s)\b[)\]]?)?(?: of| is| at)?[\s:=,;|"']*"""
_RATE = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|sampled|\b(?:fs|sf|sr|sfreq|srate)|abtast\w+"
    rf"|chantillonnage|muestreo|^\W*(?:rate|freq\w*))_?{_IS}{_NUMBER} ?(k?hz)?"
)
_INTERVAL = re.compile(
    rf"sampl\w*[ _-]?(?:interval|period)_?{_IS}{_NUMBER} ?([mµμu]?s)?(?:ec\w*)?\b"
)
_BARE_RATE = re.compile(rf"(?<![\d.,-]){_NUMBER}[ _]?(k?hz|sps|samples(?:/| per )s)(?![a-df-z])")
_FILTER = re.compile(r"filt|pass|notch|mains|line|band|cut|\b[lh][pf]f?\b|orig")
_FACTORS = {"khz": 1e3, "s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
_TIME = re.compile(
    r"time|\b(?:t|ts|zeit\w*|uhrzeit|temps|tiempo|tempo|tijd|clock|elapsed|onset|latency|unix)\b"
    r"|^(?:s|ms|(?:milli)?sec(?:ond)?s?)$"
)
_COUNTER = re.compile(
    r"index|counter|\b(?:idx|row|frame|packet|seq\w*|unnamed|date|datum)\b|^(?:n|nr|no|id)$"
    r"|sample ?(?:n|id)"
)
_SCORING = re.compile(r"stag(?:e|ing)|stadi|hypno|scor|\b(?:epoch|label|class|duration)s?\b")
_TIME_UNITS = {
    "ns|nanos\\w*": 1e-9,
    "[uμ]s|usecs?|micros\\w*": 1e-6,
    "ms|msecs?|millis\\w*": 1e-3,
    "s|secs?|seconds?": 1.0,
    "min|minutes?": 60.0,
    "h|hours?": 3600.0,
}


def stated_rate(preamble: Sequence[str], name: str) -> float | None:
    """The sampling rate in Hz that these lines give, in words or as a bare ``128 Hz``."""
    texts, rates = [line.lower() for line in preamble], []
    for text in texts:
        for first, number, last in _RATE.findall(text):
            is_other = re.search(r"orig|acc|gyro|ppg|\bmot", text.partition(number)[0])
            rates += [] if is_other else [_rate(number, first or last, name)]
        for first, number, last in _INTERVAL.findall(text):
            if (first or last) in _FACTORS and (step := _value(number)):
                rates.append(1 / (step * _FACTORS[first or last]))
    if not rates:
        bare = (_BARE_RATE.findall(text) for text in texts if not _FILTER.search(text))
        rates = [_rate(number, unit, name) for found in bare for number, unit in found]
    require(
        not rates or (min(rates) > 0 and max(rates) <= 1.001 * min(rates)),
        f"{name} gives its sampling rate as {' and '.join(f'{r:g}' for r in rates[:4])} Hz. "
        "Keep one line, such as '# Sampling rate: 128 Hz'.",
    )
    return rates[0] if rates else None


def stated_unit(preamble: Sequence[str]) -> str:
    """The voltage in a line such as ``Unit: uV`` or ``Values in microvolts``; or empty."""
    for line in preamble:
        found = re.search(r"(?i)(?:units?|einheit|unit[ée]|dimension|\bin)\b\W+(\w+)", line)
        if found and parse_unit(found[1]):
            return found[1]
    return ""


def stated_start(preamble: Sequence[str]) -> datetime | None:
    """The time in a line such as ``Start: 2024-01-15 22:30:00``."""
    for line in preamble:
        if found := re.search(r"(?i)start\D{0,20}(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)", line):
            try:
                return datetime.fromisoformat(found[1])
            except ValueError:
                return None
    return None


def stated_labels(preamble: Sequence[str]) -> list[str]:
    """The labels in a line such as ``Channels: C3, C4``."""
    for line in preamble:
        if found := re.match(
            r"(?i)\W*(?:channel|signal|label|column)s?(?: names?)? ?[:=](.+)", line
        ):
            return [label.strip() for label in re.split("[,;\t]", found[1].strip(",;\t "))]
    return []


def unit_in(heading: str) -> str:
    """The voltage that ends a heading such as ``C3 (uV)``. A Muse's raw columns are in µV."""
    last = re.findall(r"[^\W_]+", heading)[-1:]
    if last and parse_unit(last[0]):
        return last[0]
    return "uV" if re.fullmatch(r"raw (?:af[78]|tp9|tp10)", fold(heading)) else ""


def seconds_in(heading: str) -> float | None:
    """Seconds in the unit that a heading such as ``Time (ms)`` names."""
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    named = [s for unit, s in _TIME_UNITS.items() if re.search(rf"\b(?:{unit})\b", text)]
    return named[0] if len(named) == 1 else None


def is_time(heading: str) -> bool:
    return bool(_TIME.search(fold(heading)))


def is_bookkeeping(heading: str) -> bool:
    """Whether the column counts rows or holds a scoring, and so is no signal."""
    return bool(_COUNTER.search(fold(heading)) or is_scoring(heading))


def is_scoring(heading: str) -> bool:
    return bool(_SCORING.search(fold(heading)))


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _rate(number: str, unit: str, name: str) -> float:
    require(
        unit == "khz" or not re.fullmatch(r"[1-9][.,]\d{3}", number),
        f"{name}: the sampling rate {number!r} may have decimals or thousands. Write it plainly.",
    )
    return _value(number) * (1e3 if unit == "khz" else 1)
