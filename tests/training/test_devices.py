"""Which models run where, on virtual devices."""

from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import sleepjax as sj
from sleepjax.inference import compiler
from sleepjax.training import devices
from tests.support import finish, start


def test_seven_devices_give_what_one_gives(tiny_store, tiny_config):
    script = Path(__file__).with_name("on_seven_devices.py")
    _, progress = finish(start(script, tiny_store.path, tiny_config, devices=7))
    assert "seed-0/fold-0 seed-0/fold-1 seed-0/fold-2 seed-1/fold-0 supervised" in progress


@pytest.mark.parametrize(
    ("count", "options", "models", "each", "groups"),
    [
        (1, {}, 3, None, [1, 1, 1]),
        (8, {}, 2, None, [1, 1]),
        (8, {"parallel": "models"}, 2, 1, [2]),
        (2, {"parallel": "batch"}, 2, None, [1, 1]),
        (2, {}, 5, 1, [2, 2, 1]),
        (1, {"models_per_device": 20}, 20, 20, [20]),
        (1, {"models_per_device": 16}, 20, 10, [10, 10]),
        (8, {"models_per_device": 20}, 20, 3, [20]),
        (8, {"models_per_device": 20}, 1, None, [1]),
        (8, {"models_per_device": 20}, 0, None, []),
    ],
)
def test_models_are_dealt_to_devices(monkeypatch, count, options, models, each, groups):
    monkeypatch.setattr(devices.jax, "devices", lambda: [SimpleNamespace(process_index=0)] * count)
    placement, dealt = devices.place(sj.Runtime(**options), range(models))
    assert getattr(placement, "each", None) == each and len(placement.devices) == count
    assert list(map(len, dealt)) == groups
    assert [model for group in dealt for model in group] == list(range(models))


@pytest.mark.parametrize(
    "options",
    [
        {"models_per_device": 0},
        {"steps_per_dispatch": 0},
        {"models_per_device": 2, "parallel": "batch"},
    ],
)
def test_an_impossible_runtime_is_refused(options):
    with pytest.raises(sj.InputError, match=next(iter(options))):
        sj.Runtime(**options)


def test_models_side_by_side_are_compiled_with_our_options_and_donate_their_state(monkeypatch):
    placement = devices.SideBySide(tuple(jax.devices()), 3)
    arguments = placement.put([np.ones(10, "f4")]), {}, None

    def compiled():
        return placement.compile(lambda state, *_: (state + 1, {})).lower(*arguments).compile()

    assert compiled().memory_analysis().alias_size_in_bytes == 3 * 10 * 4
    monkeypatch.setattr(compiler, "compiler_options", lambda: {"no_such_option": True})
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_option"):
        compiled()
