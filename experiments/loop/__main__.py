"""``python -m experiments.loop cpu``, or ``host``."""

import tyro

from experiments.loop.host import host
from experiments.loop.measure import cpu

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"cpu": cpu, "host": host})
