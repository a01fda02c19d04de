"""Released names that now live in :mod:`sleepjax.benchmark`."""

from sleepjax.benchmark.steps import peak_memory
from sleepjax.benchmark.timing import StepTiming, benchmark, measure_roof, time_step

__all__ = ["StepTiming", "benchmark", "measure_roof", "peak_memory", "time_step"]
