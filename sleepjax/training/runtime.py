"""Where and how a run is carried out. Nothing here changes its result beyond rounding."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sleepjax.core.errors import require


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Devices, saving and logging. A run may be resumed with other values.

    Attributes
    ----------
    devices : int or None
        How many devices to use; all by default.
    parallel : {"auto", "batch", "models"}
        Shard each batch over the devices, or give each device a fold, seed or person of its
        own. ``"auto"`` does the second on one host with at least as many models as devices.
    checkpoint_every_s : float
        Seconds between checkpoints. The end of a phase always has one.
    log_every : int
        Steps between lines of the log. The host waits for the devices only then.
    progress : bool
        Show progress on standard error.
    profile : path or None
        Write a profiler trace of each phase's first ``log_every`` steps into this folder.
    """

    devices: int | None = None
    parallel: Literal["auto", "batch", "models"] = "auto"
    checkpoint_every_s: float = 120.0
    log_every: int = 50
    progress: bool = True
    profile: Path | None = None

    def __post_init__(self) -> None:
        require(
            self.devices is None or self.devices > 0,
            f"devices must be at least 1, got {self.devices}.",
        )
        require(
            self.parallel in ("auto", "batch", "models"),
            f"parallel must be auto, batch or models, got {self.parallel!r}.",
        )
        require(self.log_every > 0, f"log_every must be at least 1, got {self.log_every}.")
        require(
            self.checkpoint_every_s >= 0,
            f"checkpoint_every_s must not be negative, got {self.checkpoint_every_s}.",
        )
