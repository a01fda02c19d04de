"""What the items of an array of stages mean: numbers or names, of stages or of merged ones."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sleepjax.core.errors import InputError, require, warn
from sleepjax.core.stages import (
    MERGED_STAGES,
    STAGE_NAMES,
    STAGES_OF,
    UNSCORED,
    Classes,
    merged_names,
)
from sleepjax.io.scoring.codes import (
    CODES,
    Codes,
    is_no_stage,
    is_number,
    key,
    legend_of,
    merged_class,
    pairs_of,
    stages_of,
)

_LONG = 480
"""So many scored epochs, four hours, hardly ever lack wake or REM."""


def decode_stages(
    values: Any, name: str, codes: Codes = None, class_names: Classes = None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each item's class, -1 if it is unscored, and the names of the classes.

    Without ``codes``, integers are places in ``class_names``. Without those, the classes are the
    five stages, unless the items name merged ones.
    """
    labels, rows = np.unique(_texts(values, name), return_inverse=True)
    distinct: list[str] = labels.tolist()
    require(
        codes is not None
        or class_names is not None
        or not isinstance(np.ravel(values)[0], bool | np.bool_),
        f'{name} holds True and False. Say what they mean, as in codes={{0: "W", 1: "Sleep"}}.',
    )
    names = None if class_names is None else _checked(class_names)
    meanings = _meanings(distinct, codes, names or STAGE_NAMES)
    if unknown := [label for label in distinct if label not in meanings]:
        raise _unknown(name, unknown, distinct, names or STAGE_NAMES, codes)
    found = {meaning for meaning in meanings.values() if meaning}
    names = names or _scheme(found, name)
    homes = {meaning: _home(meaning, names, name) for meaning in found}
    stages = np.array([homes.get(meanings[label], UNSCORED) for label in distinct], np.int8)[rows]
    if codes is None and class_names is None and any(map(_is_code, distinct)):
        doubt_numbers(stages, name)
    return stages, names


def names_stages(labels: Collection[str]) -> bool:
    """Whether every one of ``labels`` is a word for a stage, merged or not, or for none."""
    meanings = _meanings([label for label in labels if not is_number(label)], None, STAGE_NAMES)
    return any(meanings.values()) and all(label in meanings for label in labels)


def require_unambiguous(values: Any, names: tuple[str, ...]) -> None:
    """Refuse bare numbers that could be the five stages as well as the merged classes ``names``."""
    if names == STAGE_NAMES or hasattr(values, "event_id") or hasattr(values, "hypno"):
        return
    labels = set(_texts(values, "scoring").tolist())
    highest = max((float(key(label)) for label in labels if _is_code(label)), default=0)
    own = ",".join(f"{i}={name}" for i, name in enumerate(names))
    require(
        not 2 <= highest < len(names) or not all(is_number(x) or is_no_stage(x) for x in labels),
        f"The numbers in scoring could be the five stages, or the classes {', '.join(names)}. Give "
        f'names, or codes="yasa" for the five stages, or codes="{own}".',
    )


def _texts(values: Any, name: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), "?", values.data.astype(str))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is ragged. Give one stage for each epoch.") from error
    array = array[:, 0] if array.shape[1:] == (1,) else array
    require(
        array.ndim == 1 and array.size and array.dtype.kind in "biufUSOT",
        f"{name} must be one stage for each epoch, as numbers or names; got "
        f"{type(values).__name__} of shape {array.shape}."
        + " For one-hot rows or probabilities, give argmax(axis=1)."
        * (array.ndim == 2),
    )
    if array.dtype.kind in "iuf":
        return array.astype(str)
    return np.array([_text(item) for item in array.tolist()])


def _text(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode("latin-1")
    return str(int(item) if isinstance(item, int | np.bool_) else item)


def _is_code(label: str) -> bool:
    return is_number(label) and key(label) != "-1"


def _checked(class_names: Classes) -> tuple[str, ...]:
    given: Any = class_names.tolist() if isinstance(class_names, np.ndarray) else class_names
    names = merged_names(given)
    require(
        1 < len(names) == len(set(names)) <= 127,
        f"class_names must be two or more different names, got {names}.",
    )
    # "Wake" and "R" become W and REM, so that statistics and other models know the classes.
    known = _meanings([label for label in names if not is_number(label)], None, STAGE_NAMES)
    usual = tuple(known.get(label, "") for label in names)
    return usual if any(usual == tuple(scheme) for scheme in MERGED_STAGES.values()) else names


def _meanings(labels: list[str], codes: Codes, names: tuple[str, ...]) -> dict[str, str]:
    """The name of the stage or class of each label that has one; empty for unscored."""
    by_key = {key(own): own for own in names if own not in STAGES_OF}
    pairs = pairs_of(codes)
    by_key |= {key(code): own for code, to in pairs if (own := merged_class(str(to)))}
    legend = legend_of([pair for pair in pairs if not merged_class(str(pair[1]))])
    stages = {label: (*STAGE_NAMES, "")[i] for label, i in stages_of(labels, legend).items()}
    if codes is None and all(is_number(label) or not stages.get(label) for label in labels):
        by_key |= {str(i): own for i, own in enumerate(names)} | {"-2": ""}
    meanings = {}
    for label in labels:
        if key(label) in by_key:
            meanings[label] = by_key[key(label)]
        elif label in stages or merged_class(label):
            meanings[label] = stages.get(label, merged_class(label))
        elif is_no_stage(label) or key(label) == "-1":
            meanings[label] = ""
    return meanings


def _scheme(found: set[str], name: str) -> tuple[str, ...]:
    if found <= set(STAGE_NAMES):
        return STAGE_NAMES
    for n in (4, 3, 2, 5):
        if all(STAGES_OF[own] in MERGED_STAGES[n].values() for own in found):
            return merged_names(n)
    raise InputError(
        f"{name} holds {', '.join(sorted(found))}, of which some include others. Give stages of "
        "one scheme: five stages, or W, Light, Deep, REM, or W, NREM, REM, or W, Sleep."
    )


def _home(meaning: str, names: tuple[str, ...], name: str) -> int:
    held = set(STAGES_OF.get(meaning, [meaning]))
    homes = [i for i, own in enumerate(names) if held <= set(STAGES_OF.get(own, [own]))]
    require(homes, f"{name} holds {meaning}, which is in none of the classes {', '.join(names)}.")
    return names.index(meaning) if meaning in names else homes[0]


def _unknown(
    name: str, unknown: list[str], every: list[str], names: tuple[str, ...], codes: Codes
) -> InputError:
    if not is_number(unknown[0]):
        return InputError(
            f"{name}: {unknown[0][:60]!r} is no known sleep stage. Correct it, or say what it "
            f'means, as in codes={{{unknown[0][:60]!r}: "N2"}}.'
        )
    known = ", ".join(f"{i} = {own}" for i, own in enumerate(names))
    cause = (
        f"codes does not say what {key(unknown[0])} means"
        if codes is not None
        else f"without codes the numbers are {known} and -1 = unscored, with no names among them"
    )
    return InputError(
        f"{name} holds {', '.join(map(key, every[:12]))}{', ...' * (len(every) > 12)}, but {cause}."
        ' Give codes: a mapping such as {1: "W", 2: "N1", 3: "N2", 4: "N3", 5: "REM"}, or one of '
        f'{", ".join(CODES)} ("nsrr" is R&K: 4 is N3, and 5 is REM).'
    )


def doubt_numbers(stages: np.ndarray, name: str) -> None:
    """Warn of bare numbers that look as if they counted from 1, or stood for merged stages."""
    scored = stages[stages != UNSCORED]
    found = np.unique(scored).tolist()
    lacking = [STAGE_NAMES[i] for i in (0, 4) if i not in found]
    if lacking and (len(scored) >= _LONG or found == [1, 2, 3, 4]):
        warn(
            f"{name} holds only {', '.join(map(str, found))}. Taken as 0 = W, 1 = N1, 2 = N2, "
            f"3 = N3, 4 = REM, that leaves no {' and no '.join(lacking)}. Say what the numbers "
            'mean, as in codes={0: "W", 1: "NREM", 2: "REM"}, or codes="yasa" if that is right.'
        )
