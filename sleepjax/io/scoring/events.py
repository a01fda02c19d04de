"""From a file's labels, with or without times, to a hypnogram. Every reader ends here."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.stages import EPOCH_S, UNSCORED
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.limits import MAX_DURATION_S, MAX_EVENTS
from sleepjax.io.scoring.pages import SLACK_S, Event, page_length, whole


class NoStagesError(InputError):
    """The file is sound, but holds no stages that a person scored."""


def from_labels(
    labels: Sequence[tuple[int, str]], name: str, legend: Legend, **fields: Any
) -> Hypnogram:
    """Build from one ``(line, label)`` for each epoch. ``fields`` go to :class:`Hypnogram`."""
    epoch_s = fields.get("epoch_s", EPOCH_S)
    require(epoch_s > 0, f"{name} states an epoch of {epoch_s:g} s. Correct it; 30 is usual.")
    check_span(name, len(labels) * epoch_s)
    distinct = {label for _, label in labels}
    stages = codes.stages_of(distinct, legend)
    markers = {label for label in distinct - set(stages) if codes.lights(label) is not None}
    labels = [(line, label) for line, label in labels if label not in markers]
    _require_known(labels, stages, name, legend)
    require(stages, f"{name} holds no sleep stages. Give the file with the scoring.")
    values = np.array([stages.get(label, UNSCORED) for _, label in labels])
    return Hypnogram(stages=values, name=name, **fields)


def from_events(
    events: Sequence[Event],
    name: str,
    legend: Legend,
    *,
    only_stages: bool = False,
    page_s: float | None = None,
    **fields: Any,
) -> Hypnogram:
    """Lay the stages among ``events`` on a grid of pages. Pages that none covers are unscored.

    With ``only_stages``, a label that is neither a stage nor a lights marker is an error.
    Without, it is passed over, unless it stands where a stage is missing.
    ``page_s`` is the length of a page, if it is known and the times agree.
    ``fields`` go to :class:`Hypnogram`.
    """
    require(
        len(events) <= MAX_EVENTS,
        f"{name} has more than the limit of {MAX_EVENTS:,} events. Export the stages alone.",
    )
    events = sorted(events)
    labels = {event.label for event in events}
    stages = codes.stages_of(labels, legend)
    switches = {label: codes.lights(label) for label in labels - set(stages)}
    others = {label for label, switch in switches.items() if switch is None}
    bare = all(stages[label] == UNSCORED or codes.is_number(label) for label in stages)
    suspect = {
        label
        for label in others
        if only_stages or codes.claims_stage(label) or (bare and codes.is_number(label))
    }
    _require_known([(e.line, e.label) for e in events if e.label in suspect], stages, name, legend)
    if not stages:
        seen = ", ".join(repr(label[:40]) for label in sorted(labels - {""})[:5])
        raise NoStagesError(
            f"{name} holds no sleep stages{f', only events such as {seen}' if seen else ''}. "
            "Give the file with the scoring, or name its stages with --codes LABEL=W,LABEL=N1,..."
        )
    blanks = {label for label in others if codes.is_no_stage(label)}
    staged = [event for event in events if event.label in stages]
    _check_times(staged, name)
    scored = [event for event in staged if stages[event.label] != UNSCORED] or staged
    page = page_length(scored, name, page_s)
    pointlike = all(_is_point(event, page) for event in scored)
    grid = _Grid(scored[0].onset_s, page, pointlike)
    unscored = [event for event in events if event.label in blanks and grid.fits(event)]
    staged = sorted(staged + unscored)
    staged = _hold(staged, page) if pointlike else [_at_least_a_page(e, page) for e in staged]
    _check_times(staged, name)
    reach_s = max(event.onset_s + event.duration_s for event in staged) - min(staged[0].onset_s, 0)
    require(
        reach_s / page <= 4 * MAX_DURATION_S,
        f"{name}: epochs of {page:g} s are too short. Check them.",
    )
    values, covered, offset = _paint(staged, stages, grid, name)
    strays = [e for e in events if e.label in others and e.label not in blanks | set(stages)]
    _refuse_stage_like(strays, covered, grid._replace(origin=offset), name, legend)
    off, on = ([e.onset_s for e in events if switches.get(e.label) is s] for s in (False, True))
    return Hypnogram(
        stages=values,
        offset_s=offset,
        epoch_s=page,
        lights_off_s=min(off, default=None),
        lights_on_s=max(on, default=None),
        name=name,
        **fields,
    )


class _Grid(NamedTuple):
    origin: float
    page: float
    pointlike: bool
    """Whether the file's stages come without durations."""

    def fits(self, event: Event) -> bool:
        """Whether ``event`` is timed as a stage of this file would be."""
        if not abs(event.onset_s) + abs(event.duration_s) <= MAX_DURATION_S:
            return False
        return _is_point(event, self.page) == self.pointlike and whole(
            [event.onset_s - self.origin, 0 if self.pointlike else event.duration_s], self.page
        )


def _where(name: str, line: int) -> str:
    return f"{name}, line {line}" if line else name


def _require_known(
    labels: Sequence[tuple[int, str]], stages: Legend, name: str, legend: Legend
) -> None:
    known = set(stages)
    for line, label in labels:
        if label not in known and not codes.is_no_stage(label):
            raise codes.unknown_label(_where(name, line), label, legend)
        known.add(label)


def check_span(where: str, seconds: float) -> None:
    require(
        seconds <= MAX_DURATION_S,
        f"{where}: the scoring reaches {seconds:,.0f} s, beyond the limit of "
        f"{MAX_DURATION_S // 86_400} days. Times must be seconds from the recording's start; "
        "for a list with a stage every second, give --epoch-length 1.",
    )


def _check_times(events: Sequence[Event], name: str) -> None:
    for onset, duration, label, line in events:
        if duration < 0:
            raise InputError(f"{_where(name, line)}: {label!r} ends before it starts. Correct it.")
        if not abs(onset) + duration <= MAX_DURATION_S:
            check_span(_where(name, line), abs(onset) + duration)


def _is_point(event: Event, page: float) -> bool:
    return event.duration_s <= min(SLACK_S, page / 2)


def _at_least_a_page(event: Event, page: float) -> Event:
    return event._replace(duration_s=event.duration_s or page)


def _hold(events: Sequence[Event], page: float) -> list[Event]:
    """Give durations: a page each if every page has a row, else up to the next change."""
    every_page = any(
        a.label == b.label and round((b.onset_s - a.onset_s) / page) == 1
        for a, b in pairwise(events)
    )
    steps = [0.0 if every_page else b.onset_s - a.onset_s for a, b in pairwise(events)]
    steady = len(set(steps)) == 1 and any(a.label == b.label for a, b in pairwise(events))
    steps.append(steps[0] if steady and len(steps) > 2 else 0.0)
    return [e._replace(duration_s=s or page) for e, s in zip(events, steps, strict=True)]


def _paint(
    events: Sequence[Event], stages: Legend, grid: _Grid, name: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """The stage at the middle of each page, which pages any event covers, and the first onset."""
    page = grid.page
    first = min(np.floor(-grid.origin / page + 1 - 1e-6), (events[0].onset_s - grid.origin) / page)
    offset = round(grid.origin + page * round(first), 6) + 0.0
    times = np.array([(event.onset_s, event.onset_s + event.duration_s) for event in events])
    spans = np.maximum(np.ceil((times - offset) / page - 0.5), 0).astype(int)
    if not _is_point(events[-1], page) and whole([events[-1].onset_s - offset], page):
        spans[-1, 1] = max(spans[-1, 1], spans[-1, 0] + 1)
    require(spans.max(), f"{name}: its stages last less than one epoch. Give the times in seconds.")
    values = np.full(spans.max(), UNSCORED, np.int8)
    begins, ends = (np.bincount(edges, minlength=len(values) + 1) for edges in spans.T)
    reach, last, drift = 0, events[0], 0.0
    for event, (begin, end) in zip(events, spans.tolist(), strict=True):
        stage = stages.get(event.label, UNSCORED)
        if stage == UNSCORED:
            continue
        if begin < min(reach, end) and stage != stages[last.label]:
            raise InputError(
                f"{_where(name, event.line)}: {event.label!r} at {event.onset_s:g} s overlaps "
                f"{last.label!r} at {last.onset_s:g} s. A file must hold one scoring of one night, "
                "with times in seconds."
            )
        values[max(begin, reach) : end] = stage
        drift = max(drift, abs(event.onset_s - offset - begin * page))
        if end > reach:
            reach, last = end, event
    if drift > page / 10:
        warn(
            f"{name}: stages start up to {drift:.0f} s off a grid of {page:g}-s epochs. "
            "Each epoch was given the stage at its middle. Check that the times are in seconds."
        )
    return values, np.cumsum(begins - ends)[:-1] > 0, offset


def _refuse_stage_like(
    strays: Sequence[Event], covered: np.ndarray, grid: _Grid, name: str, legend: Legend
) -> None:
    """Refuse a label that mostly fills the gaps between stages: it is a stage unknown to us."""

    def page_of(event: Event) -> int:
        return round((event.onset_s - grid.origin) / grid.page)

    def is_gap(event: Event) -> bool:
        return not (0 <= page_of(event) < len(covered) and covered[page_of(event)])

    by_label = defaultdict(list)
    for event in strays:
        by_label[event.label].append(event)
    first = int(covered.argmax())
    for label, events in by_label.items():
        n_events, events = len(events), [e for e in events if grid.fits(e) and is_gap(e)]
        if len(events) <= 0.8 * n_events:
            continue
        pages = list(map(page_of, events))
        ends = [p + round(e.duration_s / grid.page) for p, e in zip(pages, events, strict=True)]
        adjoins = not grid.pointlike and (first in ends or len(covered) in pages)
        if len(events) > 1 or first < pages[0] < len(covered) or adjoins:
            raise codes.unknown_label(_where(name, events[0].line), label, legend)
