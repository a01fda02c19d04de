"""EDF, EDF+ and BDF.

The samples are read here, a few records at a time, because the libraries either close the gaps
of EDF+D and misread units, or map the whole file into memory to read one channel.
"""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.io.recordings.source import (
    MAX_GAP_SAMPLES,
    Signal,
    Source,
    check_channel_count,
    check_size,
)

SIMULATOR = "sleepjax-simulated"
"""The equipment code in the header of a file that the simulator wrote."""

_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "number of samples": 8,
    "reserved": 32,
}
_ANNOTATIONS = ("edf annotations", "bdf annotations")
_VERSIONS = {b"0       ": 2, b"\xffBIOSEMI": 3}
"""The standard version fields, and the bytes of a sample under each."""
_CHUNK_BYTES = 2**24
_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])")
_REMEDY = "The file is damaged; export or copy it again."


@dataclass(frozen=True, kw_only=True)
class _Records:
    """Where each signal's bytes lie in the file."""

    path: Path
    offset: int
    count: int
    duration_s: float
    sample_bytes: int
    edges: list[int]

    def chunks(self, signal: int, first: int, stop: int) -> Iterator[np.ndarray]:
        """The bytes of one signal in records ``first`` to ``stop``, one row a record."""
        size = self.edges[-1]
        step = max(_CHUNK_BYTES // size, 1)
        for start in range(first, stop, step):
            shape = (min(step, stop - start), size)
            mapped = np.memmap(self.path, np.uint8, "r", self.offset + start * size, shape)
            yield np.array(mapped[:, self.edges[signal] : self.edges[signal + 1]])


def is_edf(path: Path) -> bool:
    """Whether the file has the header of EDF or BDF, whatever its name and its version field."""
    with path.open("rb") as file:
        head = file.read(256)
    return head[:8] in _VERSIONS or _adds_up(head)


def is_annotations(path: Path) -> bool:
    """Whether the file is an EDF+ of annotations alone, as a scoring is."""
    require(path.is_file(), f"{path} is not a regular file.")
    return all(field["label"].lower() in _ANNOTATIONS for field in _read_header(path)[1])


def open_edf(path: Path) -> Source:
    """Read the header, and the onsets of the records if there may be gaps."""
    head, fields = _read_header(path)
    notes_at = [i for i, f in enumerate(fields) if f["label"].lower() in _ANNOTATIONS]
    check_channel_count(str(path), len(fields) - len(notes_at))
    records, damage = _find_records(path, head, fields)
    onsets_s = np.arange(records.count) * records.duration_s
    first_s, notes = 0.0, []
    discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
    require(
        notes_at or not discontinuous,
        f"{path} is marked as having gaps, but has no annotations to say where. {_REMEDY}",
    )
    if notes_at and records.count:
        first_s, gaps_s = _find_gaps(records, notes_at[0], discontinuous)
        onsets_s += np.cumsum(gaps_s)
        if gaps_s.any():
            notes.append(
                f"The recording stops {np.count_nonzero(gaps_s)} time(s), for "
                f"{gaps_s.sum():g} s in all. The gaps keep their place in time."
            )
    if head[:8] not in _VERSIONS:
        notes.append(
            f"The version field is {_text(head[:8])!r} ({head[:8].hex(' ')}), not the standard's. "
            f"The rest of the header was read as {'BDF' if records.sample_bytes == 3 else 'EDF'}."
        )
    simulated = SIMULATOR.encode() in head[88:168]
    if simulated:
        notes.append("The signals are simulated.")
    signals = tuple(
        _signal(records, i, field, onsets_s) for i, field in enumerate(fields) if i not in notes_at
    )
    return Source(
        name=str(path),
        signals=signals,
        start=_start(head, first_s),
        notes=tuple(notes),
        damage=damage,
        annotated=bool(notes_at),
        simulated=simulated,
    )


def _adds_up(head: bytes) -> bool:
    """Whether the header's size is the one that its number of signals gives."""
    size, n = _text(head[184:192]), _text(head[252:256])
    return size.isdecimal() and n.isdecimal() and int(size) == 256 * (int(n) + 1)


def _sample_bytes(path: Path, head: bytes, fields: list[dict[str, str]], per_record: int) -> int:
    """By the version field; if that is odd, by the file's size, or else by the digital range."""
    if head[:8] in _VERSIONS:
        return _VERSIONS[head[:8]]
    n_samples = per_record * _number(path, "number of records", _text(head[236:244]))
    is_wide = any(re.match(r"\+?\d{6}", field["digital maximum"]) for field in fields)
    for width in (2, 3):
        if path.stat().st_size == 256 * (len(fields) + 1) + width * n_samples and not is_wide:
            return width
    return 3 if is_wide or head[192:195] in (b"24B", b"BDF") else 2


def _read_header(path: Path) -> tuple[bytes, list[dict[str, str]]]:
    with path.open("rb") as file:
        head = file.read(256)
        require(
            len(head) == 256 and (head[:8] in _VERSIONS or _adds_up(head)),
            f"{path} is not an EDF or BDF file: it does not begin with their header. "
            "Check that the copy or download finished.",
        )
        n = _count(path, "number of signals", _text(head[252:256]))
        check_channel_count(str(path), n)
        block = file.read(256 * n)
    require(len(block) == 256 * n, f"{path} ends inside its header. {_REMEDY}")
    fields: list[dict[str, str]] = [{} for _ in range(n)]
    at = 0
    for name, width in _FIELDS.items():
        for field in fields:
            field[name] = _text(block[at : at + width])
            at += width
    return head, fields


def _find_records(
    path: Path, head: bytes, fields: list[dict[str, str]]
) -> tuple[_Records, tuple[str, ...]]:
    sizes = [_count(path, "number of samples", f["number of samples"]) for f in fields]
    sample_bytes = _sample_bytes(path, head, fields, sum(sizes))
    edges = [0, *(sample_bytes * np.cumsum(sizes)).tolist()]
    duration_s = _number(path, "record duration", _text(head[244:252]))
    require(duration_s >= 1e-6 and edges[-1], f"{path} has records that hold no time. {_REMEDY}")
    offset = 256 * (len(fields) + 1)
    stated = _number(path, "header size", _text(head[184:192]))
    require(
        stated == offset,
        f"{path} claims a header of {stated:g} bytes, but {len(fields)} signals make {offset}. "
        f"{_REMEDY}",
    )
    claimed = _number(path, "number of records", _text(head[236:244]))
    count = (path.stat().st_size - offset) // edges[-1]
    check_size(str(path), max(claimed, count) * duration_s, count)
    damage = (
        f"{path} holds {count * duration_s:g} s of signal, but its header says "
        f"{claimed * duration_s:g} s. It may be truncated or unfinished; what is there was read.",
    )
    records = _Records(
        path=path,
        offset=offset,
        count=count,
        duration_s=duration_s,
        sample_bytes=sample_bytes,
        edges=edges,
    )
    return records, () if claimed in (count, -1) else damage


def _find_gaps(records: _Records, signal: int, discontinuous: bool) -> tuple[float, np.ndarray]:
    """The first record's onset, and the time missing before each record, in seconds."""

    def onsets(first: int, stop: int) -> np.ndarray:
        rows = (row for chunk in records.chunks(signal, first, stop) for row in chunk)
        matches = (_ONSET.match(row[:64].tobytes()) for row in rows)
        return np.array([float(match[0]) if match else np.nan for match in matches])

    n, path = records.count, records.path
    first_s, last_s = float(onsets(0, 1)[0]), float(onsets(n - 1, n)[0])
    check_size(str(path), np.nan_to_num(max(abs(first_s), abs(last_s))))
    # Some recorders mark a file as continuous even though they paused it.
    if discontinuous or last_s - first_s > (n - 1) * records.duration_s + 1:
        late_s = np.r_[0, np.diff(onsets(0, n)) - records.duration_s]
        tolerance_s = min(0.01, records.duration_s / 2) if discontinuous else 0.5
        in_order = late_s >= -tolerance_s
        if in_order.all() and math.isfinite(first_s):
            return first_s, np.where(late_s > tolerance_s, late_s, 0)
        require(
            not discontinuous,
            f"{path}: record {np.argmin(in_order) + 1} has no onset, or begins before the one "
            f"before it ends. {_REMEDY}",
        )
    return float(np.nan_to_num(first_s)), np.zeros(n)


def _signal(records: _Records, index: int, field: dict[str, str], onsets_s: np.ndarray) -> Signal:
    size = (records.edges[index + 1] - records.edges[index]) // records.sample_bytes
    sfreq = size / records.duration_s
    return Signal(
        label=field["label"],
        sfreq=sfreq,
        n_times=round(onsets_s[-1] * sfreq) + size if len(onsets_s) else 0,
        unit=field["unit"],
        load=functools.partial(_load, records, index, field, onsets_s),
    )


def _load(records: _Records, index: int, field: dict[str, str], onsets_s: np.ndarray) -> np.ndarray:
    low, high, digital_low, digital_high = (
        _number(records.path, f"{kind} {end} of {field['label']!r}", field[f"{kind} {end}"])
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    require(
        low != high and abs(digital_high - digital_low) >= 1,
        f"{records.path}: {field['label']!r} has an empty range, so its amplitude is unknown. "
        "Choose another channel, or export the file again.",
    )
    gain = (high - low) / (digital_high - digital_low)
    size = (records.edges[index + 1] - records.edges[index]) // records.sample_bytes
    starts = np.rint(onsets_s * (size / records.duration_s)).astype(np.int64)
    missing = starts[-1] - (records.count - 1) * size
    require(
        missing <= MAX_GAP_SAMPLES,
        f"{records.path} claims gaps of {missing:.3g} samples, and the limit is "
        f"{MAX_GAP_SAMPLES:.3g}. Export each night as a file of its own.",
    )
    out = np.full(starts[-1] + size, np.nan, np.float32)
    done = 0
    for chunk in records.chunks(index, 0, records.count):
        values = (_integers(chunk, records.sample_bytes) - digital_low) * gain + low
        at = starts[done : done + len(chunk)]
        done += len(chunk)
        if at[-1] - at[0] == (len(at) - 1) * size:
            out[at[0] : at[-1] + size] = values.ravel()
        else:
            out[at[:, None] + np.arange(size)] = values
    return out


def _integers(chunk: np.ndarray, sample_bytes: int) -> np.ndarray:
    if sample_bytes == 2:
        return chunk.view("<i2")
    wide = np.zeros((len(chunk), chunk.shape[1] // 3, 4), np.uint8)
    wide[..., 1:] = chunk.reshape(len(chunk), -1, 3)
    return wide.view("<i4")[..., 0] >> 8


def _start(head: bytes, first_s: float) -> datetime | None:
    """The clock time. An invalid date becomes 1 January 1985, as EDF writes a withheld one."""
    try:
        hour, minute, second = map(int, re.findall(rb"\d+", head[176:184]))
        clock = time(hour, minute, second)
    except ValueError:
        return None
    try:
        day, month, year = map(int, re.findall(rb"\d+", head[168:176]))
        full = re.match(rb"Startdate \d\d-\w{3}-((?:19|2\d)\d\d)", head[88:168])
        when = date(int(full[1]) if full else 1985 + (year - 85) % 100, month, day)
    except ValueError:
        when = date(1985, 1, 1)
    return datetime.combine(when, clock) + timedelta(seconds=first_s)


def _text(raw: bytes) -> str:
    """A header field. The standard asks for ASCII, but recorders write UTF-8 and Latin-1 too."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.replace(b"\x83\xca", b"\xb5").decode("latin-1")  # Shift JIS has its own µ
    return "".join(c if c.isprintable() else " " for c in text).strip()


def _number(path: Path, what: str, text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise InputError(f"{path}: the {what} is {text!r}, not a usable number. {_REMEDY}")
    return value


def _count(path: Path, what: str, text: str) -> int:
    value = _number(path, what, text)
    require(0 <= value < 1e8 and value.is_integer(), f"{path}: the {what} is {text!r}. {_REMEDY}")
    return int(value)
