"""One table of methods against targets."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from experiments.common.tables import Cell, Table
from experiments.domains.mix import mix_table
from experiments.domains.study import Cells, Setup, Study
from sleepjax.methods.adapt import TABLE

_LABELLED_NIGHTS, _BN = 2, "`bn`, on each test person"


def compare(
    source: Path,
    targets: tuple[Path, ...],
    setup: Setup,
    name: str = "domains-features",
    methods: tuple[str, ...] = tuple(TABLE),
    controls: bool = True,
) -> None:
    """A table for each target: each method's macro-F1, as trained and then with ``auto``.

    Parameters
    ----------
    name
        Starts the tables' names.
    controls
        Add ``ada`` with no adversary, and with no label-shift correction of stages.
    """
    rows: dict[str, Callable[[Study], Cells]] = {
        "Source only": Study.source_only,
        _BN: lambda study: study.personalized(study.source_only()),
    }
    for method in methods:
        if method not in ("ada-semi", "finetune"):
            rows[f"`{method}`"] = partial(Study.adapted, method=method)
    if controls:
        rows["`ada`, no adversary"] = partial(Study.adapted, method="ada", adversarial_weight=0)
        rows["`ada`, no label-shift correction"] = partial(
            Study.adapted, method="ada", match_mix=False
        )
    if "ada-semi" in methods:
        semi = partial(Study.adapted, method="ada-semi", labelled=_LABELLED_NIGHTS)
        rows[f"`ada-semi`, {_LABELLED_NIGHTS} scored nights"] = semi
    if "finetune" in methods:
        rows["`finetune`, all scored nights"] = partial(Study.adapted, method="finetune")
    rows["Trained on target labels"] = Study.target_labels

    for target in targets:
        study, body = Study(source, target, setup, "seqsleepnet"), []
        for label, run in rows.items():
            cells = run(study)
            carried = label != _BN and ", no " not in label
            after = _scores(study, study.personalized(cells, "auto")) if carried else [None] * 3
            body.append([label, *_scores(study, cells), *after])
        columns = [study.name, "All", "Others", "Worst κ", "With `auto`", "Others", "Worst κ"]
        Table(name=f"{name}-{target.name}", columns=columns, rows=body).save(setup.tables)
    mix_table(f"{name}-mix", source, targets).save(setup.tables)


def _scores(study: Study, cells: Cells) -> list[Cell]:
    return [study.scores(cells), study.others(cells), study.worst(cells)]
