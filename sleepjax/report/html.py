"""The reports of a night and of a training run: one HTML page each, which needs no other file."""

import dataclasses
import functools
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import jinja2
import numpy as np

from sleepjax.core import EPOCH_S, STAGE_NAMES, Flag, Hypnodensity, Hypnogram
from sleepjax.core.filtering import runs
from sleepjax.core.hypnodensity import DOUBT
from sleepjax.core.stages import merged_names
from sleepjax.evaluation.agreement import agreement
from sleepjax.evaluation.lights import Lights
from sleepjax.evaluation.nights import Night, sleep_left_out_min, split_nights, total_statistics
from sleepjax.evaluation.review import worth_review
from sleepjax.evaluation.signal_quality import missing_time, summarize_quality
from sleepjax.evaluation.sleep_statistics import HEADLINES, applicable
from sleepjax.io.exports.common import ScoringLike
from sleepjax.io.scoring.clock import has_date, known_start
from sleepjax.report import palette, timeline, viewer
from sleepjax.report.picture import night_picture, night_rows, png_uri
from sleepjax.report.traces import pack_traces

_MOST_BYTES = 9_900_000
"""A night's page stays under 10 MB. The rest is room for describing the signal."""

_MOST_ROWS = 1000
_TRACES_PLACE = "<!-- signal -->"


def night_report(
    hypnodensity: Hypnodensity,
    *,
    name: str,
    recording: Any = None,
    scoring: ScoringLike = None,
    details: Mapping[str, object] | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    lights: Lights = (None, None),
    signal: bool = True,
) -> str:
    """The report of one night. Write it to a file as UTF-8.

    Parameters
    ----------
    hypnodensity : Hypnodensity or StagedNight
        A model's output for the night.
    name : str
        The page's title.
    recording : any recording, optional
        Anything that :func:`~sleepjax.read_recording` takes; give an array as ``(array, rate)``.
        Adds the spectrogram of its first channel, and the signal of each epoch.
    scoring : any scoring, optional
        Anything that :func:`~sleepjax.read_scoring` takes. One that has times is aligned by them,
        and finer stages are merged. Adds the scorer's hypnogram, statistics and agreement. Rejected
        epochs have no stage to compare, and the page says how many there are.
    details : mapping, optional
        How the night was staged, by label: the model, channel, unit and adaptation.
    notes, warnings : sequence of str
        Sentences for the reader. Warnings go at the top.
    lights : (off, on), optional
        Each is seconds from the start, a clock time such as ``"22:45"``, or None. The statistics
        count only the time between them. A recording of over 24 h is summed night by night.
    signal : bool
        Whether the page holds the signal. With it, the page still stays under 10 MB.

    Returns
    -------
    str
        An HTML page that needs no other file.
    """
    recording, scoring = timeline.companions(hypnodensity, recording, scoring)
    start = timeline.start_time(hypnodensity, recording, scoring)
    stages = dataclasses.replace(hypnodensity.hypnogram, start=start)
    nights, start = split_nights(stages, lights), known_start(start)
    shown = dict(_flatten(details or {}))
    adaptation = shown.pop("Adaptation") if shown.get("Adaptation", "none") != "none" else None
    context: dict[str, Any] = {
        "picture": night_picture(hypnodensity, recording, scoring, start, nights),
        "statistics": _statistics(stages, scoring, nights),
        "agreement": None,
    }
    if scoring is not None:
        context["agreement"] = agreement(scoring, hypnodensity)
        context["n_left_out"] = context["agreement"].get("n_left_out", 0)
    page = render(
        "night.html",
        name=name,
        start=start,
        is_dated=start and has_date(start),
        lights=_lights(stages, nights, start),
        nights=night_rows(stages, nights, start) if nights[1:] else None,
        viewer=viewer.viewer_data(hypnodensity, name, recording, scoring, nights, start),
        script=viewer.script(),
        has_traces=signal and recording is not None,
        traces_place=_TRACES_PLACE,
        most_rows=_MOST_ROWS,
        duration=timeline.clock(len(hypnodensity) * EPOCH_S, None),
        class_names=hypnodensity.class_names,
        scoring=scoring,
        is_merged=hypnodensity.class_names in map(merged_names, (4, 3, 2)),
        headlines=HEADLINES,
        definitions=applicable(hypnodensity.class_names),
        flagged=_flagged(hypnodensity, start),
        quality=summarize_quality(hypnodensity.flags),
        missing=missing_time(hypnodensity),
        n_presumed=np.count_nonzero(hypnodensity.presumed_wake),
        n_flagged=np.count_nonzero(hypnodensity.flags),
        doubtful=_doubtful(hypnodensity, scoring, start),
        n_doubtful=np.count_nonzero(hypnodensity.doubtful),
        doubt=DOUBT,
        disputed=_disputed(hypnodensity, start),
        details=shown,
        adaptation=adaptation,
        notes=notes,
        warnings=warnings,
        **context,
    )
    if not signal or recording is None:
        return page
    room = _MOST_BYTES - len(page.encode())
    traces = pack_traces(recording, viewer.most_wanted(hypnodensity), room)
    codes = traces.pop("codes")
    return page.replace(_TRACES_PLACE, render("traces.html", signal=traces, codes=codes))


def run_report(
    config: Mapping[str, Any],
    metrics: Mapping[str, Any],
    logs: Mapping[str, Sequence[Mapping[str, Any]]],
) -> str:
    """The report of a training run. Write it to a file as UTF-8.

    Parameters
    ----------
    config : mapping
        What the run's ``config.json`` holds.
    metrics : mapping
        What ``evaluation.agreement`` returns, with any of ``class_names``, ``scored_on`` (such as
        "test people"), ``complete``, ``simulated``, ``ece``, ``brier``, ``folds`` and ``cohorts``
        (the scores of each). Without scores, only the curves and the settings are shown.
    logs : mapping
        Each fold's records, as :func:`~sleepjax.report.plot_curves` takes them.

    Returns
    -------
    str
        An HTML page that needs no other file.
    """
    from sleepjax.report import curves

    image = None
    if curves.phases(logs):
        png = io.BytesIO()
        curves.plot_curves(logs).savefig(png, format="png", dpi=150, metadata={"Software": None})
        image = png_uri(png.getvalue())
    return render(
        "run.html",
        metrics=metrics,
        class_names=metrics.get("class_names") or list(metrics.get("per_stage_f1", STAGE_NAMES)),
        curves=image,
        speeds=curves.speeds(logs),
        chosen={key: _name(config[key]) for key in ("method", "network") if key in config},
        settings=dict(_flatten(config)),
    )


def _statistics(
    stages: Hypnogram, scoring: Hypnogram | None, nights: Sequence[Night]
) -> dict[str, dict[str, Any]]:
    """The columns of the table of statistics, by their headings."""
    spans = {"Automatic": nights}
    if nights[1:]:
        spans = {f"Night {i}": [night] for i, night in enumerate(nights, 1)}
        spans["All nights"] = nights
    columns = {}
    for title, own in spans.items():
        columns[title] = total_statistics(stages, own)
        if scoring is not None:
            columns[f"{title}, scorer" if nights[1:] else "Scorer"] = total_statistics(scoring, own)
    return columns


def _lights(stages: Hypnogram, nights: Sequence[Night], start: datetime | None) -> str:
    """What the statistics take for the time in bed, in a sentence or two."""
    ends = {"off": nights[0].lights_off_s, "on": nights[-1].lights_on_s}
    given = [f"{end} at {timeline.clock(at, start)}" for end, at in ends.items() if at is not None]
    if not given:
        whole = "each whole day" if nights[1:] else "the whole recording"
        return (
            f"Lights off and on were not given, so time in bed is {whole}. Sleep latency, "
            "efficiency and wake after sleep onset depend on that."
        )
    told = "each night's lights off and on" if nights[1:] else f"lights {' and '.join(given)}"
    left_out = sleep_left_out_min(stages, nights)
    rest = f" Sleep outside that time is not counted: {left_out:g} min." if left_out else ""
    return f"The statistics go by {told}.{rest}"


def _flagged(hypnodensity: Hypnodensity, start: datetime | None) -> list[dict[str, Any]]:
    """Each stretch of epochs with one and the same fault, in order of time."""
    flags = hypnodensity.flags
    stretches = [(a, b) for bits in set(flags.tolist()) - {0} for a, b in runs(flags == bits)]
    return [
        {
            "first": a + 1,
            "last": b,
            "from": timeline.clock(a * EPOCH_S, start),
            "to": timeline.clock(b * EPOCH_S, start),
            "fault": ", ".join(n.lower() for n, bit in Flag.__members__.items() if flags[a] & bit),
        }
        for a, b in sorted(stretches)
    ]


def _doubtful(
    hypnodensity: Hypnodensity, scoring: Hypnogram | None, start: datetime | None
) -> list[dict[str, Any]]:
    """Each doubtful epoch with its two likeliest stages, least confident first."""
    probabilities, names = hypnodensity.probabilities, hypnodensity.class_names
    labels = None if scoring is None else scoring.labels
    ranks = np.argsort(-probabilities, -1, kind="stable")
    return [
        {
            "epoch": i + 1,
            "time": timeline.clock(i * EPOCH_S, start),
            "choices": [(names[k], probabilities[i, k]) for k in ranks[i, :2]],
            "scored": labels and labels[i],
        }
        for i in worth_review(hypnodensity, int(hypnodensity.doubtful.sum()))
    ]


def _disputed(hypnodensity: Hypnodensity, start: datetime | None) -> list[dict[str, Any]] | None:
    """Each epoch on which an ensemble's models disagree, in order of time; None for one model."""
    if hypnodensity.disagreement is None:
        return None
    labels, shares = hypnodensity.hypnogram.labels, hypnodensity.disagreement
    return [
        {
            "epoch": i + 1,
            "time": timeline.clock(i * EPOCH_S, start),
            "stage": labels[i],
            "share": shares[i],
        }
        for i in np.flatnonzero(hypnodensity.disputed)
    ]


def _name(choice: Any) -> Any:
    return choice.get("name") if isinstance(choice, Mapping) else choice


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            text = ", ".join(map(str, value)) if isinstance(value, list | tuple | dict) else value
            yield f"{prefix}{key}", ("" if text is None else str(text)) or "none"


def _number(value: float | None, style: str = ".3f") -> str:
    return "–" if value is None or not math.isfinite(value) else format(value, style)


def _spread(values: Sequence[float]) -> str:
    return f"{np.mean(values):.3f} ± {np.std(values, ddof=1):.3f}"


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sleepjax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=_number, spread=_spread)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals["palette"] = palette
    return environment


def render(template: str, **context: Any) -> str:
    page = _templates().get_template(template).render(context)
    # A file name that is not valid Unicode must not keep the page from being written.
    return page.encode(errors="replace").decode()
