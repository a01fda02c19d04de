"""Several runs at once, each on devices of its own, where one alone would not fill them."""

import dataclasses
import queue
import signal
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import TypeVar

import jax
import numpy as np

from sleepjax.core.errors import Interrupted
from sleepjax.networks.layers.platform import platform, tuned_for
from sleepjax.training.devices import chosen_devices, device_numbers
from sleepjax.training.interrupts import StopRequest
from sleepjax.training.runtime import Runtime

_T = TypeVar("_T")
_WAKE_S = 0.2
"""The main thread waits no longer at a time, so that it hears a signal on any system."""


def shares(runtime: Runtime, runs: int, models: int) -> list[Runtime]:
    """One runtime for each of the ``runs`` that go at once, given the ``models`` in each."""
    numbers = device_numbers(runtime)
    if runtime.parallel == "batch" or jax.process_count() > 1 or models >= len(numbers):
        return [runtime]
    parts = np.array_split(numbers, min(runs, len(numbers)))
    return [dataclasses.replace(runtime, devices=tuple(part.tolist())) for part in parts]


def run_all(tasks: Sequence[Callable[[Runtime], _T]], runtimes: Sequence[Runtime]) -> list[_T]:
    """Call each task with a runtime that no other is using, and return their results in order.

    After an error or a signal, the tasks under way save and stop, and the rest do not begin.
    """
    if len(runtimes) == 1:
        return [task(runtimes[0]) for task in tasks]
    free: queue.SimpleQueue[Runtime] = queue.SimpleQueue()
    for runtime in runtimes:
        free.put(runtime)
    errors: list[BaseException] = []
    layers, products = platform(), jax.default_matmul_precision.value

    def run(task: Callable[[Runtime], _T]) -> _T:
        runtime = free.get()
        try:
            stop.obey(stop.signal)
            with (
                stop.heeded(),
                jax.default_device(chosen_devices(runtime)[0]),
                tuned_for(layers),  # A thread does not inherit its caller's contexts.
                jax.default_matmul_precision(products),
            ):
                return task(runtime)
        except (KeyboardInterrupt, Interrupted):
            raise
        except BaseException as error:
            errors.append(error)
            stop.ask(signal.SIGTERM)
            raise
        finally:
            free.put(runtime)

    with StopRequest(True) as stop, futures.ThreadPoolExecutor(len(runtimes)) as pool:
        results = [pool.submit(run, task) for task in tasks]
        while futures.wait(results, _WAKE_S).not_done:
            pass
        if errors:
            raise errors[0]
        return [result.result() for result in results]
