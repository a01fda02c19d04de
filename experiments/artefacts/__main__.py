"""``python -m experiments.artefacts``."""

import tyro

from experiments.artefacts.ruined import ruined
from experiments.artefacts.untouched import untouched

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"ruined": ruined, "untouched": untouched})
