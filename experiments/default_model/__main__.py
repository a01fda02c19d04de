"""``python -m experiments.default_model``."""

import tyro

from experiments.default_model.clinic import clinic, invariance
from experiments.default_model.held_out import held_out
from experiments.default_model.model import build
from experiments.default_model.timing import timing

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict(
        {
            "build": build,
            "held-out": held_out,
            "clinic": clinic,
            "invariance": invariance,
            "timing": timing,
        }
    )
