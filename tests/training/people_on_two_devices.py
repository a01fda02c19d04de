"""Run by ``test_personalize.py`` in a process with two virtual devices."""

import sys

import jax

import sleepjax as sj
from tests.support import assert_same_model

if __name__ == "__main__":
    assert jax.device_count() == 2
    model, store, config = sys.argv[1:]
    alone = sj.personalize(
        model, store, "sf-uida", config=config, runtime=sj.Runtime(devices=1, progress=False)
    )
    runtime = sj.Runtime(models_per_device=2)
    together = sj.personalize(model, store, "sf-uida", config=config, runtime=runtime)
    assert len({person.log[-1]["step"] for person in alone.values()}) > 1
    assert list(together) == list(alone)
    for name, person in alone.items():
        assert_same_model(together[name].model, person.model, 1e-4)
