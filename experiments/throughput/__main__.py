import tyro

from experiments.throughput.commands import prepare, run
from experiments.throughput.ensemble import ensemble

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"run": run, "prepare": prepare, "ensemble": ensemble})
