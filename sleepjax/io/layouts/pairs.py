"""A plain folder of recordings, each with a scoring file of a like name, or with none."""

import functools
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from sleepjax.core.errors import InputError
from sleepjax.io.layouts import names, sleep_edf
from sleepjax.io.layouts.base import Layout, NightFiles, canonical, pair
from sleepjax.io.layouts.split import in_sequence
from sleepjax.io.recordings.edf import is_annotations
from sleepjax.io.recordings.read import READERS
from sleepjax.io.recordings.text.samples import holds_samples

Key = tuple[str, ...]

_EDF = (".edf", ".bdf", ".rec")
_MOST_PARTS = 300
_ONLY_SCORINGS = (".rml", ".eannot", ".annot", ".hyp", ".hypno", ".vis")
_SCORINGS = (*_EDF, ".xml", *_ONLY_SCORINGS, ".txt", ".tsv", ".csv", ".xlsx", ".json")
"""In order of preference, where a night has several."""


def find(source: Path, files: list[Path]) -> list[NightFiles]:
    """Names are alike if they differ only in words such as ``PSG``, ``stages`` or ``scorer2``."""
    readable = [file for file in files if file.suffix.lower() in READERS or file == source]
    recordings = {file: _key(file) for file in readable if not _is_edf_scoring(file)}
    recordings |= {file: _key(file) for file in _samples_in_text(files, recordings)}
    aliases = _aliases(set(recordings.values()))
    in_folder = Counter(file.parent for file in recordings)
    alone = {file.parent: key for file, key in recordings.items() if in_folder[file.parent] == 1}
    scorings = {
        file: _scoring_key(file, aliases, alone.get(file.parent))
        for file in files
        if file.suffix.lower() in _SCORINGS and file not in recordings and not _is_sidecar(file)
    }
    paired = pair(recordings, scorings, _fitting(recordings))
    split = _split_nights(paired, recordings, scorings) if source.is_dir() else {}
    people = _people(
        {file: _stem_of_all(split[file][0]) if file in split else file.stem for file in recordings}
    )
    nights = []
    for file, own in paired.items():
        found = split[file][1] if file in split else own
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
    used = {
        file for night in nights for file in (night.recording, *night.parts, *night.scoring_files)
    }
    left = (file for file in files if file.suffix.lower() in _SCORINGS and file not in used)
    named = (file for file in left if _says_scoring(file) or file.suffix.lower() in _ONLY_SCORINGS)
    return [file for file in named if not _is_sidecar(file)]


def _samples_in_text(files: list[Path], recordings: Mapping[Path, Key]) -> list[Path]:
    """The text files that are recordings, and not the scoring or the copy of one beside them."""
    taken = {(file.parent, key) for file, key in recordings.items()}
    return [
        file
        for file in files
        if (file.parent, _key(file)) not in taken
        and not _says_scoring(file)
        and holds_samples(file)
    ]


def _split_nights(
    paired: Mapping[Path, list[Path]], recordings: Mapping[Path, Key], scorings: Mapping[Path, Key]
) -> dict[Path, tuple[list[Path], list[Path]]]:
    """The parts and the scorings of each file in a night such as ``a_1.edf a_2.edf a.txt``.

    Their names begin with the scoring's, and each goes on from the one before.
    """
    usable = {file: key for file, key in scorings.items() if key or _says_scoring(file)}
    keys, stems = set(usable.values()), {}
    for file, key in recordings.items():
        lengths = [len(key)] if paired[file] else range(len(key) - 1, -1, -1)
        if starts := [key[:n] for n in lengths if key[:n] in keys]:
            stems[file] = starts[0]
    sharing = defaultdict(list)
    for file, found in pair(stems, usable, names.folders_agree).items():
        sharing[tuple(found)].append(file)
    return {
        file: (parts, list(found))
        for found, parts in sharing.items()
        if found and 1 < len(parts) <= _MOST_PARTS and not all(map(paired.get, parts))
        if len(in_sequence(parts)) == 1
        for file in parts
    }


def _stem_of_all(parts: list[Path]) -> str:
    """The words with which the names of all these files begin."""
    columns = zip(*(names.words(file.stem).split() for file in parts), strict=False)
    common = [words[0] for words in itertools.takewhile(lambda w: len(set(w)) == 1, columns)]
    return re.sub(names.PART, "", " ".join([*common, "0"])).removesuffix("0").strip()


def _fitting(recordings: Mapping[Path, Key]) -> Callable[[Path, Path], bool]:
    """Where ``psg1.edf`` and ``eeg1.edf`` share a key, ``psg1.txt`` fits only the first."""
    alike = defaultdict(list)
    for file, key in recordings.items():
        alike[file.parent, key].append(file)

    def fits(recording: Path, scoring: Path) -> bool:
        rivals = alike[recording.parent, recordings[recording]]
        named = [
            file for file in rivals if canonical(scoring.name).startswith(canonical(file.stem))
        ]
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
    """Whether it only describes another file: Visbrain's legend, or a JSON object (not a list)."""
    if file.name.lower().endswith("_description.txt"):
        return True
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


def _people(recordings: Mapping[Path, str]) -> dict[Path, str]:
    """Each recording's person, from its folders and the stem that is given for it.

    It is spelled as a file has it, if one is named for the person alone.
    """
    root = os.path.commonpath([file.parent for file in recordings] or [Path()])
    people = {}
    spellings: dict[str, str] = {}
    for file, stem in recordings.items():
        path = file.relative_to(root).with_name(stem or "psg")
        known = sleep_edf.person(file.stem)
        person = known if known != file.stem else names.person(path.parts) or path.as_posix()
        people[file] = person
        for text in (path.as_posix(), *path.parts):
            if names.words(text) == names.words(person):
                spellings.setdefault(person, text)
    return {file: spellings.get(person, person) for file, person in people.items()}


LAYOUT = Layout(find, "night.edf, alone or with night.xml, night_hypnogram.txt or the like")
