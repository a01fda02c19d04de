"""A scorer's stages beside a model's: on the same epochs, and in the same classes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sleepjax.core import Hypnogram, InputError, Recording
from sleepjax.core.stages import STAGE_NAMES, STAGES_OF
from sleepjax.io.scoring.alignment import align
from sleepjax.io.scoring.read import read_scoring


def aligned(pages: Hypnogram, night: Recording) -> Hypnogram:
    """A scoring on the epochs of ``night``."""
    stages, name = align(pages, night), Path(pages.name).name
    return Hypnogram(stages=stages, start=night.start, class_names=pages.class_names, name=name)


def in_classes(scoring: Hypnogram, class_names: tuple[str, ...]) -> Hypnogram:
    """``scoring`` merged into the classes that are staged, or an error that says what would do."""
    try:
        return scoring.merge_stages(class_names)
    except InputError:
        have = scoring.class_names
        can_merge = are_stages(have) and are_stages(class_names)
        raise InputError(
            f"{scoring.name} has the classes {', '.join(have)}, but the model has "
            f"{', '.join(class_names)}. "
            + (f"Give classes={len(have)}." if can_merge else "Leave out the scoring.")
        ) from None


def read_for_classes(scoring: Any, class_names: Sequence[str], **how: Any) -> Hypnogram:
    """Read a scoring, which may hold merged stages itself if those are what is staged."""
    return read_scoring(scoring, classes=merged_classes(class_names), **how)


def merged_classes(class_names: Sequence[str]) -> tuple[str, ...] | None:
    """``class_names`` if they are merged stages; None for the five, or for other classes."""
    names = tuple(class_names)
    return names if are_stages(names) and names != STAGE_NAMES else None


def are_stages(class_names: Sequence[str]) -> bool:
    """Whether these classes are sleep stages, merged or not."""
    return all(name in STAGES_OF for name in class_names)
