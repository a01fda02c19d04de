"""BIDS data sets."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path

from sleepjax.io.layouts.base import Layout, NightFiles, keyed, pair
from sleepjax.io.text import read_table, read_text

_PERSON_COLUMNS = ("pid", "person", "person_id")
_LEVELS_ABOVE = 4
"""eeg, ses-*, sub-* and the data set's root."""


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Stages are in a recording's own events, or in events that have no recording of their own."""
    recordings = keyed(files, r"(sub-.+)_(?:i?eeg|psg)\.(?:edf|bdf|vhdr|set)")
    events = keyed(files, r"(sub-.+)_events\.tsv")
    own = pair(recordings, events)
    taken = {file for found in own.values() for file in found}
    apart = pair(
        {file: _session(key) for file, key in recordings.items()},
        {file: _session(key) for file, key in events.items() if file not in taken},
    )
    people = functools.cache(_people)
    nights = []
    for file in recordings:
        participant = file.name.partition("_")[0]
        listed = (people(folder) for folder in file.parents[:_LEVELS_ABOVE])
        nights.append(
            NightFiles(
                name=file.stem.rpartition("_")[0],
                subject=next(filter(None, listed), {}).get(participant.lower(), participant),
                recording=file,
                candidates=(*own[file], *apart[file]),
            )
        )
    return nights


def _session(entities: str) -> str:
    """The entities that say when a recording was made, without those that say how."""
    return re.sub(r"_(?:ACQ|DESC|REC)-[^_]*", "", entities)


def _people(folder: Path) -> Mapping[str, str]:
    """The person behind each ``sub-*``, where the data set makes a participant of every night."""
    table = folder / "participants.tsv"
    if not table.is_file() or not re.search(r"(?i)\b(pid|person)", read_text(table)):
        return {}
    people = {}
    for row in read_table(table, ("participant_id",)):
        person = next((row[column] for column in _PERSON_COLUMNS if column in row), "")
        if person.lower() not in ("", "n/a"):
            label = row["participant_id"].lower().removeprefix("sub-")
            people[f"sub-{label}"] = f"pid-{person}"
    return people


LAYOUT = Layout(find, "sub-*_eeg.edf, .bdf, .vhdr or .set with sub-*_events.tsv")
