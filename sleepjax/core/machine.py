"""The back end, devices and versions that a result or a bug report should name."""

import contextlib
import platform
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any

import sleepjax

_PLUGINS = {"tpu": ("libtpu",), "gpu": ("jax-cuda12-plugin", "jax-cuda13-plugin")}


@dataclass(frozen=True)
class Machine:
    """JAX's back end, and the kind and number of its devices in use."""

    backend: str
    device: str
    devices: int

    def versions(self) -> dict[str, str]:
        """Of sleepjax, JAX and its plug-in, Flax, Optax and Python. None is imported for it."""
        versions = {"sleepjax": sleepjax.__version__}
        for name in ("jax", "jaxlib", *_PLUGINS.get(self.backend, ()), "flax", "optax"):
            with contextlib.suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
        return {**versions, "python": platform.python_version()}

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "versions": self.versions()}

    def describe(self, precision: str) -> str:
        """One line, so that a run that fell back to the CPU shows it at once."""
        devices = f"{self.devices} device{'s' * (self.devices > 1)} ({self.device})"
        versions = ", ".join(f"{name} {number}" for name, number in self.versions().items())
        return f"Back end {self.backend}, {devices}, {precision}; {versions}"
