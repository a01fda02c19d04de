"""Compare the waveform networks: ``python -m experiments.networks compare STORE --out DIR``."""

import json
import time
from pathlib import Path

import tyro

from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.core.files import write_json
from sleepjax.networks import NETWORKS
from sleepjax.training.run import train

_SCORES = {"Accuracy": "accuracy", "Macro-F1": "macro_f1", "κ": "kappa"}


def compare(
    store: Path,
    /,
    *,
    out: Path,
    preset: str = "small",
    folds: int = 4,
    fold: int = 1,
    seed: int = 0,
    tables: Path = RESULTS,
) -> None:
    """Train each waveform network that has ``preset`` with ``erm`` on one fold.

    Parameters
    ----------
    store : Path
        A scored store of waveforms.
    out : Path
        Holds a run for each network. The same command resumes.
    tables : Path
        Where the table goes.
    """
    rows: list[list[Cell]] = []
    for name, kind in NETWORKS.items():
        if name == "features" or preset not in kind.presets:
            continue
        folder, timing = out / name, out / f"{name}-cpu-seconds.json"
        is_fresh, start = not folder.exists(), time.process_time()
        run = train(
            store,
            method="erm",
            network=name,
            preset=preset,
            folds=folds,
            fold=fold,
            seed=seed,
            out=folder,
        )
        if is_fresh:  # The time of a resumed run would be that of its remainder.
            write_json(timing, round(time.process_time() - start))
        seconds = json.loads(timing.read_text(encoding="utf-8")) if timing.exists() else None
        size = sum(array.size for array in run.models[fold].params.values())
        rows.append([f"`{name}`", size, *(run.metrics[key] for key in _SCORES.values()), seconds])
    columns = ["Network", "Parameters", *_SCORES, "CPU seconds"]
    details = {"folds": folds, "fold": fold, "seed": seed}
    Table(name=f"networks-{preset}", columns=columns, rows=rows, details=details).save(tables)


if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"compare": compare})
