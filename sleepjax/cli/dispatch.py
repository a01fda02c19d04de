"""Choosing a subcommand, and turning errors and warnings into one line each."""

import contextlib
import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

from sleepjax import __version__

COMMANDS = {
    "stage": "Stage recordings, and write a CSV file and a report for each.",
    "hypnogram": "Print the stage counts and sleep statistics of a scoring file.",
    "prepare": "Turn a cohort's files into a store to train on.",
    "train": "Train or cross-validate a model, or adapt one to a new device.",
    "sweep": "Compare methods, seeds and values in one table, with paired tests.",
    "adapt": "Personalise a model to each person in a store, without labels.",
    "evaluate": "Score a model on a store.",
    "bench": "Time the steps here, or estimate their cost on a TPU or GPU.",
    "list": "Name the models, networks, methods, layouts and stage codes.",
    "demo": "Train, adapt and stage on simulated nights.",
}
_SIGPIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if words[0] in ("-h", "--help", "help", "--version"):
        print(f"sleepjax {__version__}" if words[0] == "--version" else _usage())
        return 0
    from sleepjax.core.errors import SleepjaxError, exit_status

    try:
        with _plain_warnings():
            _run(words[0], words[1:])
            sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGPIPE
    except KeyboardInterrupt as error:
        return _fail("Interrupted.", exit_status(error))
    except SleepjaxError as error:
        return _fail(error, exit_status(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        return _fail(f"{where}{error.strerror or error}. {remedy}", exit_status(error))
    return 0


def _run(name: str, words: Sequence[str]) -> None:
    import tyro

    from sleepjax.core.allocator import keep_freed_memory
    from sleepjax.core.errors import choose

    choose("command", name, COMMANDS)
    _leave_an_idle_libtpu_unloaded()
    if name in ("train", "sweep", "adapt", "evaluate", "bench", "demo"):
        keep_freed_memory()
    command = getattr(importlib.import_module(f"sleepjax.cli.{name}"), name)
    style = (tyro.conf.UseAppendAction, tyro.conf.FlagCreatePairsOff, tyro.conf.DisallowNone)
    tyro.cli(command, args=words, prog=f"sleepjax {name}", config=style)


def _leave_an_idle_libtpu_unloaded() -> None:
    """Where libtpu is only a compiler, JAX would still load it, and it would query the network."""
    devices = (Path("/dev").glob(pattern) for pattern in ("accel*", "vfio/[0-9]*", "nvidia*"))
    if find_spec("libtpu") and not any(chain(*devices)):
        os.environ.setdefault("JAX_PLATFORMS", "cpu")


def _usage() -> str:
    lines = "".join(f"  {name:<11}{purpose}\n" for name, purpose in COMMANDS.items())
    return (
        "usage: sleepjax COMMAND [OPTIONS]\n\nSleep staging from EEG that keeps working when the "
        f"sleeper, montage or device changes.\n\n{lines}\nsleepjax COMMAND --help gives options."
    )


def _fail(message: object, status: int) -> int:
    print(f"sleepjax: {message}", file=sys.stderr)
    return status


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    from sleepjax.core.errors import SleepjaxWarning

    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if issubclass(category, SleepjaxWarning):
                print(f"warning: {message}", file=sys.stderr)
            else:
                usual(message, category, *rest, **named)

        warnings.simplefilter("default", SleepjaxWarning)
        warnings.showwarning = show
        yield
