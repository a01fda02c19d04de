"""What the waveform networks share: checks of their options, and sizes that follow the rate."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from sleepjax.core import InputSpec
from sleepjax.core.errors import require
from sleepjax.networks.base import Network, NetworkConfig
from sleepjax.networks.layers.weights import Rng
from sleepjax.networks.schedule import Schedule

PAPER_SFREQ = 100.0
"""The rate in Hz at which options count their samples."""


@dataclass(frozen=True, kw_only=True)
class WaveformConfig(NetworkConfig):
    """The options of a network that reads signals."""

    def __post_init__(self) -> None:
        check_options(self)

    def build(self, spec: InputSpec, rng: Rng) -> Network:
        require(
            spec.is_waveform,
            f"{type(self).__name__} reads waveforms, but the input is {spec}. "
            "Use the network 'features'.",
        )
        return self.assemble(spec, rng)

    def assemble(self, spec: InputSpec, rng: Rng) -> Network:
        """Make the network for a ``spec`` that is known to describe waveforms."""
        raise NotImplementedError


def check_options(config: Any) -> None:
    """Refuse sizes below 1, dropout or momentum outside [0, 1), and any negative number."""
    for field in dataclasses.fields(config):
        value = getattr(config, field.name)
        items = value if isinstance(value, tuple) else (value,)
        where = f"The network option {field.name}"
        is_size = "float" not in str(field.type) and field.name != "padding"
        require(items, f"{where} needs at least one value.")
        for item in items:
            if "dropout" in field.name or field.name == "momentum":
                require(0 <= item < 1, f"{where} must lie in [0, 1), got {value}.")
            elif type(item) is int and is_size:
                require(item > 0, f"{where} must be above 0, got {value}.")
            elif type(item) in (int, float):
                require(item >= 0, f"{where} must not be negative, got {value}.")


def rescale(samples: int, spec: InputSpec, least: int = 1) -> int:
    """The samples of ``spec`` that last as long as ``samples`` do at 100 Hz."""
    return max(round(samples * spec.sfreq / PAPER_SFREQ), min(least, samples))


def rescale_pools(first: int, second: int, factor: float) -> tuple[int, int]:
    """Two pool sizes that together shorten a signal about ``factor`` times more than these."""
    scaled = max(round(first * factor**0.5), 1)
    return scaled, max(round(first * second * factor / scaled), 1)


def quick_schedule(batch_size: int, steps: int, learning_rate: float = 5e-3) -> Schedule:
    """The schedule of the ``small`` presets: AdamW at a high rate that falls along a cosine."""
    return Schedule(
        batch_size=batch_size,
        steps=steps,
        optimizer="adamw",
        learning_rate=learning_rate,
        weight_decay=0.05,
        clip_norm=5.0,
        decay="cosine",
    )
