"""The ``sleepjax`` command. Each subcommand is one module, with a function of the same name."""

from sleepjax.cli.dispatch import main

__all__ = ["main"]
