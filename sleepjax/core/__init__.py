"""Plain data that every layer shares, and the error types."""

from sleepjax.core.allocator import keep_freed_memory
from sleepjax.core.errors import (
    InputError,
    SleepjaxError,
    SleepjaxWarning,
    TrainingError,
)
from sleepjax.core.hypnodensity import Hypnodensity
from sleepjax.core.hypnogram import Hypnogram
from sleepjax.core.recording import Recording
from sleepjax.core.spec import InputSpec
from sleepjax.core.stages import EPOCH_S, NO_SIGNAL, STAGE_NAMES, UNSCORED, Flag, Stage

__all__ = [
    "EPOCH_S",
    "NO_SIGNAL",
    "STAGE_NAMES",
    "UNSCORED",
    "Flag",
    "Hypnodensity",
    "Hypnogram",
    "InputError",
    "InputSpec",
    "Recording",
    "SleepjaxError",
    "SleepjaxWarning",
    "Stage",
    "TrainingError",
    "keep_freed_memory",
]
