"""Finding a wanted channel among a file's signals, or the best EEG."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sleepjax.core.errors import InputError
from sleepjax.io.recordings.labels import (
    COMMON_REFERENCES,
    MASTOIDS,
    Label,
    parse_label,
    parse_montage,
)
from sleepjax.io.recordings.source import Source

_PREFERRED = ("C4-M1", "C3-M2", "C4", "C3", "Fpz-Cz", "F4-M1", "F3-M2", "Cz", "F4", "F3", "Fz")
"""Central derivations show spindles and slow waves best; frontal ones come next."""

_ACROSS_EARS = ("L4-R4", "L5-R5", "L3-R3", "ELB-ERB")
"""Electrodes at one ear lie too close together to show much. These follow any on the scalp."""

_REGIONS = "cfatpoi"
_MOST = {"EEG": 3, "EOG": 2, "EMG": 1}
_CHIN = re.compile(r"chin|ment|kinn")
_LIMB = re.compile(r"leg|tib|bein|jamb|\barm|\b[lr]at\b|\bplm|\bfds\b")


@dataclass(frozen=True)
class Pick:
    """A channel as a sum of signals: ``terms`` holds ``(index, sign)`` pairs."""

    name: str
    terms: tuple[tuple[int, int], ...]
    note: str = ""


def find_channel(source: Source, wanted: str) -> Pick:
    """The signal that ``wanted`` names, or the difference of two that makes it."""
    labels = _labels(source)
    if pick := _find(source, labels, wanted) or _difference(source, labels, wanted):
        return pick
    raise InputError(
        f"{source.name} has no channel {wanted!r}, nor electrodes to derive it from. "
        f"Give --channel one of: {', '.join(source.labels)}."
    )


def eeg_candidates(source: Source) -> Iterator[Pick]:
    """The EEG channels, best for staging first. Raises if there is none."""
    labels = _labels(source)
    usable = [i for i, label in enumerate(labels) if label.is_signal]
    eeg = [i for i in usable if labels[i].kind == "EEG"]
    eeg.sort(key=lambda i: _REGIONS.find(labels[i].site[:1] or "?") % (len(_REGIONS) + 1))
    unknown = [i for i in usable if not labels[i].known]
    typed = [i for i in unknown if source.signals[i].typed_eeg]
    rest = eeg or typed or (unknown if len(unknown) == 1 == len(usable) else [])
    if not rest:
        raise InputError(
            f"{source.name} has no channel whose label says that it is EEG. "
            f"Give --channel one of: {', '.join(source.labels)}."
        )
    picks = [pick for name in _PREFERRED if (pick := _find(source, labels, name))]
    picks += [_single(source, i) for i in rest if not labels[i].at_ear]
    if at_ear := [_single(source, i) for i in rest if labels[i].at_ear]:
        picks += [pick for name in _ACROSS_EARS if (pick := _find(source, labels, name))] + at_ear
    picks.sort(key=lambda pick: any(source.signals[i].bad for i, _ in pick.terms))
    seen = set()
    for pick in picks:
        if pick.terms not in seen and labels[pick.terms[0][0]].kind != "EOG":
            seen.add(pick.terms)
            yield pick


def channels_by_type(source: Source, kinds: Sequence[str], slowest: float) -> list[str]:
    """Up to three EEG channels at different sites, two EOG and one chin EMG, of these ``kinds``.

    Those that the file marks as bad, or that are sampled under ``slowest`` Hz, are passed over.
    """
    labels, chosen = _labels(source), []
    for kind in kinds:
        others = (_single(source, i) for i, label in enumerate(labels) if label.kind == kind)
        picks = list(eeg_candidates(source) if kind == "EEG" else others)
        picks.sort(key=lambda pick: kind == "EMG" and not _CHIN.search(parse_label(pick.name).text))
        by_site: dict[str, str] = {}
        for pick in picks:
            label, signals = labels[pick.terms[0][0]], [source.signals[i] for i, _ in pick.terms]
            if all(s.sfreq >= slowest and not s.bad for s in signals) and not _LIMB.search(
                label.text
            ):
                by_site.setdefault(label.site or pick.name, pick.name)
        if kind == "EEG" and not by_site:
            return []
        chosen += list(by_site.values())[: _MOST.get(kind, 0)]
    return list(dict.fromkeys(chosen))


def _labels(source: Source) -> list[Label]:
    return [
        Label(label.text, is_signal=False) if "ohm" in signal.unit.lower() else label
        for label, signal in zip(parse_montage(source.labels), source.signals, strict=True)
    ]


def _find(source: Source, labels: list[Label], wanted: str) -> Pick | None:
    if wanted in source.labels:
        return _single(source, source.labels.index(wanted))
    want = parse_label(wanted)
    # Of C4-M1 and C4-M1_CL, the one that is spelled as it was asked for comes first.
    order = sorted(range(len(labels)), key=lambda i: labels[i].extra != want.extra)
    usable = {i: labels[i] for i in order if labels[i].is_signal}
    spellings = {f"{prefix}{want.text}".replace(" ", "") for prefix in ("", "eeg", "eog", "emg")}
    for i, label in usable.items():
        same_sites = want.site and (label.site, label.reference) == (want.site, want.reference)
        if same_sites or label.text.replace(" ", "") in spellings:
            return _single(source, i)
    if want.text in ("eeg", "eog", "emg"):
        return _any_of_kind(source, usable, want)
    if not want.site:
        return None
    if want.reference in COMMON_REFERENCES:
        if want.extra and re.search("[-−–:/]", wanted) and not want.reference:
            return None  # it may name a reference that is not known here
        return _any_reference(source, usable, want, wanted)
    return _derive(source, usable, want)


def _single(source: Source, index: int, note: str = "") -> Pick:
    name = source.labels[index]
    if source.labels.count(name) > 1:
        note = f"Several channels are called {name!r}; signal {index + 1} was read. {note}".strip()
    return Pick(name, ((index, 1),), note)


def _any_of_kind(source: Source, labels: dict[int, Label], want: Label) -> Pick | None:
    found = [i for i, label in labels.items() if label.kind == want.kind]
    if not found:
        return None
    found.sort(key=lambda i: not _CHIN.search(labels[i].text))
    pick = next(eeg_candidates(source)) if want.kind == "EEG" else _single(source, found[0])
    return Pick(
        pick.name, pick.terms, f"Took {pick.name!r} as the {want.kind}. {pick.note}".strip()
    )


def _any_reference(
    source: Source, labels: dict[int, Label], want: Label, wanted: str
) -> Pick | None:
    """An electrode named alone is taken against whatever reference the file has."""
    order = (*COMMON_REFERENCES, *MASTOIDS)
    found = [i for i, label in labels.items() if label.site == want.site]
    if not found:
        return None
    best = min(found, key=lambda i: (*order, labels[i].reference).index(labels[i].reference))
    plain = not want.reference and labels[best].reference in COMMON_REFERENCES
    return _single(source, best, "" if plain else f"Took {source.labels[best]!r} for {wanted!r}.")


def _derive(source: Source, labels: dict[int, Label], want: Label) -> Pick | None:
    name = "-".join(
        site.upper().replace("Z", "z").replace("FP", "Fp") for site in (want.site, want.reference)
    )
    for i, first in labels.items():
        if (first.reference, first.site) == (want.site, want.reference):
            return Pick(name, ((i, -1),), f"Inverted {source.labels[i]!r} to make {name}.")
    pairs = [
        (i, j)
        for i, first in labels.items()
        if first.site == want.site
        for j, second in labels.items()
        if (second.site, second.reference) == (want.reference, first.reference)
    ]
    pairs.sort(key=lambda pair: labels[pair[0]].extra != labels[pair[1]].extra)
    return _minus(source, name, *pairs[0]) if pairs else None


def _difference(source: Source, labels: list[Label], wanted: str) -> Pick | None:
    """``A-B`` for any two signals of these names, whatever system names the electrodes."""
    for dash in re.finditer("[-−–]", wanted):
        sides = (parse_label(side).text for side in (wanted[: dash.start()], wanted[dash.end() :]))
        first, second = (
            [i for i, label in enumerate(labels) if label.text in (side, f"eeg {side}")]
            for side in sides
        )
        if len(first) == len(second) == 1 and first != second:
            return _minus(source, wanted, *first, *second)
    return None


def _minus(source: Source, name: str, first: int, second: int) -> Pick:
    note = f"Derived {name} as {source.labels[first]!r} minus {source.labels[second]!r}."
    return Pick(name, ((first, 1), (second, -1)), note)
