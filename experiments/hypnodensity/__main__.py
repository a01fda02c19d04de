import tyro

from experiments.hypnodensity.mixtures import mixtures
from experiments.hypnodensity.nights import nights

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"mixtures": mixtures, "nights": nights})
