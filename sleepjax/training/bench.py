"""Released names that now live in :mod:`sleepjax.benchmark`."""

from sleepjax.benchmark.timing import StepTiming, benchmark, measure_roof, time_step
from sleepjax.training.feeding import peak_memory

__all__ = ["StepTiming", "benchmark", "measure_roof", "peak_memory", "time_step"]
