"""Where and how a run is carried out. Nothing here changes its result beyond rounding."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sleepjax.core.errors import require


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Devices, saving and logging. A run may be resumed with other values.

    Attributes
    ----------
    devices : int, tuple of int or None
        How many devices to use, or their numbers from 0; all by default.
    parallel : {"auto", "batch", "models"}
        Data parallel, with each batch split over the devices; or side by side, with folds, seeds
        or people of its own on each device. ``"auto"`` is the second on one host, if there are at
        least as many models as devices or ``models_per_device`` is above 1. Unless it is
        ``"batch"``, a sweep's settings divide the devices that one of them would not fill.
    models_per_device : int
        The most models that one device trains at once, as one program.
    store_on_device : bool or None
        Keep the store in each device's memory, and send only indices. By default it is kept on
        a GPU or TPU where it fits beside the step.
    steps_per_dispatch : int or None
        Steps that one call of the compiled program may take. By default 1 on a CPU, and up to 50
        on a GPU or TPU.
    checkpoint_every_s : float
        Seconds between checkpoints. The end of a phase always has one.
    log_every : int
        Steps between lines of the log. The host waits for the devices only then.
    progress : bool
        Show progress on standard error.
    profile : path or None
        Write a profiler trace of each phase's first ``log_every`` steps into this folder.

    Examples
    --------
    >>> runtime = sj.Runtime(devices=1, log_every=10, progress=False)
    >>> run = sj.train("store", method="erm", network="features", runtime=runtime)
    """

    devices: int | tuple[int, ...] | None = None
    parallel: Literal["auto", "batch", "models"] = "auto"
    models_per_device: int = 1
    store_on_device: bool | None = None
    steps_per_dispatch: int | None = None
    checkpoint_every_s: float = 120.0
    log_every: int = 50
    progress: bool = True
    profile: Path | None = None

    def __post_init__(self) -> None:
        counts = ["models_per_device", "steps_per_dispatch", "log_every"]
        if isinstance(own := self.devices, Sequence):
            is_set = all(isinstance(n, int) and n >= 0 for n in own) and len(set(own)) == len(own)
            require(own and is_set, f"devices must be a count, or distinct numbers; got {own}.")
        else:
            counts.append("devices")
        for name in counts:
            value = getattr(self, name)
            require(value is None or value > 0, f"{name} must be at least 1, got {value}.")
        require(
            self.parallel in ("auto", "batch", "models"),
            f"parallel must be auto, batch or models, got {self.parallel!r}.",
        )
        require(
            self.parallel != "batch" or self.models_per_device == 1,
            "Parallel batch trains one model at a time. Leave it out, or models_per_device.",
        )
        require(
            self.checkpoint_every_s >= 0,
            f"checkpoint_every_s must not be negative, got {self.checkpoint_every_s}.",
        )
