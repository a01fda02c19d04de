import tyro

from experiments.throughput.commands import prepare, run

if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"run": run, "prepare": prepare})
