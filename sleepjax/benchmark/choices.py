"""Which method, network and preset a benchmark is of. Nothing here imports JAX."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleepjax.core.config import nested, read_toml

_USUAL = {"method": "msms", "network": "sleepyco", "preset": "small"}


def choices(config: str | Path | Mapping[str, Any] | None, **given: Any) -> dict[str, Any]:
    """``config`` as a mapping, and each name from the call, or else the config, or the usual."""
    values = nested(read_toml(config) if isinstance(config, str | Path) else config or {})
    saved = {key: own.get("name") if isinstance(own, dict) else own for key, own in values.items()}
    names = {key: given[key] or saved.get(key) or usual for key, usual in _USUAL.items()}
    return {**names, "config": values}
