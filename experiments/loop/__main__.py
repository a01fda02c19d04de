"""``python -m experiments.loop``."""

import tyro

from experiments.loop.measure import main

if __name__ == "__main__":
    tyro.cli(main)
