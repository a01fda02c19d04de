"""What a channel's label says: its kind, its electrode and its reference."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal["EEG", "EOG", "EMG", "other"]

MASTOIDS = ("m1", "m2", "m1m2")
"""Left, right and linked. The ear lobes A1 and A2 count as the mastoids."""

COMMON_REFERENCES = ("", "ref", "le", "cle", "ler", "re", "avg", "av", "ar", "car", "gnd", "g2")
"""Suffixes that name the recorder's common reference, not an electrode."""

_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o|i)(?:z|10|[1-9])"
_SITE = rf"{_SCALP}|[ma][12]|e[12]|[lr]oc"
_DERIVATION = re.compile(
    rf"({_SITE}) ?([ma]1 ?[ma]?2|{_SITE}|{'|'.join(COMMON_REFERENCES)})"
    r"(?: (?:\d|eeg ?\d|bp|raw|filt\w*))?"
)
_SYNONYMS = {"loc": "e1", "roc": "e2", "t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(r"^(?:(?:eeg|eog|psg|pol|hb|ch)(?: ?\d+ | ?))+|(?: eeg| eog)$")
_NOT_A_SIGNAL = re.compile(
    r"imp(?:\b|e|\W)|ohm|mark|event|trig|status|annot|\bsti\b|qual|\b(?:off|offset|sqi)\b"
    r"|widerstand|batt|\d [zq]$"
)
_EMG = re.compile(r"emg|chin|ment[ao]|kinn|\bleg|\b[lr] ?leg|tibial")
_EOG = re.compile(r"eog|\b[lr]oc\b|\beye")
_BODY = re.compile(
    r"e[ck]g|resp|flow|thor|abd|chest|s[ap]o2|pleth|pulse|heart|\bh ?r\b|temp|snor|pos|light"
    r"|\bacc|axis|gyro|volt|press|sound|audio|therm|\bsat|\b(?:delta|theta|alpha|beta)\b"
)
_SIDES = {"l": "e1", "left": "e1", "r": "e2", "right": "e2", "leog": "e1", "reog": "e2"}


@dataclass(frozen=True)
class Label:
    """A label in canonical form.

    Attributes
    ----------
    text : str
        Lower case, without accents or punctuation.
    site, reference : str
        Electrodes, or empty if the label names none.
    known : bool
        False if the label does not tell what was measured.
    is_signal : bool
        False for impedances, markers and the like.
    """

    text: str
    kind: Kind = "other"
    site: str = ""
    reference: str = ""
    known: bool = True
    is_signal: bool = True


def channel_kind(label: str) -> Kind:
    """Tell ``"EEG"``, ``"EOG"``, ``"EMG"`` or ``"other"`` from a channel's label.

    Examples
    --------
    >>> [channel_kind(label) for label in ("C4:A1", "LOC-A2", "Chin 1", "C3-M2 (Imp)")]
    ['EEG', 'EOG', 'EMG', 'other']
    """
    return parse_label(label).kind


@functools.lru_cache(maxsize=4096)
def parse_label(label: str) -> Label:
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    text = " ".join(re.findall(r"[^\W_]+", plain.casefold()))
    if _NOT_A_SIGNAL.search(text):
        return Label(text, is_signal=False)
    if _EMG.search(text):
        return Label(text, "EMG")
    bare = _PREFIX.sub("", text)
    if match := _DERIVATION.fullmatch(bare):
        site, reference = map(_electrode, match.groups())
        if site in MASTOIDS and re.fullmatch(_SCALP, reference):
            return Label(text, "EEG", site, reference)
        eye = site in ("e1", "e2") or _EOG.search(text)
        return Label(
            text, "EOG" if eye else "other" if site in MASTOIDS else "EEG", site, reference
        )
    if _EOG.search(text):
        return Label(text, "EOG", _SIDES.get(bare.split(" ")[0], ""))
    if _BODY.search(text):
        return Label(text)
    if "eeg" in text or re.match(rf"(?:{_SCALP})\b", bare):
        return Label(text, "EEG")
    return Label(text, known=False)


def parse_montage(labels: Sequence[str]) -> list[Label]:
    """Parse a file's labels, with the electrodes that SHHS and MESA leave out of theirs."""
    parsed = [parse_label(label) for label in labels]
    keys = [label.text.replace(" ", "") for label in parsed]
    implied: dict[str, str] = {}
    if "eeg" in keys and ("eegsec" in keys or {"eeg2", "eogl"} <= set(keys)):
        implied = {"eeg": "C4-M1", "eegsec": "C3-M2", "eeg2": "C3-M2"}
    elif "eeg3off" in keys:
        implied = {"eeg1": "Fz-Cz", "eeg2": "Cz-Oz", "eeg3": "C4-M1"}
    for i, key in enumerate(keys):
        if key in implied:
            meant = parse_label(implied[key])
            parsed[i] = Label(parsed[i].text, "EEG", meant.site, meant.reference)
    return parsed


def _electrode(name: str) -> str:
    if re.fullmatch(r"[ma]1 ?[ma]?2", name):
        return "m1m2"
    return f"m{name[1]}" if name in ("a1", "a2") else _SYNONYMS.get(name, name)
