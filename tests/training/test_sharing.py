"""A sweep's settings on devices of their own."""

import os
import signal
import threading
from types import SimpleNamespace

import jax
import pytest

import sleepjax as sj
from sleepjax.core.errors import Interrupted
from sleepjax.networks.layers.platform import platform, tuned_for
from sleepjax.training import devices, sweeping
from sleepjax.training.sharing import run_all, shares
from tests.support import QUIET, assert_same_model


@pytest.mark.parametrize(
    ("options", "runs", "models", "expected"),
    [
        ({}, 3, 8, [None]),
        ({}, 3, 5, [(0, 1, 2), (3, 4, 5), (6, 7)]),
        ({"devices": (5, 2)}, 9, 1, [(5,), (2,)]),
        ({"parallel": "batch"}, 3, 1, [None]),
    ],
)
def test_settings_divide_the_devices_that_one_would_not_fill(
    monkeypatch, options, runs, models, expected
):
    monkeypatch.setattr(devices.jax, "devices", lambda: [SimpleNamespace(process_index=0)] * 8)
    assert [each.devices for each in shares(sj.Runtime(**options), runs, models)] == expected


def test_each_thread_traces_as_its_caller_would():
    def task(_):
        return platform(), jax.config.jax_default_matmul_precision

    with tuned_for("textbook"), jax.default_matmul_precision("highest"):
        assert run_all([task] * 2, [QUIET] * 2) == [("textbook", "highest")] * 2


@pytest.mark.parametrize("cause", ["error", "signal"])
def test_settings_that_run_at_once_stop_together_and_resume(
    cause, tiny_store, tiny_config, tmp_path, monkeypatch
):
    monkeypatch.setattr(sweeping, "shares", lambda runtime, *_: [runtime] * 2)
    options = {"folds": 2, "fold": 0, "config": tiny_config, "runtime": QUIET}
    values, threads = {"steps": [58, 59, 60]}, set()

    def stop(event):
        threads.add(threading.current_thread())
        if "59" in event.model and cause == "error":
            raise ZeroDivisionError
        if "59" in event.model and (event.kind, event.step) == ("train", 20):
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(ZeroDivisionError if cause == "error" else Interrupted):
        sj.sweep(tiny_store, "erm", values=values, out=tmp_path, callbacks=stop, **options)
    assert threading.main_thread() not in threads
    result = sj.sweep(tiny_store, "erm", values=values, out=tmp_path, **options)
    alone = sj.train(tiny_store, method="erm", steps=59, **options)
    assert_same_model(result.runs["erm steps=59"][0].model, alone.model)
