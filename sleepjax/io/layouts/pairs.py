"""A plain folder of recordings, each with a scoring file of a like name, or with none."""

import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from sleepjax.core.errors import InputError
from sleepjax.io.layouts import names, sleep_edf
from sleepjax.io.layouts.base import Layout, NightFiles, pair
from sleepjax.io.recordings.edf import is_annotations
from sleepjax.io.recordings.read import READERS

Key = tuple[str, ...]

_EDF = (".edf", ".bdf", ".rec")
_SCORINGS = (*_EDF, ".xml", ".eannot", ".annot", ".hyp", ".txt", ".tsv", ".csv", ".xlsx", ".json")
"""In order of preference, where a night has several."""


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Names are alike if they differ only in words such as ``PSG``, ``stages`` or ``scorer2``."""
    readable = [file for file in files if file.suffix.lower() in READERS or file == source]
    recordings = {file: _key(file) for file in readable if not _is_edf_scoring(file)}
    aliases = _aliases(set(recordings.values()))
    in_folder = Counter(file.parent for file in recordings)
    alone = {file.parent: key for file, key in recordings.items() if in_folder[file.parent] == 1}
    scorings = {
        file: _scoring_key(file, aliases, alone.get(file.parent))
        for file in files
        if file.suffix.lower() in _SCORINGS and file not in recordings and not _is_sidecar(file)
    }
    people = _people(list(recordings))
    nights = []
    for file, found in pair(recordings, scorings, _fitting(recordings)).items():
        found.sort(key=functools.partial(_rank, key=recordings[file]))
        scorers = {names.scorer(f): f for f in reversed(found) if names.scorer(f)}
        sure = [scorers[name] for name in sorted(scorers)]
        if len(found) == 1 and not re.search("event|annot", found[0].stem, re.IGNORECASE):
            sure = found
        nights.append(
            NightFiles(
                name=file.stem,
                subject=people[file],
                recording=file,
                scorings=tuple(sure),
                candidates=() if sure else tuple(found),
            )
        )
    return nights


def unpaired(files: list[Path], nights: list[NightFiles]) -> list[Path]:
    """The files that are named like scorings and belong to none of ``nights``."""
    used = {file for night in nights for file in (night.recording, *night.scoring_files)}
    left = (file for file in files if file.suffix.lower() in _SCORINGS and file not in used)
    return [file for file in left if _says_scoring(file) and not _is_sidecar(file)]


def _fitting(recordings: Mapping[Path, Key]) -> Callable[[Path, Path], bool]:
    """Where ``psg1.edf`` and ``eeg1.edf`` share a key, ``psg1.txt`` fits only the first."""
    alike = defaultdict(list)
    for file, key in recordings.items():
        alike[file.parent, key].append(file)

    def fits(recording: Path, scoring: Path) -> bool:
        rivals = alike[recording.parent, recordings[recording]]
        named = [file for file in rivals if scoring.name.lower().startswith(file.stem.lower())]
        return recording in (named or rivals) and names.folders_agree(recording, scoring)

    return fits


def _key(file: Path) -> Key:
    return names.night_key(file.stem)


def _says_scoring(file: Path) -> bool:
    return not names.SCORING_WORDS.isdisjoint(names.words(file.stem).split())


def _is_edf_scoring(file: Path) -> bool:
    """By content; or by name if it is damaged, so that it is reported with its night."""
    if file.suffix.lower() not in _EDF:
        return False
    try:
        return is_annotations(file)
    except (InputError, OSError):
        return _says_scoring(file)


def _is_sidecar(file: Path) -> bool:
    """Whether it is a JSON object, which describes a recording; a scoring is a list."""
    if file.suffix.lower() != ".json" or not file.is_file() or not os.access(file, os.R_OK):
        return False
    with file.open("rb") as opened:
        return opened.read(64).strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def _shortened(key: Key) -> Iterator[Key]:
    """``key`` without last words such as "final". A number or a letter could be another night."""
    while len(key) > 1 and not key[-1].isdigit() and len(key[-1]) > 1:
        key = key[:-1]
        yield key


def _aliases(keys: set[Key]) -> dict[Key, Key]:
    """Each recording's key, by itself and by any shorter form that is its alone."""
    pairs = [(short, key) for key in keys for short in _shortened(key)]
    counts = Counter(short for short, _ in pairs)
    return {short: key for short, key in pairs if counts[short] == 1} | {key: key for key in keys}


def _scoring_key(file: Path, aliases: Mapping[Key, Key], sole: Key | None) -> Key:
    """The key of the recording that a scoring belongs to; ``sole`` is its folder's only one."""
    key = _key(file)
    if not _says_scoring(file):
        return key
    if not key:
        return sole or key
    # Only one of the two names may have further words: a_nap.edf is not a_night_stages.txt.
    own = (short for short in _shortened(key) if aliases.get(short) == short)
    return aliases.get(key) or next(own, key)


def _rank(scoring: Path, key: Key) -> tuple[bool, bool, int]:
    suffix = _SCORINGS.index(scoring.suffix.lower())
    return _key(scoring) != key, not _says_scoring(scoring), suffix


def _people(recordings: list[Path]) -> dict[Path, str]:
    """Each recording's person, spelled as a file has it if one is named for the person alone."""
    root = os.path.commonpath([file.parent for file in recordings] or [Path()])
    people = {}
    spellings: dict[str, str] = {}
    for file in recordings:
        path = file.relative_to(root).with_suffix("")
        known = sleep_edf.person(file.stem)
        person = known if known != file.stem else names.person(path.parts) or path.as_posix()
        people[file] = person
        for text in (path.as_posix(), *path.parts):
            if names.words(text) == names.words(person):
                spellings.setdefault(person, text)
    return {file: spellings.get(person, person) for file, person in people.items()}


LAYOUT = Layout(find, "night.edf, alone or with night.xml, night_hypnogram.txt or the like")
