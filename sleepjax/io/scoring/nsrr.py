"""The XML of the National Sleep Research Resource: SHHS, MESA, CFS, MrOS and others."""

from datetime import timedelta
from xml.etree.ElementTree import Element

from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.clock import NO_DATE, known_start, split_time
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.events import from_events
from sleepjax.io.scoring.markup import child_number, child_text
from sleepjax.io.scoring.pages import Event


def read(root: Element, name: str, legend: Legend) -> Hypnogram:
    """Read the ``Stages`` events. Their onsets count from the recording's first sample."""
    events, start = [], None
    for element in root.iter("scoredevent"):
        concept, kind = child_text(element, "eventconcept"), child_text(element, "eventtype")
        words, _, code = (part.strip() for part in concept.partition("|"))
        is_stage = "stage" in kind.lower() or (not kind and codes.named_stage(words) is not None)
        if is_stage or codes.lights(words) is not None:
            named = codes.named_stage(words) is not None or not codes.is_number(code)
            onset = child_number(element, "start", name)
            duration = child_number(element, "duration", name, 0.0)
            events.append(Event(onset, duration, words if named else code))
        elif codes.key(words) == "recording start time":
            clock = split_time(child_text(element, "clocktime"))
            start = known_start(NO_DATE + timedelta(seconds=clock[1])) if clock else None
    legend = codes.with_declared(legend, codes.parse_codes("nsrr"), name)
    return from_events(events, name, legend, only_stages=True, start=start, timing="recording")
