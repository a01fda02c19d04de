"""Wonambi's XML: for each rater, a list of epochs."""

from xml.etree.ElementTree import Element

from sleepjax.core.errors import choose, require
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.events import from_events
from sleepjax.io.scoring.markup import child_number, child_start, child_text
from sleepjax.io.scoring.options import Options
from sleepjax.io.scoring.pages import Event
from sleepjax.io.text import fold


def read(root: Element, name: str, options: Options) -> Hypnogram:
    """Read the one rater who scored, or the one that ``options.column`` names."""
    raters = [
        (rater.get("name", ""), [_event(epoch, name) for epoch in rater.iterfind("stages/epoch")])
        for rater in root.iter("rater")
    ]
    if options.column is not None:
        named = {fold(rater): events for rater, events in raters}
        events = choose(f"rater of {name}", fold(options.column), named)
    else:
        raters = [r for r in raters if not all(codes.is_no_stage(e.label) for e in r[1])]
        require(
            all(events == raters[0][1] for _, events in raters),
            f"{name} has stages by several raters ({', '.join(r[:40] for r, _ in raters[:9])}). "
            "Keep one, or choose with `sleepjax hypnogram --column` or read_scoring(column=...).",
        )
        events = raters[0][1] if raters else []
    start = child_start(root, "dataset/start_time", name)
    return from_events(events, name, options.legend, only_stages=True, start=start)


def _event(epoch: Element, name: str) -> Event:
    onset, end = (child_number(epoch, tag, name) for tag in ("epoch_start", "epoch_end"))
    return Event(onset, end - onset, child_text(epoch, "stage"))
