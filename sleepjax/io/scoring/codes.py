"""What a label or an integer in a scoring file means."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from sleepjax.core.errors import InputError, choose, require, warn
from sleepjax.core.stages import Stage
from sleepjax.io.scoring import words
from sleepjax.io.text import fold, parse_number

Codes: TypeAlias = str | Mapping[Any, str | int] | None
"""A scheme's name, text such as ``"0=W,1=REM"``, or a mapping from codes to stages."""

Legend: TypeAlias = Mapping[str, int]
"""Stages by the :func:`key` of a label."""

_U, _W, _N1, _N2, _N3, _REM = Stage
_YASA = {0: _W, 1: _N1, 2: _N2, 3: _N3, 4: _REM, -1: _U, -2: _U}
_NSRR = {0: _W, 1: _N1, 2: _N2, 3: _N3, 4: _N3, 5: _REM, 6: _U, 9: _U}

CODES: Mapping[str, Mapping[int, Stage]] = {
    "yasa": _YASA,
    "isruc": {0: _W, 1: _N1, 2: _N2, 3: _N3, 5: _REM},
    "nsrr": _NSRR,
    "profusion": _NSRR,
    "ucddb": {0: _W, 1: _REM, 2: _N1, 3: _N2, 4: _N3, 5: _N3, 6: _U, 7: _U, 8: _U},
    "dreem": {0: _W, 1: _N1, 2: _N2, 3: _N3, 4: _REM, -1: _U},
    "boas": {**_YASA, 8: _U},
}
"""The schemes of integer stage codes, by name."""

_NUMBERED = {"0": _W, "1": _N1, "2": _N2, "3": _N3, "4": _N3, "34": _N3}
_ROMAN = {"i": _N1, "ii": _N2, "iii": _N3, "iv": _N3}
_NO_STAGE = re.compile(f"{words.NO_STAGE}|")
_STAGE_WORD = f"(?:sleep ?stage|(?:{words.STAGE})(?: сна)?)"
_AFFIXES = re.compile(
    rf"(?:({_STAGE_WORD}) ?|(?:{words.SLEEP}) )?(.*?)(?: ?(?:{words.SLEEP})|( {_STAGE_WORD}))?"
)
_REMARK = re.compile(
    r"(?i) ?[(\[] ?(?:uncertain|unsure|doubtful|probable|(unscore?able|unscored)) ?[)\]]$"
)
_MARKER = re.compile(r"\b(lights?|lumieres?|licht|luces) ?(o(?:ff|n|ut)|aus|an|eteinte|allumee)")


def key(label: object) -> str:
    """One spelling for all ways of writing a label; ``2``, ``2.0`` and ``"2,0"`` are ``"2"``.

    A scorer's remark is dropped, as in ``2 (uncertain)``, unless it takes the stage back.
    """
    return _key(str(label)[:200])


@lru_cache(maxsize=4096)
def _key(label: str) -> str:
    if (remark := _REMARK.search(label)) and remark.start():
        label = "unscorable" if remark[1] else label[: remark.start()]
    number = parse_number(label)
    return fold(label.partition("@@")[0]) if number is None else f"{number + 0:g}"


def is_number(label: str) -> bool:
    if label.endswith((")", "]")) and (remark := _REMARK.search(label[:200])) and not remark[1]:
        label = label[: remark.start()]
    return parse_number(label) is not None


@lru_cache(maxsize=4096)
def named_stage(label: str) -> Stage | None:
    """The stage that ``label`` names in words, or None. R&K's stage 4 is N3."""
    if is_number(label):
        return None
    affixed = _AFFIXES.fullmatch(key(label.partition("|")[0]))
    assert affixed
    word = re.sub(" |stage(?=.?[0-9])|(?<=.)sleep", "", affixed[2])
    if (affixed[1] or affixed[3]) and word not in words.STAGES:
        if word not in ("", "n") and _NO_STAGE.fullmatch(word):
            return _U
        return _NUMBERED.get(word, _ROMAN.get(word))
    return words.STAGES.get(word)


def is_no_stage(label: str) -> bool:
    """Whether ``label`` is a word such as "artefact": an unscored epoch, or just an event."""
    return _NO_STAGE.fullmatch(key(label).replace(" ", "")) is not None


def could_be_stage(label: str, legend: Legend) -> bool:
    """Whether ``label`` is a stage, a word for none, or a number that may be a code."""
    named = key(label) in legend or named_stage(label) is not None
    return named or is_number(label) or is_no_stage(label)


def claims_stage(label: str) -> bool:
    """Whether ``label`` has the form of a stage, as ``Sleep stage X`` has."""
    return re.fullmatch(rf"{_STAGE_WORD} \w{{1,5}}|sleep s\d", key(label)) is not None


def lights(label: str) -> bool | None:
    """True for a lights-on marker, False for lights-off, and None for anything else."""
    marker = _MARKER.search(key(label))
    return marker[2] in ("on", "an", "allumee") if marker else None


def merged_class(label: str) -> str:
    """The merged class that ``label`` names, such as ``"NREM"``; or empty."""
    return words.MERGED.get(key(label).removeprefix("sleep stage ").replace(" ", ""), "")


def parse_codes(codes: Codes) -> dict[str, int]:
    """Turn what the user gave as ``codes`` into a legend."""
    return legend_of(pairs_of(codes))


def pairs_of(codes: Codes) -> list[Any]:
    """Each code with its meaning, as the user wrote them."""
    if codes is None or isinstance(codes, Mapping):
        return list((codes or {}).items())
    if not isinstance(codes, str) or not re.search("[=:]", codes):
        return list(choose("scheme of codes", str(codes).strip().lower(), CODES).items())
    items = [item for item in re.split("[,;]", codes) if item.strip()]
    pairs = [item.rsplit("=" if "=" in item else ":", 1) for item in items]
    for pair in pairs:
        require(len(pair) == 2, f"--codes: {pair[0]!r} is not a pair such as 0=W.")
    return pairs


def legend_of(pairs: list[Any]) -> dict[str, int]:
    legend: dict[str, int] = {}
    for pair in pairs:
        stage = _target(pair[1])
        require(
            legend.setdefault(key(pair[0]), stage) == stage,
            f"--codes gives {pair[0]!r} two meanings. Keep one.",
        )
    return legend


def with_declared(legend: Legend, declared: Legend, name: str) -> Legend:
    """Join the user's legend and the one that a file or its format declares, which wins."""
    if clashes := [code for code in declared if legend.get(code, declared[code]) != declared[code]]:
        own, given = (Stage(source[clashes[0]]).name for source in (declared, legend))
        warn(
            f"{name} has codes of its own, which were used: {clashes[0]} is {own}, "
            f"not {given} as in --codes."
        )
    return {**legend, **declared}


def stages_of(labels: Collection[str], legend: Legend) -> dict[str, int]:
    """The stage of each of a file's distinct ``labels`` that has one."""
    stages = {label: legend.get(key(label), named_stage(label)) for label in labels}
    found = {label: int(stage) for label, stage in stages.items() if stage is not None}
    named = set(found.values()) - {_U}
    if named and not legend:
        found |= {label: _U for label in labels if key(label) == "-1"}
    digits = {label: key(label) for label in labels if label not in found and is_number(label)}
    # Among W and R, digits are the numbered stages. Without an R, a 4 could be REM.
    lettered = not legend and named and named <= {_W, _REM}
    if lettered and set(digits.values()) <= set("01234" if _REM in named else "123"):
        found |= {label: _NUMBERED[digit] for label, digit in digits.items()}
    return found


def unknown_label(where: str, label: str, legend: Legend) -> InputError:
    """The error for a label that should be a stage and is none that we know."""
    if not is_number(label):
        shown = "".join(filter(str.isprintable, label[:60]))
        return InputError(
            f"{where}: {label[:60]!r} is no known sleep stage. Correct it, or say what it means, "
            f'as in --codes "{shown}=N2" or --codes "{shown}=unscored".'
            + " If the scoring's stages are merged, give --classes."
            * bool(merged_class(label))
        )
    cause = (
        f"the code {label} is not among the codes in use ({', '.join(legend)})"
        if any(map(is_number, legend))
        else "the stages are bare integers, and labs number them differently"
    )
    schemes = ", ".join(
        f"{name} (REM is {next(code for code in scheme if scheme[code] == _REM)})"
        for name, scheme in CODES.items()
    )
    return InputError(
        f"{where}: {cause}. Give --codes with one of the schemes {schemes}, "
        "or with a mapping such as 0=W,1=REM,2=N1,3=N2,4=N3,9=unscored."
    )


def _target(value: Any) -> int:
    stage: int | None
    if isinstance(value, str):
        unscored = value.strip() == "-1" or (key(value) != "" and is_no_stage(value))
        stage = _U if unscored else named_stage(value)
    else:
        stage = value if value in list(Stage) else None
    if stage is None:
        raise InputError(f"--codes: {value!r} is no stage. Use W, N1, N2, N3, REM or unscored.")
    return int(stage)
