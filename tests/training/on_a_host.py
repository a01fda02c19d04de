"""Run by ``test_hosts.py`` as each of two hosts: ``FAULT train STORE OPTIONS``."""

import errno
import itertools
import sys

import jax
import pytest

import sleepjax as sj
from sleepjax.cli import main
from sleepjax.training import checkpoints, feeding
from tests.support import QUIET, assert_same_model


def fail(owner, name, calls, number, message):
    """Make these calls of a function raise an error of the file system."""
    function, count = getattr(owner, name), itertools.count()

    def failing(*arguments):
        if next(count) in calls:
            raise OSError(number, message)
        return function(*arguments)

    setattr(owner, name, failing)


def go_on_in_python(store, config):
    options = {"method": "erm", "config": config, "runtime": QUIET}
    with pytest.raises(sj.InputError, match="Did you mean"):  # All hosts meet it, so none is ended.
        sj.train(store, method="emr")
    resumed, unbroken = sj.train(store, out="run", **options), sj.train(store, **options)
    assert_same_model(resumed.model, unbroken.model)
    assert resumed.metrics == unbroken.metrics

    own = {"labelled_batch_size": 3, "schedule": {"batch_size": 6}}
    semi = {"method": "ada-semi", "target": store, "init": unbroken.model, "steps": 4}
    runtime = sj.Runtime(store_on_device=True, steps_per_dispatch=3)
    model = sj.train(store, config={"method": own}, runtime=runtime, **semi).model
    model.save(f"../semi-{jax.process_index()}")


if __name__ == "__main__":
    fault, *command = sys.argv[1:]
    if fault == "store":  # In the middle of some steps, which the other host is then waiting in.
        fail(feeding.Feed, "_inputs", [26], errno.EIO, "The store went away")
    if fault == "disk":
        fail(checkpoints, "_read", [0], errno.ESTALE, "Stale file handle")
        fail(checkpoints, "_write", [1], errno.ENOSPC, "No space left on device")
    status = main(command)
    if status == 0:
        go_on_in_python(command[1], command[command.index("--config") + 1])
    sys.exit(status)
