"""What a BIDS events file's sidecars say about its codes."""

from pathlib import Path

from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.markup import parse_json
from sleepjax.io.text import fold, read_text

_LEVELS_ABOVE = 4
"""eeg, ses-*, sub-* and the data set's root."""


def declared_codes(path: Path, encoding: str | None) -> dict[str, Legend]:
    """For each column, by its folded name, the stages among the sidecars' ``Levels``."""
    declared: dict[str, Legend] = {}
    for sidecar in _sidecars(path.absolute()):
        content = parse_json(read_text(sidecar, encoding), str(sidecar))
        for column, entry in content.items() if isinstance(content, dict) else ():
            levels = _get(entry, "levels")
            if isinstance(levels, dict):
                meanings = {codes.key(code): _stage(level) for code, level in levels.items()}
                stages = {code: stage for code, stage in meanings.items() if stage is not None}
                declared[fold(column)] = stages if set(stages.values()) - {UNSCORED} else {}
    return declared


def _get(entry: object, key: str) -> object:
    """The value of ``key`` in any letter case, if ``entry`` is an object that has it."""
    items = entry.items() if isinstance(entry, dict) else ()
    return next((value for name, value in items if fold(name) == key), None)


def _stage(level: object) -> int | None:
    text = str(_get(level, "description") or "" if isinstance(level, dict) else level)
    for words in (text, text.partition("(")[0]):
        if (stage := codes.named_stage(words)) is not None:
            return stage
    return UNSCORED if text and codes.is_no_stage(text) else None


def _sidecars(path: Path) -> list[Path]:
    """The sidecars that apply by BIDS's inheritance principle, the most specific last.

    Names are compared without regard to letter case, which data sets do not always keep.
    """
    entities, found = set(path.stem.lower().split("_")), []
    if path.stem.lower().endswith("_events"):
        for folder in path.parents[:_LEVELS_ABOVE]:
            named = folder.glob("*[eE][vV][eE][nN][tT][sS].[jJ][sS][oO][nN]")
            fitting = [p for p in named if set(p.stem.lower().split("_")) <= entities]
            exact = set(path.stem.split("_"))
            found += sorted(
                fitting, key=lambda p: (-len(p.name), -len(exact & {*p.stem.split("_")}))
            )
            names = (folder.name.lower(), folder.parent.name.lower())
            inside = any(name.startswith(("sub-", "ses-")) for name in names)
            if not inside:
                break
    elif path.suffix.lower() == ".tsv" and path.with_suffix(".json").is_file():
        found = [path.with_suffix(".json")]
    return found[::-1]
