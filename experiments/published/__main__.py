"""``python -m experiments.published``."""

import tyro

from experiments.published.adaptation import adaptation
from experiments.published.models import models

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"models": models, "adaptation": adaptation})
