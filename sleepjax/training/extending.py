"""Training a run for longer than it first asked: when that is possible, and what is kept."""

import itertools
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sleepjax.core.config import flattened
from sleepjax.core.errors import require
from sleepjax.core.files import PARTIAL
from sleepjax.training import results
from sleepjax.training.checkpoints import CHECKPOINTS, phase_ends
from sleepjax.training.logs import read_log

_LENGTHS = "steps", "passes", "patience"


def only_lengthens(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether two configs of a run differ in nothing but limits on its length that have risen."""
    before, after = flattened(old), flattened(new)

    def has_risen(key: str) -> bool:
        table, _, name = key.rpartition(".")
        is_limit = key == "steps" or (name in _LENGTHS and f"{table}.learning_rate" in before)
        return is_limit and (after.get(key) or math.inf) > (before.get(key) or math.inf)

    changed = [key for key in {**before, **after} if before.get(key) != after.get(key)]
    return bool(changed) and all(map(has_risen, changed))


def reopen(run: Path, config: Mapping[str, Any]) -> Path | None:
    """Mark every model of a run as unfinished, and return the copy that keeps any results.

    Training then goes back to the end of the first phase that has grown.
    """
    indices = range((config["folds"] or 1) + bool(config.get("final")))
    folders = {i: results.fold_folder(run, config, i) for i in indices}
    finished = [i for i in indices if results.is_finished(run, config, i)]
    for i, folder in folders.items():
        ended = len({record["phase"] for record in read_log(folder)}) - (i not in finished)
        require(
            len(phase_ends(folder / CHECKPOINTS)) >= max(ended, i in finished),
            f"{run} cannot be extended: {folder} lacks the checkpoints of its phases' ends, as a "
            f"run of sleepjax 0.1 does. Go on from its models with --init {run} and a new --out.",
        )
    kept = _copy_results(run) if finished else None
    for name in (results.METRICS, results.REPORT):
        (run / name).unlink(missing_ok=True)
    for i in finished:
        (folders[i] / results.PREDICTIONS).unlink(missing_ok=True)
        shutil.rmtree(folders[i] / results.MODEL)
    return kept


def _copy_results(run: Path) -> Path:
    """A copy of all that the run wrote but its checkpoints, which opens as a run."""
    names = (run / f"before-extension-{n}" for n in itertools.count(1))
    kept = next(path for path in names if not path.exists())
    scratch = kept.with_name(kept.name + PARTIAL)
    shutil.rmtree(scratch, ignore_errors=True)
    for folder in [run, *run.glob("fold-*")]:
        for path in (folder / name for name in (*results.RESULTS, *results.SUMMARY)):
            copy = scratch / path.relative_to(run)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                (shutil.copytree if path.is_dir() else shutil.copy2)(path, copy)
    shutil.copy2(run / results.CONFIG, scratch)
    return scratch.rename(kept)
