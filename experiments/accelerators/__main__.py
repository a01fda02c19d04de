import tyro

from experiments.accelerators.costs import costs
from experiments.accelerators.forms import forms

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"costs": costs, "forms": forms})
