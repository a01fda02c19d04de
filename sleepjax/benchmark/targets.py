"""The accelerators that a step can be compiled for, with their makers' figures for one chip."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Literal, NamedTuple

from sleepjax.core.errors import require

OFFLINE = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "TPU_ACCELERATOR_TYPE": "v5litepod-8",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",
}
"""Set before JAX is imported. Without them, libtpu asks a metadata service where it runs."""


@dataclass(frozen=True, kw_only=True)
class Chip:
    """One TPU or GPU.

    Attributes
    ----------
    memory_bytes, bytes_per_s, on_chip_bytes : float
        The size and bandwidth of its main memory, and the size of its vector memory or L2 cache.
    usable : float
        The share of the main memory that JAX takes by default.
    peak_flop_per_s : dict of str to float
        In dense products, for each precision. A GPU runs those in float32 as TF32.
    """

    name: str
    platform: Literal["tpu", "gpu"]
    memory_bytes: float
    bytes_per_s: float
    on_chip_bytes: float
    usable: float
    peak_flop_per_s: dict[str, float]
    clock_hz: float

    def require_compiler(self) -> None:
        """Say how to install this chip's compiler, unless it is there. It is not loaded."""
        modules = (
            ["libtpu"] if self.platform == "tpu" else ["jax_cuda12_plugin", "jax_cuda13_plugin"]
        )
        require(
            any(map(find_spec, modules)),
            f"Compiling for {self.name} needs XLA's {self.platform.upper()} compiler "
            f"({modules[0]}), which runs on Linux. Install sleepjax with its 'compilers' extra, "
            'in an environment of its own: pip install ".[compilers]" in the checkout.',
        )


@dataclass(frozen=True, kw_only=True)
class Tpu(Chip):
    topology: str


@dataclass(frozen=True, kw_only=True)
class Gpu(Chip):
    capability: int
    multiprocessors: int
    cores_each: int
    shared_kib: int

    def description(self) -> str:
        """What XLA reads in place of the device: a ``GpuTargetConfigProto``, as text."""
        device = {
            "cuda_compute_capability": f"{{ major: {self.capability} }}",
            "core_count": self.multiprocessors,
            "fpus_per_core": self.cores_each,
            "clock_rate_ghz": self.clock_hz / 1e9,
            "device_memory_size": int(self.memory_bytes),
            "memory_bandwidth": int(self.bytes_per_s),
            "l2_cache_size": int(self.on_chip_bytes),
            "shared_memory_per_core": self.shared_kib * 1024,
            "shared_memory_per_block_optin": (self.shared_kib - 1) * 1024,
            "shared_memory_per_block": 48 * 1024,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            **dict.fromkeys(("registers_per_block_limit", "registers_per_core_limit"), 2**16),
            **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
            "block_dim_limit_x": 2**31 - 1,
        }
        fields = " ".join(f"{name}: {value}" for name, value in device.items())
        return (
            f'platform_name: "CUDA" device_description_str: "{self.name}" '
            f"dnn_version_info {{ major: 9 minor: 10 }} gpu_device_info {{ {fields} }}"
        )


class Target(NamedTuple):
    """One host with ``devices`` chips."""

    chip: Tpu | Gpu
    devices: int


_V5E = Tpu(
    name="TPU v5e",
    platform="tpu",
    topology="v5e:2x4",
    memory_bytes=16e9,
    bytes_per_s=819e9,
    on_chip_bytes=2**27,
    usable=1.0,
    peak_flop_per_s={"float32": 197e12, "bfloat16": 197e12},
    clock_hz=1.5e9,
)
_V6E = Tpu(
    name="TPU v6e",
    platform="tpu",
    topology="v6e:2x4",
    memory_bytes=32e9,
    bytes_per_s=1638e9,
    on_chip_bytes=2**27,
    usable=1.0,
    peak_flop_per_s={"float32": 918e12, "bfloat16": 918e12},
    clock_hz=1.75e9,  # Inferred: the compiler gives a large product nearly 2¹⁹ FLOPs a cycle.
)
_A100 = Gpu(
    name="NVIDIA A100-SXM4-80GB",
    platform="gpu",
    memory_bytes=80e9,
    bytes_per_s=2039e9,
    on_chip_bytes=40 * 2**20,
    usable=0.75,
    peak_flop_per_s={"float32": 156e12, "bfloat16": 312e12},
    clock_hz=1.41e9,
    capability=8,
    multiprocessors=108,
    cores_each=64,
    shared_kib=164,
)
_H100 = Gpu(
    name="NVIDIA H100 80GB HBM3",
    platform="gpu",
    memory_bytes=80e9,
    bytes_per_s=3350e9,
    on_chip_bytes=50 * 2**20,
    usable=0.75,
    peak_flop_per_s={"float32": 494e12, "bfloat16": 989e12},
    clock_hz=1.98e9,
    capability=9,
    multiprocessors=132,
    cores_each=128,
    shared_kib=228,
)

TARGETS = {
    "v5e-1": Target(_V5E, 1),
    "v5e-8": Target(_V5E, 8),
    "v6e-8": Target(_V6E, 8),
    "a100-1": Target(_A100, 1),
    "a100-8": Target(_A100, 8),
    "h100-8": Target(_H100, 8),
}
"""The machines that :func:`estimate` knows, by name."""
