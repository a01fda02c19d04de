"""Every method on a new montage, a new recorder and older sleepers."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from experiments.common.tables import RESULTS, Cell, Table
from experiments.sf_uida.study import BASELINES, SOURCE_ONLY, Result, Study, Variant

_HARM = 0.02
_PAPER_RATE = {
    "contrast": {"passes": 5, "learning_rate": 1e-7},
    "pseudo_labels": {"passes": 10, "learning_rate": 1e-7},
}
VARIANTS = {
    "`bn`": Variant("bn"),
    "`sf-uida`, paper's rate": Variant("sf-uida", _PAPER_RATE),
    **{f"`{name}`": Variant(name) for name in ("sf-uida", *BASELINES, "monge")},
}


@dataclass(frozen=True, kw_only=True)
class Tasks:
    """The stores, and where to put things.

    Attributes
    ----------
    fpz, pz : Path
        Two montages of the same nights.
    young, telemetry, old : Path
        Feature vectors of the source, of another recorder and of older sleepers.
    network : str
        For the waveforms.
    steps : int or None
        Caps the source models' training.
    """

    fpz: Path
    pz: Path
    young: Path
    telemetry: Path
    old: Path
    network: str = "tinysleepnet"
    preset: str = "small"
    steps: int | None = None
    out: Path = Path("runs/sf-uida")
    tables: Path = RESULTS

    def studies(self, seeds: tuple[int, int, int]) -> dict[str, list[Study]]:
        """For each task, a study for each of its seeds."""
        shared = {"out": self.out, "preset": self.preset, "steps": self.steps}
        tasks = {
            "New montage": Study(
                source=self.fpz, target=self.pz, network=self.network, folds=4, **shared
            ),
            "New recorder": Study(source=self.young, target=self.telemetry, **shared),
            "Older sleepers": Study(source=self.young, target=self.old, **shared),
        }
        return {
            name: [dataclasses.replace(study, seed=seed) for seed in range(count)]
            for (name, study), count in zip(tasks.items(), seeds, strict=True)
            if count
        }


def methods(tasks: Tasks, seeds: tuple[int, int, int] = (1, 1, 1)) -> None:
    """Each method's change in macro-F1, the people it harms and its time, on the three tasks.

    Parameters
    ----------
    seeds
        How many for the new montage, the new recorder and the older sleepers. 0 leaves one out.
    """
    rows: dict[str, list[Cell]] = {name: [] for name in ("Source only (macro-F1)", *VARIANTS)}
    columns, formats = ["Method"], {}
    for task, studies in tasks.studies(seeds).items():
        heads = f"{task}: change", f"{task}: harmed", f"{task}: s a night"
        columns += heads
        formats |= dict(zip(heads, ("+.3f", ".0%", ".2f"), strict=True))
        before = [study.result(SOURCE_ONLY) for study in studies]
        rows["Source only (macro-F1)"] += [
            f"{np.mean([r.pooled() for r in before]):.3f}",
            None,
            None,
        ]
        for name, variant in VARIANTS.items():
            after = [study.result(variant) for study in studies]
            changes = [a.pooled() - b.pooled() for a, b in zip(after, before, strict=True)]
            rows[name] += [changes, _harmed(before, after), after[-1].seconds]
    body = [[name, *cells] for name, cells in rows.items()]
    Table(name="personalize", columns=columns, rows=body, formats=formats).save(tasks.tables)


def _harmed(before: list[Result], after: list[Result]) -> float:
    changes = [a.each() - b.each() for a, b in zip(after, before, strict=True)]
    return float(np.mean(np.concatenate(changes) < -_HARM))
