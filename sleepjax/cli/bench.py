"""``sleepjax bench``: time the compiled steps on this machine's devices."""

from dataclasses import asdict
from json import dumps
from pathlib import Path

_COLUMNS = {
    "phase": ("step", "<12", ""),
    "batch_size": ("batch", ">6", "d"),
    "devices": ("devices", ">8", "d"),
    "compile_s": ("compile s", ">10", ".1f"),
    "epochs_per_s": ("epochs/s", ">11", ",.0f"),
    "gflop_per_s": ("GFLOP/s", ">10", ",.1f"),
    "roof_share": ("of roof", ">8", ".0%"),
    "peak_memory_mb": ("peak MB", ">9", ",.0f"),
}


def bench(
    *,
    method: str = "msms",
    network: str = "sleepyco",
    preset: str = "small",
    batch_size: tuple[int, ...] = (),
    scaling: bool = False,
    config: Path | None = None,
    seconds: float = 1.0,
    json: bool = False,
) -> None:
    """Time each compiled step of a method, on one channel of noise at 100 Hz.

    Parameters
    ----------
    method
        See sleepjax list.
    network
        See sleepjax list.
    preset
        small or paper.
    batch_size
        Use this batch size in every phase. Give it several times for a sweep.
    scaling
        Time on 1, 2, 4... devices, and not only on all.
    config
        A TOML file of changes to the preset, as for sleepjax train.
    seconds
        Least time to spend on each step.
    json
        Print JSON.
    """
    import jax

    from sleepjax.core.config import read_toml
    from sleepjax.training.bench import benchmark, measure_roof

    count, kind = jax.device_count(), jax.devices()[0].device_kind
    counts = sorted({count, *(2**i for i in range(count.bit_length()) if scaling)})
    options = read_toml(config) if config else None
    timings = benchmark(
        method,
        network,
        preset,
        config=options,
        batch_sizes=batch_size,
        devices=counts,
        seconds=seconds,
    )
    if json:
        steps = [asdict(timing) for timing in timings]
        machine = {
            "device": kind,
            "devices": count,
            "roof_gflop_per_s": measure_roof(count, "float32"),
        }
        print(dumps({**machine, "preset": preset, "steps": steps}, indent=1))
        return
    for number, timing in enumerate(timings):
        if number == 0:
            roof = f"float32 roof {measure_roof(count, 'float32'):,.0f} GFLOP/s"
            print(f"{method} on {network} ({preset}); {count} x {kind}, {roof}")
            print("".join(f"{title:{place}}" for title, place, _ in _COLUMNS.values()))
        cells = (f"{getattr(timing, k):{place}{form}}" for k, (_, place, form) in _COLUMNS.items())
        print("".join(cells), flush=True)
