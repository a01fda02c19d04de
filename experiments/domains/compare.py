"""One table of methods against targets."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path

from experiments.common.tables import Cell, Table
from experiments.domains.mix import mix_table
from experiments.domains.study import Cells, Setup, Study
from sleepjax.methods.adapt import TABLE

_LABELLED_NIGHTS = 2


def compare(
    source: Path,
    targets: tuple[Path, ...],
    setup: Setup,
    name: str = "domains-features",
    methods: tuple[str, ...] = tuple(TABLE),
    controls: bool = True,
    one_seed: tuple[str, ...] = (),
) -> None:
    """Macro-F1 of each method on each target, beside source-only, ``bn`` and target labels.

    Parameters
    ----------
    name
        Of the table.
    controls
        Add ``ada-pseudo`` with no adversary, with the source's own mix of stages, with the
        source's batch-norm statistics, and followed by ``bn`` on each test person.
    one_seed
        Methods to run with the first seed only; ``target`` is the model trained on its labels.
    """
    rows: dict[str, Callable[[Study], Cells]] = {
        "Source only": Study.source_only,
        "`bn`, on each test person": lambda study: study.batch_norm(study.source_only()),
    }
    for method in methods:
        if method not in ("ada-semi", "finetune"):
            rows[f"`{method}`"] = partial(Study.adapted, method=method)
    if controls:
        pseudo = partial(Study.adapted, method="ada-pseudo")
        rows["`ada-pseudo`, no adversary"] = partial(pseudo, adversarial_weight=0)
        rows["`ada-pseudo`, the source's own mix"] = partial(pseudo, match_mix=False)
        rows["`ada-pseudo`, source statistics"] = partial(pseudo, statistics="source")
        rows["`ada-pseudo`, then `bn`"] = lambda study: study.batch_norm(pseudo(study))
    if "ada-semi" in methods:
        semi = partial(Study.adapted, method="ada-semi", labelled=_LABELLED_NIGHTS)
        rows[f"`ada-semi`, {_LABELLED_NIGHTS} scored nights"] = semi
    if "finetune" in methods:
        rows["`finetune`, all scored nights"] = partial(Study.adapted, method="finetune")
    rows["Trained on target labels"] = Study.target_labels

    brief = tuple("Trained on target" if name == "target" else f"`{name}`" for name in one_seed)
    body: list[list[Cell]] = []
    for label, run in rows.items():
        own = dataclasses.replace(setup, seeds=1) if label.startswith(brief) else setup
        body.append([label, own.seeds])
        for study in (Study(source, target, own, "tinysleepnet") for target in targets):
            cells = run(study)
            body[-1] += [study.scores(cells), study.others(cells)]
    columns = [f"{target.name}: {people}" for target in targets for people in ("all", "others")]
    if not brief:
        body = [[label, *scores] for label, _, *scores in body]
    heads = ["Macro-F1", "Seeds"] if brief else ["Macro-F1"]
    Table(name=name, columns=[*heads, *columns], rows=body).save(setup.tables)
    mix_table(f"{name}-mix", source, targets).save(setup.tables)
