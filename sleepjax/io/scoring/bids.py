"""What a BIDS events file's sidecars say about its codes."""

from pathlib import Path

from sleepjax.core.stages import UNSCORED
from sleepjax.io.scoring import codes
from sleepjax.io.scoring.codes import Legend
from sleepjax.io.scoring.markup import parse_json
from sleepjax.io.text import fold, read_text

_LEVELS_ABOVE = 4
"""eeg, ses-*, sub-* and the data set's root."""


def declared_codes(path: Path) -> dict[str, Legend]:
    """For each column, by its folded name, the stages among the sidecars' ``Levels``."""
    declared: dict[str, Legend] = {}
    for sidecar in _sidecars(path.absolute()):
        content = parse_json(read_text(sidecar), str(sidecar))
        for column, entry in content.items() if isinstance(content, dict) else ():
            levels = entry.get("Levels") if isinstance(entry, dict) else None
            if isinstance(levels, dict):
                meanings = {codes.key(code): _stage(level) for code, level in levels.items()}
                stages = {code: stage for code, stage in meanings.items() if stage is not None}
                declared[fold(column)] = stages if set(stages.values()) - {UNSCORED} else {}
    return declared


def _stage(level: object) -> int | None:
    text = str(level.get("Description", "") if isinstance(level, dict) else level)
    for words in (text, text.partition("(")[0]):
        if (stage := codes.named_stage(words)) is not None:
            return stage
    return UNSCORED if text and codes.is_no_stage(text) else None


def _sidecars(path: Path) -> list[Path]:
    """The sidecars that apply by BIDS's inheritance principle, the most specific last."""
    entities, found = set(path.stem.split("_")), []
    if path.stem.endswith("_events"):
        for folder in path.parents[:_LEVELS_ABOVE]:
            fitting = [p for p in folder.glob("*events.json") if set(p.stem.split("_")) <= entities]
            found += sorted(fitting, key=lambda p: -len(p.name))
            inside = folder.name.startswith(("sub-", "ses-")) or folder.parent.name.startswith(
                ("sub-", "ses-")
            )
            if not inside:
                break
    elif path.suffix.lower() == ".tsv" and path.with_suffix(".json").is_file():
        found = [path.with_suffix(".json")]
    return found[::-1]
