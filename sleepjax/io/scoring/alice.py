"""Philips Alice's ``.rml``: each change of stage, by a person and by the machine."""

from xml.etree.ElementTree import Element

from sleepjax.core.errors import InputError, choose, warn
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring.events import NoStagesError, from_events
from sleepjax.io.scoring.markup import child_number, child_start
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import Event
from sleepjax.io.text import fold, parse_number


def read(root: Element, name: str, options: Options) -> Hypnogram:
    """Read ``UserStaging``, or ``MachineStaging`` if ``options.column`` names it."""
    scorers = {tag: tag for tag in ("userstaging", "machinestaging")}
    scorer = choose(f"staging of {name}", fold(options.column or "userstaging"), scorers)
    # The AASM's stages come before those by other rules, and breathing's staging is no sleep.
    rules = [e for e in root.iterfind(f".//{scorer}/*") if e.tag.startswith("neuro")]
    rules.sort(key=lambda element: "aasm" not in element.tag)
    found = (sorted(_change(e, name) for e in element.iter("stage")) for element in rules)
    changes = next((c for c in found if {fold(label) for _, label in c} - {"notscored"}), [])
    if not changes:
        raise NoStagesError(
            f"{name} has no human scoring under <UserStaging>. Give the file that a person "
            "scored, or read a model's with `sleepjax hypnogram --column MachineStaging`."
        )
    sessions = root.findall("acquisition/sessions/session")
    if len(sessions) > 1:
        warn(f"{name} has {len(sessions)} sessions, which were taken to follow without a pause.")
    end = sum(child_number(session, "duration", name, 0.0) for session in sessions)
    if end < changes[-1][0]:
        warn(f"{name} gives no <Duration> that covers its last stage, which was given one epoch.")
    ends = [*(onset for onset, _ in changes[1:]), end if end >= changes[-1][0] else None]
    events = [
        Event(onset, 0.0 if stop is None else stop - onset, label)
        for (onset, label), stop in zip(changes, ends, strict=True)
        if onset != end
    ]
    start = child_start(root, "acquisition/sessions/session/recordingstart", name)
    return from_events(
        events, name, options.legend, only_stages=True, page_s=options.epoch_s, start=start
    )


def _change(stage: Element, name: str) -> tuple[float, str]:
    onset, label = parse_number(stage.get("start", "")), stage.get("type")
    if onset is None or not label:
        raise InputError(f"{name}: a <Stage> lacks its Type, or its Start in seconds. Correct it.")
    return onset, label
