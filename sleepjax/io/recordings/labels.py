"""What a channel's label says: its kind, its electrode and its reference."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["EEG", "EOG", "EMG", "other"]

MASTOIDS = ("m1", "m2", "m1m2")
"""Left, right and linked. The ear lobes A1 and A2 count as the mastoids."""

COMMON_REFERENCES = ("", "ref", "le", "cle", "ler", "re", "avg", "av", "ar", "car", "gnd", "g2")
"""Suffixes that name the recorder's common reference, not an electrode."""

_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o|i)(?:z|10|[1-9])"
_EAR = r"[lr](?:10|0?[1-9])[ab]?|e[lr][abceikt]"
"""cEEGrid's electrodes around the ear, and those of an earpiece."""
_SITE = rf"{_SCALP}|[ma][12]|e[12]|[lr]oc|{_EAR}"
_LINKED = r"[ma]1 ?[ma]?2"
_BIPOLAR = re.compile(rf"\b({_SITE}) ?({_LINKED}\b|{_SITE})(?:\b|(?<=\d)(?=[a-z]))")
_UNIPOLAR = re.compile(rf"({_SITE}) ?({'|'.join(COMMON_REFERENCES)})\b")
_NAMED_REFERENCE = re.compile(r"(?<=[\dz]) ?[-:/] ?([a-z][^\W_]*)")
_SYNONYMS = {"loc": "e1", "roc": "e2", "t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(
    r"^(?:(?:eeg|eog|exg|psg|pol|hb|raw|channel|chan|ch)(?: ?\d+ | ?)|\d+ )+|(?: eeg| eog)$"
)
_UNIT = re.compile(r"(?: (?:in )?|(?<=\d))(?:[uμnm]|micro|milli)?v(?:olts?)?$")
_NOT_A_SIGNAL = re.compile(
    r"imp(?:\b|e|\W|\w ?dan)|ohm|mark|event|trig|status|annot|\bsti\b|qual|widerstand|batt"
    r"|\d [zqω]$|\b(?:off|offset|sqi|[ce]q|hsi|kω)\b"
)
_COMPUTED = re.compile(
    r"\b(?:delta|theta|alpha|sigma|beta|gamma|pow|power|psd|fft|rms|swa|env|envelope|mask)\b"
)
_EMG = re.compile(r"emg|chin|ment[ao]|kinn|\bleg|\b[lr] ?leg|tibial")
_EOG = re.compile(r"eog|\b[lr]oc\b|\beye")
_BODY = re.compile(
    r"e[ck]g|resp|flow|thor|abd|chest|s[ap]o2|pleth|pulse|heart|\bh ?r\b|temp|snor|pos|light"
    r"|\bacc|axis|gyro|volt|press|sound|audio|therm|\bsat"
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
    extra : str
        The words around the electrodes, such as ``cl`` in ``C4-M1_CL``. They change neither.
    known : bool
        False if the label does not tell what was measured.
    is_signal : bool
        False for impedances, markers and the like.
    """

    text: str
    kind: Kind = "other"
    site: str = ""
    reference: str = ""
    extra: str = ""
    known: bool = True
    is_signal: bool = True

    @property
    def at_ear(self) -> bool:
        return bool(re.fullmatch(_EAR, self.site))


def channel_kind(label: str) -> Kind:
    """Tell ``"EEG"``, ``"EOG"``, ``"EMG"`` or ``"other"`` from a channel's label.

    Parameters
    ----------
    label : str
        As a file spells it, with any prefix, reference or unit.

    Returns
    -------
    str
        One of those four.

    Examples
    --------
    >>> from sleepjax.io.recordings import channel_kind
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
    if _COMPUTED.search(text):
        return Label(text)
    bare = _PREFIX.sub("", _UNIT.sub("", text))
    if found := _electrodes(bare, plain.casefold()):
        site, reference, extra = found
        if site in MASTOIDS and re.fullmatch(_SCALP, reference):
            return Label(text, "EEG", site, reference, extra)
        eye = site in ("e1", "e2") or _EOG.search(text)
        kind: Kind = "EOG" if eye else "other" if site in MASTOIDS else "EEG"
        return Label(text, kind, site, reference, extra)
    if _EOG.search(text):
        return Label(text, "EOG", _SIDES.get(bare.split(" ")[0], ""))
    if _BODY.search(text):
        return Label(text)
    if "eeg" in text:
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
    if sum(label.at_ear for label in parsed) < 3:  # L1 and R1 alone may as well be the legs
        return [
            replace(label, kind="other", known=False)
            if label.at_ear and not label.reference and "eeg" not in label.text
            else label
            for label in parsed
        ]
    return parsed


def _electrodes(bare: str, spelled: str) -> tuple[str, str, str] | None:
    """The site, its reference and the other words, from a label without its prefix and unit."""
    match = _BIPOLAR.search(bare) or _UNIPOLAR.match(bare)
    if not match:
        return None
    site, reference = map(_electrode, match.groups())
    before, after = bare[: match.start()].strip(), bare[match.end() :].strip()
    # Two electrodes are proof enough, whatever follows them. One is not: "O2 Sat".
    if _BODY.search(before if match.re is _BIPOLAR else after):
        return None
    if match.re is _UNIPOLAR and (later := re.search(rf"\b(?:{_SITE})\b", after)):
        return site, _electrode(later[0]), after  # C4_CL-M1_CL
    word, _, rest = after.partition(" ")
    if not reference and word in _NAMED_REFERENCE.findall(spelled):
        return site, word, rest  # C4-Nose
    return site, reference, f"{before} {after}".strip()


def _electrode(name: str) -> str:
    if re.fullmatch(_LINKED, name):
        return "m1m2"
    name = re.sub(r"^([lr])0", r"\1", name)
    return f"m{name[1]}" if name in ("a1", "a2") else _SYNONYMS.get(name, name)
