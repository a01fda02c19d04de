"""The shapes from which a browser draws a night, with one unit of width for each epoch.

Importing Matplotlib and drawing with it would take longer than staging the night.
"""

import base64
import io
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from PIL import Image

from sleepjax.core import EPOCH_S, Hypnodensity, Hypnogram, Recording
from sleepjax.core.filtering import runs
from sleepjax.evaluation.nights import Night
from sleepjax.io.scoring.clock import has_date
from sleepjax.report import timeline
from sleepjax.report.palette import MARK_COLORS, VIRIDIS, colors
from sleepjax.report.spectrogram import color_limits, spectrogram

_CLEAR = 255
"""The index of the transparent colour; those below it are the scale."""

_MOST_COLUMNS = 12_000
"""Beyond about four days, the spectrogram and probabilities are drawn for only some epochs."""


def night_picture(
    hypnodensity: Hypnodensity,
    recording: Recording | None,
    scoring: Hypnogram | None,
    start: datetime | None,
    nights: Sequence[Night],
) -> dict[str, Any]:
    """What ``templates/picture.html`` needs."""
    n, names = len(hypnodensity), hypnodensity.class_names
    marks = timeline.marks(hypnodensity, scoring)
    hypnograms = {"scoring": scoring, "model": hypnodensity.hypnogram}
    tops = timeline.stacked(hypnodensity.probabilities * hypnodensity.has_stage[:, None])
    tops = tops[np.arange(n) // _stride(n) * _stride(n)]
    outlines = [f"M0 100{_steps(np.rint(100 - 100 * top))}V100z" for top in tops.T]
    return {
        "n_epochs": n,
        "ticks": timeline.ticks(n, start),
        "axis_title": timeline.axis_title(start),
        "spectrogram": recording and _spectrogram(recording, hypnodensity.has_signal),
        "hypnograms": {title: _hypnogram(h) for title, h in hypnograms.items() if h is not None},
        "lit": _lit(nights, n, len(names)),
        "bands": list(zip(names, colors(names), outlines, strict=True)),
        "quality": [
            (name, _boxes(mask & ~hypnodensity.has_signal), _boxes(mask & hypnodensity.has_signal))
            for name, mask in {"all": marks["flagged"], **timeline.faults(hypnodensity)}.items()
        ],
        "marks": [(name, MARK_COLORS[name], _boxes(mask)) for name, mask in marks.items()],
    }


def night_rows(
    hypnogram: Hypnogram, nights: Sequence[Night], start: datetime | None
) -> list[dict[str, Any]]:
    """What ``templates/nights.html`` needs: each night's hypnogram, all on one time of day."""
    day, rows = round(86_400 / EPOCH_S), []
    # A night's place is counted from the division between days that is nearest to its start.
    zeros = [nights[1].first + (i - 1) * day for i in range(len(nights))]
    before = min(night.first - zero for night, zero in zip(nights, zeros, strict=True))
    width = max(night.stop - zero for night, zero in zip(nights, zeros, strict=True)) - before
    for night, zero in zip(nights, zeros, strict=True):
        left = zero + before
        off, on = night.lights_off_s, night.lights_on_s
        begin_s = night.first * EPOCH_S if off is None else off
        end_s = night.stop * EPOCH_S if on is None else on
        when = f"{timeline.clock(begin_s, start)} to {timeline.clock(end_s, start)}"
        if start and has_date(start):
            when = f"{start + timedelta(seconds=begin_s):%a %Y-%m-%d}, {when}"
        if start:
            ticks = timeline.ticks(width, start + timedelta(seconds=left * EPOCH_S))
        else:
            places = range(-left % 480, width + 1, 480)
            ticks = {
                x: timeline.clock((left + x) * EPOCH_S, None)[:-3] for x in places if x >= -left
            }
        rows.append(
            {
                "night": night,
                "when": when,
                "statistics": night.statistics(hypnogram),
                "hypnogram": _hypnogram(night.of(hypnogram)),
                "lit": _lit([night], night.stop, len(hypnogram.class_names), night.first),
                "left": left - night.first,
                "width": width,
                "ticks": {x / width: text for x, text in ticks.items()},
            }
        )
    return rows


def png_uri(png: bytes) -> str:
    """An address that holds the image itself."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _stride(n_epochs: int) -> int:
    return -(-n_epochs // _MOST_COLUMNS)


def _lit(nights: Sequence[Night], stop: int, height: int, first: int = 0) -> str:
    """Boxes over the epochs from ``first`` to ``stop`` that lie outside the given lights."""
    middles = (np.arange(first, stop) + 0.5) * EPOCH_S
    lit = np.ones(len(middles), bool)
    for begin, end, off, on in nights:
        lit &= (middles < (off or begin * EPOCH_S)) | (middles >= (on or end * EPOCH_S))
    return _boxes(lit, 0, height)


def _steps(heights: np.ndarray, first: int = 0) -> str:
    """A staircase through ``heights``, from the left edge of epoch ``first``."""
    stops = np.r_[np.flatnonzero(np.diff(heights)) + 1, len(heights)]
    pairs = zip(heights[stops - 1].tolist(), (first + stops).tolist(), strict=True)
    return "".join(f"V{height:g}H{stop}" for height, stop in pairs)


def _boxes(mask: np.ndarray, top: float = 0, height: float = 1) -> str:
    return "".join(f"M{a} {top:g}H{b}v{height:g}H{a}z" for a, b in runs(mask))


def _hypnogram(hypnogram: Hypnogram) -> dict[str, Any]:
    rows, depth = timeline.depths(hypnogram)
    scored, middle = ~np.isnan(depth), depth + 0.5
    rem = rows.index("REM") if "REM" in rows else -1
    return {
        "rows": rows,
        "line": "".join(f"M{a} {middle[a]:g}{_steps(middle[a:b], a)}" for a, b in runs(scored)),
        "rem": _boxes(depth == rem, rem + 0.3, 0.4),
        "unscored": _boxes(~scored, 0, len(rows)),
    }


def _spectrogram(recording: Recording, has_signal: np.ndarray) -> dict[str, Any]:
    freqs, decibels = spectrogram(recording.data[:, 0], recording.sfreq, len(has_signal))
    decibels[~has_signal] = np.nan
    panel: dict[str, Any] = {"channel": recording.ch_names[0], "image": None, "ticks": {}}
    if np.isnan(decibels).all():
        return panel
    low, high = color_limits(decibels)
    decibels = decibels[:: _stride(len(decibels))]
    levels = np.rint(np.clip((decibels - low) / (high - low), 0, 1) * (_CLEAR - 1))
    image = Image.fromarray(np.nan_to_num(levels, nan=_CLEAR).astype(np.uint8).T[::-1])
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in VIRIDIS])
    places = np.linspace(0, _CLEAR - 1, len(stops))
    scale = np.transpose([np.interp(np.arange(_CLEAR + 1), places, part) for part in stops.T])
    image.putpalette(scale.astype(np.uint8).tobytes())
    png = io.BytesIO()
    image.save(png, "png", transparency=_CLEAR, compress_level=1)
    top = freqs[-1] + freqs[0] / 2
    step = 5 if top > 12 else 2
    return panel | {
        "image": png_uri(png.getvalue()),
        "ticks": {hz: (top - hz) / freqs[-1] for hz in range(step, int(top) + 1, step)},
        "limits": (round(low), round(high)),
    }
