"""Staging a night with the RobustSleepNet ensemble, beside the same computation in PyTorch."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch

import sleepjax as sj
from experiments.common.tables import RESULTS, Table
from experiments.throughput.twins.robustsleepnet import Member, stage
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.data.windows import windows_with_signal

_RUNS, _SIZES, _TOLERANCE = 3, (16, 32, 67), 1e-3


def ensemble(recording: Path, /, *, compiled: bool = True, out: Path = RESULTS) -> None:
    """Time both from a recording in memory to probabilities. Do it on an idle machine.

    Parameters
    ----------
    recording
        A night with one EEG channel and no flat epoch.
    compiled
        Also try torch.compile, at the largest batch size.
    """
    keep_freed_memory()
    stager = sj.Stager.load("robustsleepnet")
    night = stager.read(recording)
    members = [Member(model.network()).eval() for model in stager.model.members]

    def theirs(members: list[Member], size: int) -> np.ndarray:
        (store,) = stager.inputs(night)
        return stage(members, store.x[..., 0], windows_with_signal(store, 21, 3)[0], size)

    contenders = {
        "sleepjax": lambda: stager.predict(night).probabilities,
        **{f"PyTorch, {n} windows a call": partial(theirs, members, n) for n in _SIZES},
    }
    if compiled:
        fused = [torch.compile(member, dynamic=False) for member in members]
        contenders["The same under `torch.compile`"] = partial(theirs, fused, _SIZES[-1])
    ours, *others = (contender() for contender in contenders.values())
    error = float(np.abs(np.array(others) - ours).max())
    if not error <= _TOLERANCE:
        raise AssertionError(f"The twin's probabilities differ from ours by {error}.")
    runs = [{name: _seconds(job) for name, job in contenders.items()} for _ in range(_RUNS)]
    medians = {name: statistics.median(run[name] for run in runs) for name in contenders}
    Table(
        name="throughput-ensemble",
        columns=[f"{night.n_epochs} epochs", "Seconds", "Times sleepjax's"],
        rows=[[name, s, s / medians["sleepjax"]] for name, s in medians.items()],
        formats={"Seconds": ".2f", "Times sleepjax's": ".2f"},
        details={"runs": runs, "largest_difference": error},
    ).save(out)


def _seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began
