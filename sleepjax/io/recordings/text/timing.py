"""The rate of a table's samples, and their gaps, from its column of times."""

import functools
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from sleepjax.core.errors import InputError, require
from sleepjax.io.recordings.source import MAX_GAP_SAMPLES, check_size
from sleepjax.io.recordings.text import facts
from sleepjax.io.recordings.text.cells import to_numbers
from sleepjax.io.recordings.text.table import Table
from sleepjax.io.scoring.clock import DAY_S, read_clock, split_time

SLOWEST_HZ = 10.0
"""Rows that come more slowly than this are a summary or a scoring, not samples of EEG."""

_GUESSED_HZ = (50.0, 20_000.0)
"""A time without a unit, unless it is in seconds, is in the one that gives a rate in this range."""

_AGREE = 0.02
_HOUR_S = 3600
_MOST_DRIFT_S = 5.0
_UNIX = datetime(1970, 1, 1)
_SPREADSHEET = datetime(1899, 12, 30)
_STATE_IT = "Put a line such as '# Sampling rate: 128 Hz' at the top of the file."


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When a table's ``n_rows`` samples were taken.

    Attributes
    ----------
    gaps : tuple of (int, int)
        The row after each gap, and the number of samples that are missing before it.
    """

    sfreq: float
    n_rows: int
    gaps: tuple[tuple[int, int], ...] = ()
    start: datetime | None = None
    notes: tuple[str, ...] = ()
    damage: tuple[str, ...] = ()

    @property
    def n_times(self) -> int:
        return self.n_rows + sum(n for _, n in self.gaps)

    def with_gaps(self, x: np.ndarray) -> np.ndarray:
        """A column's ``n_rows`` samples as ``n_times``, with NaN for those that are missing."""
        if not self.gaps:
            return x
        rows, missing = np.transpose(self.gaps)
        late = np.zeros(len(x), np.int64)
        late[rows] = missing
        out = np.full(self.n_times, np.nan, np.float32)
        out[np.arange(len(x)) + np.cumsum(late)] = x
        return out


def find_timing(table: Table, stated: float | None) -> Timing:
    """Go through the rows once. A rate in Hz that is ``stated`` must agree with their times."""
    stat = table.path.stat()
    return _find_timing(table, stated, (stat.st_size, stat.st_mtime_ns))


@functools.lru_cache(maxsize=8)  # a night's text runs to gigabytes, and is opened several times
def _find_timing(table: Table, stated: float | None, version: object) -> Timing:
    name = str(table.path)
    if table.clock is None:
        if stated is None:
            raise InputError(f"{name} has neither times nor a sampling rate. {_STATE_IT}")
        return _by_count(table, stated)
    heading, clock = table.headings[table.clock], _Clock(name)
    blocks, lines, n_rows = [], [], 0
    for at, cells in table.blocks(table.clock):
        read = functools.partial(to_numbers, name=name, decimal_comma=table.decimal_comma)
        blocks.append(clock.seconds(cells, at) if table.stamped else read(cells, at))
        lines.append(np.array(at, np.uint32))
        check_size(name, 0, 8 * (n_rows := n_rows + len(at)))
    require(n_rows > 2, f"{name} has only {n_rows} row(s) of samples. Export it again.")
    times, line = np.concatenate(blocks), np.concatenate(lines)
    del blocks, lines
    usable = np.abs(times) < 1e20
    require(usable.all(), f"{name}, line {line[np.argmin(usable)]} has no time. Fill it in.")
    first, steps = float(times[0]), np.diff(times)
    del times
    require(steps.any() or stated, f"{name}: every row has the same time. {_STATE_IT}")
    unit_s = 1.0 if table.stamped else facts.seconds_in(heading) or _unit(steps, stated, name)
    if stated and not (unit_s and steps.any()):
        return Timing(sfreq=stated, n_rows=n_rows)
    assert unit_s
    steps *= unit_s
    start = clock.start if table.stamped else _start(first * unit_s, unit_s)
    return _from_steps(steps, line[1:], stated, start, name)


def timing_of(
    times: np.ndarray,
    unit_s: float | None,
    stated: float | None,
    name: str,
    start: datetime | None = None,
) -> Timing:
    """The timing of rows in memory. Their ``times`` are in ``unit_s`` seconds, if that is known."""
    steps, remedy = np.diff(times), "Give sfreq in Hz."
    require(np.isfinite(steps).all(), f"{name} has times that are not finite. Correct them.")
    require(steps.any() or stated, f"{name}: every row has the same time. {remedy}")
    if not (unit_s or stated) and 1e-4 < np.mean(steps[:1000]) <= 1.01 / SLOWEST_HZ:
        unit_s = 1.0  # As MNE and NumPy write them, and not milliseconds at over 10 kHz.
    unit_s = unit_s or _unit(steps, stated, name, remedy)
    if stated and not (unit_s and steps.any()):
        return Timing(sfreq=stated, n_rows=len(times))
    assert unit_s
    start = start or _start(float(times[0]) * unit_s, unit_s)
    return _from_steps(steps * unit_s, np.arange(1, len(times)), stated, start, name, "row")


def _by_count(table: Table, sfreq: float) -> Timing:
    """Rows without times. In a single column, an empty line may be a sample that is missing."""
    n_rows, last = 0, 0
    for at, _ in table.blocks(0):
        n_rows, last = n_rows + len(at), at[-1]
    passed = last - len(table.preamble) - n_rows
    doubt = (
        f"{table.path} has {passed} line(s) without a number among its samples, which were passed "
        "over. If samples are missing there, write NaN, or all later ones come too early."
    )
    is_doubtful = table.least == 1 and passed > 0 and passed != n_rows - 1  # not double spacing
    return Timing(sfreq=sfreq, n_rows=n_rows, damage=(doubt,) * is_doubtful)


class _Clock:
    """Turns clock times into seconds from the first, which is ``start``."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.start: datetime | None = None
        self._first: tuple[int, str] | None = None
        self._days: dict[str, float] = {}
        self._origin: datetime | None = None

    def seconds(self, cells: list[str], at: list[int]) -> np.ndarray:
        if self._first is None:
            self._first = (at[0], cells[0].strip())
            self.start = read_clock([self._first], self.name)[0]
            try:
                self._origin = datetime.fromisoformat(self._first[1])
            except ValueError:
                self._origin = None
        if origin := self._origin:
            try:
                return np.array(
                    [(datetime.fromisoformat(c) - origin).total_seconds() for c in cells]
                )
            except (ValueError, TypeError):
                pass
        first = self._slowly(*self._first)
        return np.array([self._slowly(*row) for row in zip(at, cells, strict=True)]) - first

    def _slowly(self, line: int, cell: str) -> float:
        assert self._first is not None
        if not (parts := split_time(cell)):
            raise InputError(
                f"{self.name}, line {line}: {cell[:40]!r} is not a time. Write it as "
                "2024-01-31 22:30:00.250."
            )
        date, seconds, zone = parts
        if date not in self._days:
            first = next(iter(self._days), date)
            noons = [(line, f"{day} 12:00:00".strip()) for day in (first, date)]
            self._days[date] = read_clock(noons, self.name)[1][1]
        return self._days[date] + seconds - zone


def _unit(
    steps: np.ndarray, stated: float | None, name: str, remedy: str = _STATE_IT
) -> float | None:
    """Seconds in the unit of bare times; None if they only count the samples."""
    if not steps.any():
        return None
    step = _mean_step(np.abs(steps), np.abs(steps) > _longest_step(np.abs(steps), 0.0))
    units = (1.0, 1e-3, 1e-6, 1e-9, float(DAY_S))
    if np.mean(steps == 1) > 0.9:
        require(
            stated,
            f"{name}: its times rise by 1, and may count samples or milliseconds. {remedy}",
        )
        return None
    if stated:
        return min(units, key=lambda unit: abs(np.log(step * unit * stated)))
    low, high = _GUESSED_HZ
    return next((unit for unit in units if low <= 1 / (step * unit) < high), 1.0)


def _start(first_s: float, unit_s: float) -> datetime | None:
    """The clock time, if the first time is a spreadsheet's day or a Unix time (UTC)."""
    origin = _SPREADSHEET if unit_s == DAY_S else _UNIX
    low, high = ((datetime(year, 1, 1) - origin).total_seconds() for year in (2001, 2085))
    return origin + timedelta(seconds=first_s) if low < first_s < high else None


def _longest_step(steps: np.ndarray, jitter: float) -> float:
    """The longest step that is no gap. Times that come unevenly, in packets, get ``jitter``."""
    rising = steps[steps > 0]
    usual, long = np.quantile(rising, [0.5, 0.9]).tolist()
    is_even = len(rising) > 0.9 * len(steps) and np.mean(np.abs(steps / usual - 1) < 0.4) > 0.9
    return 1.6 * usual if is_even else max(3 * long if jitter else 30 * long, jitter)


def _mean_step(steps: np.ndarray, is_gap: np.ndarray) -> float:
    """The time from one sample to the next, over the whole span but for its gaps.

    Only whole runs of equal times count, so that times cut to the second give the true rate.
    """
    changes = np.flatnonzero(steps)
    whole = ~is_gap[changes[1:]] & ~is_gap[changes[:-1]]
    if not whole.any():
        return float(np.abs(steps).mean())
    return float(steps[changes[1:]][whole].sum() / np.diff(changes)[whole].sum())


def _from_steps(
    steps: np.ndarray,
    line: np.ndarray,
    stated: float | None,
    start: datetime | None,
    name: str,
    row: str = "line",
) -> Timing:
    """``steps`` are the seconds from each row to the next, which is on ``line``."""
    steps[np.abs(steps + DAY_S) < 6 * _HOUR_S] += DAY_S  # midnight, in times without dates
    require(
        np.count_nonzero(steps > 0) > np.count_nonzero(steps < 0),
        f"{name}: its times do not rise. Sort the rows by time, earliest first.",
    )
    longest, damage = _longest_step(steps, 1.0), []
    for i in np.flatnonzero(np.abs(np.abs(steps) - _HOUR_S) < max(longest, 0.1))[:2]:
        damage.append(
            f"{name}, {row} {line[i]}: the clock goes {'back' if steps[i] < 0 else 'forward'} by "
            "exactly an hour. That was taken for daylight saving, and the samples as continuous."
        )
        steps[i] -= np.sign(steps[i]) * _HOUR_S
    back = steps < -longest / 2
    require(
        not back.any(),
        f"{name}, {row} {line[np.argmax(back)]}: the time goes back by "
        f"{-steps[np.argmax(back)]:.3g} s. Correct it, or sort the rows by time.",
    )
    is_gap = steps > longest
    step = _mean_step(steps, is_gap)
    require(
        0 < step <= 1.01 / SLOWEST_HZ,
        f"{name} has a row every {step:.3g} s, too few for EEG. Export every sample (in Mind "
        "Monitor, set the recording interval to Constant). If the times are not in seconds, say "
        "so in their heading, as in 'time (ms)'.",
    )
    measured, n_rows = 1 / step, len(steps) + 1
    require(
        not stated or abs(measured / stated - 1) <= _AGREE,
        f"{name}: the sampling rate is given as {stated or 0:g} Hz, but the times make it "
        f"{measured:.5g} Hz. Correct the rate, or remove the column of times.",
    )
    # The round rate is the true one if it puts the last sample where the times do.
    slack = 2 * float(np.quantile(steps[steps > 0], 0.9))
    near = (rate for rate in (stated, round(measured), round(measured, 1)) if rate)
    sfreq = float(next((r for r in near if abs(n_rows / r - n_rows * step) <= slack), measured))
    check_size(name, float(steps.sum()))
    missing = np.rint(steps[is_gap] * sfreq - 1).astype(np.int64)
    require(
        missing.sum() <= min(MAX_GAP_SAMPLES, 1000 * n_rows),
        f"{name}, {row} {line[np.argmax(steps)]}: the time jumps by {steps.max():.3g} s. Correct "
        "it, or export each night as a file of its own.",
    )
    notes = [] if sfreq == stated else [f"The times of the samples give a rate of {sfreq:.6g} Hz."]
    if len(missing):
        notes.append(
            f"The recording stops {len(missing)} time(s), for {missing.sum() / sfreq:.4g} s in "
            "all. The gaps keep their place in time."
        )
    drift = float(np.abs(np.cumsum(np.where(is_gap, 0, steps - 1 / sfreq))).max())
    if drift > max(_MOST_DRIFT_S, longest):
        damage.append(
            f"{name} is not sampled evenly: at {sfreq:.6g} Hz, samples lie up to {drift:.0f} s "
            "from their times. Some may have been lost, so epochs may be misplaced by that much."
        )
    gaps = tuple(zip((np.flatnonzero(is_gap) + 1).tolist(), missing.tolist(), strict=True))
    return Timing(
        sfreq=sfreq, n_rows=n_rows, gaps=gaps, start=start, notes=tuple(notes), damage=tuple(damage)
    )
