"""Table 2 and Figures 2 to 4, and the effect of the number of scored nights."""

from collections.abc import Mapping
from pathlib import Path

from experiments.domains.study import Cells, Setup, Study
from sleepjax.data.store import Store

NETWORK = "seqsleepnet"
_SCORES = {
    "Accuracy": "accuracy",
    "κ": "kappa",
    "Weighted F1": "weighted_f1",
    "Macro-F1": "macro_f1",
}


def variants(source: Path, target: Path, setup: Setup) -> None:
    """Table 2 and Figure 2: the three variants, between direct transfer and supervision."""
    study = Study(source, target, setup, NETWORK)
    rows = {
        "Direct transfer": (before := study.source_only()),
        "`bn`, on each test person": study.personalized(before),
        **_three_variants(study),
        "From scratch": study.target_labels(),
        "`finetune`": study.adapted("finetune"),
    }
    save("adversarial-variants", study, rows)


def nights(
    source: Path, target: Path, setup: Setup, counts: tuple[int, ...] = (1, 2, 4, 8)
) -> None:
    """``ada-semi`` and ``finetune`` with each fold's first few scored nights."""
    study = Study(source, target, setup, NETWORK)
    rows = {"`ada`, 0 scored": study.adapted("ada")}
    for method in ("ada-semi", "finetune"):
        rows |= {f"`{method}`, {n} scored": study.adapted(method, labelled=n) for n in counts}
    save("adversarial-nights", study, rows)


def sensitivity(
    source: Path,
    target: Path,
    setup: Setup,
    adversarial: tuple[float, ...] = (1e-3, 0.01, 0.1, 1, 10),
    pseudo: tuple[float, ...] = (0.01, 0.1, 1, 3),
) -> None:
    """Figure 3: λ_adv in ``ada``, and λ_ps in ``ada-pseudo``."""
    study = Study(source, target, setup, NETWORK)
    rows = {
        f"`ada`, λ_adv = {w:g}": study.adapted("ada", adversarial_weight=w) for w in adversarial
    }
    for weight in pseudo:
        rows[f"`ada-pseudo`, λ_ps = {weight:g}"] = study.adapted("ada-pseudo", pseudo_weight=weight)
    save("adversarial-sensitivity", study, rows)


def mismatch(source: Path, other: Path, target: Path, setup: Setup) -> None:
    """Figure 4: adapt with ``other`` as the source, from a model trained on ``source``."""
    study, rows = Study(source, target, setup, NETWORK), {}
    for path in source, other:
        found = _three_variants(study, Store.open(path))
        rows |= {f"{label}, with {path.name}": cells for label, cells in found.items()}
    save("adversarial-mismatch", study, rows)


def _three_variants(study: Study, source: Store | None = None) -> dict[str, Cells]:
    return {
        "`ada`": study.adapted("ada", source=source),
        "`ada-pseudo`": study.adapted("ada-pseudo", source=source),
        "`ada-semi`, 2 scored nights": study.adapted("ada-semi", labelled=2, source=source),
    }


def save(name: str, study: Study, rows: Mapping[str, Cells]) -> None:
    body = [
        [label, *(study.scores(cells, score) for score in _SCORES.values())]
        for label, cells in rows.items()
    ]
    study.setup.save(name, [study.name, *_SCORES], body)
