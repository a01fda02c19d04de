"""Tables II and III, and Figure 7."""

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path

import numpy as np

from experiments.common.tables import Cell
from experiments.domains.study import Cells, Setup, Study

NETWORK = "adast"
SETUP = Setup(seeds=5, folds=5, fold=0, holdout=True)
_METHODS = ("coral", "mdda", "dsan", "dann", "adda", "cdan", "dirt-t", "adast")
_COMPONENTS = ("attention", "dual_classifiers", "self_training")
_VARIANTS = {
    "Discriminator alone": (),
    "+ attention": ("attention",),
    "+ attention, two classifiers": ("attention", "dual_classifiers"),
    "+ attention, self-training": ("attention", "self_training"),
    "All three": _COMPONENTS,
}


def baselines(
    stores: tuple[Path, ...],
    setup: Setup = SETUP,
    methods: tuple[str, ...] = _METHODS,
    networks: tuple[str, ...] = ("deepsleepnet", "sleepeegnet", "attnsleep"),
    directions: int | None = None,
) -> None:
    """Table II: direct transfer and adaptation, in every direction among the stores.

    Parameters
    ----------
    networks
        Further networks to transfer directly, if the stores hold waveforms.
    directions
        Run only the first few.
    """
    studies = _studies(stores, setup, directions)
    rows = {}
    for network in networks if studies[0].source.spec.is_waveform else ():
        own = _studies(stores, dataclasses.replace(setup, network=network), directions)
        rows[f"Direct transfer, `{network}`"] = [study.source_only() for study in own]
    rows |= _references(studies)
    for method in methods:
        rows[f"`{method}`"] = [study.adapted(method) for study in studies]
    _save("adast-baselines", studies, rows)


def ablation(stores: tuple[Path, ...], setup: Setup = SETUP, directions: int | None = None) -> None:
    """Table III: attention, the second classifier and self-training, switched on in turn."""
    studies = _studies(stores, setup, directions)
    rows = _references(studies)
    for label, on in _VARIANTS.items():
        options = {name: name in on for name in _COMPONENTS}
        rows[label] = [study.adapted("adast", **options) for study in studies]
    _save("adast-ablation", studies, rows)


def sensitivity(
    stores: tuple[Path, ...],
    setup: Setup = SETUP,
    lambda1: tuple[float, ...] = (1e-6, 1e-4, 1e-3, 0.01, 0.1, 1),
    lambda2: tuple[float, ...] = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1),
    directions: int | None = None,
) -> None:
    """Figure 7: the weights of the pseudo-labels (λ₁) and of the similarity penalty (λ₂)."""
    studies, rows = _studies(stores, setup, directions), {}
    for symbol, name, values in (
        ("λ₁", "pseudo_weight", lambda1),
        ("λ₂", "similarity_weight", lambda2),
    ):
        for value in values:
            rows[f"{symbol} = {value:g}"] = [s.adapted("adast", **{name: value}) for s in studies]
    _save("adast-sensitivity", studies, rows)


def _studies(stores: Sequence[Path], setup: Setup, directions: int | None) -> list[Study]:
    pairs = list(permutations(stores, 2))[:directions]
    if not pairs:
        raise SystemExit("Give two stores or more.")
    return [Study(source, target, setup, NETWORK) for source, target in pairs]


def _references(studies: Sequence[Study]) -> dict[str, list[Cells]]:
    before = [study.source_only() for study in studies]
    renormalized = [study.personalized(cells) for study, cells in zip(studies, before, strict=True)]
    return {"Source only": before, "`bn`, on each test person": renormalized}


def _save(name: str, studies: Sequence[Study], rows: Mapping[str, Sequence[Cells]]) -> None:
    """A table of macro-F1 and one of accuracy: each direction, and with several their mean."""
    titles = [study.name for study in studies] + ["Mean"] * (len(studies) > 1)
    for table, score, title in (
        (name, "macro_f1", "Macro-F1"),
        (f"{name}-accuracy", "accuracy", "Accuracy"),
    ):
        body: list[list[Cell]] = []
        for label, row in rows.items():
            each = [study.scores(cells, score) for study, cells in zip(studies, row, strict=True)]
            body.append([label, *[*each, np.mean(each, 0).tolist()][: len(titles)]])
        studies[0].setup.save(table, [title, *titles], body)
