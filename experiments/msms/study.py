"""A cohort, its folds, and the runs of each variant on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from experiments.common.tables import RESULTS, Table
from sleepjax.core.config import read_toml
from sleepjax.core.errors import choose, require
from sleepjax.methods.generalize import TABLE
from sleepjax.training.results import PREDICTIONS, Run
from sleepjax.training.run import train_seeds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROTOCOLS = {"sleep-edf-20": (20, 4), "mass": (31, 15), "quick": (5, 0.1)}
"""Folds, and the number or share of people to validate on."""


@dataclass(frozen=True)
class Variant:
    """A method, and what is changed in it and in the network."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    network: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Its folder, such as ``msms-alpha=0``. Tables that share a variant share its runs."""
        changes = (f"{key}={value}" for key, value in {**self.options, **self.network}.items())
        return "-".join([self.method, *changes]).translate(str.maketrans(",", "_", "() "))


MSMS, SUPCON, NO_STEIN = Variant("msms"), Variant("supcon"), Variant("msms", {"alpha": 0})


@dataclass(frozen=True, kw_only=True)
class Study:
    """Where and how every variant is cross-validated.

    Attributes
    ----------
    store
        A scored store.
    out
        Holds the runs, as ``<variant>/seed-<n>``. The same command resumes.
    name
        Goes into the names of the tables and figures; by default, the name of ``out``.
    protocol
        The paper's splits are 15 training, 4 validation and 1 test person in 20 folds, and 45, 15
        and 2 in 31. ``quick`` has 5 folds, and validates on a tenth of the people.
    folds
        Replaces the protocol's number of folds.
    validation
        Replaces its number of validation people. The ``small`` presets use them only to calibrate.
    network
        ``sleepyco`` for waveforms and ``features`` for feature vectors by default.
    config
        A TOML file with a table of options for any method, under its name, and for ``network``.
    steps
        Caps each phase.
    train
        Without it, tables are made from those seeds in ``out`` that have finished all folds.
    results, images
        Folders for the tables and the figures.
    """

    store: Path
    out: Path
    name: str | None = None
    protocol: Literal["sleep-edf-20", "mass", "quick"] = "quick"
    folds: int | None = None
    validation: int | None = None
    preset: str = "small"
    network: str | None = None
    config: Path | None = None
    seeds: tuple[int, ...] = (0, 1, 2)
    steps: int | None = None
    train: bool = True
    results: Path = RESULTS
    images: Path = RESULTS.parent.parent / "docs" / "images"

    def runs(self, variant: Variant) -> list[Run]:
        """The finished runs, one a seed."""
        folder = self.out / variant.name
        if not self.train:
            paths = [folder / f"seed-{seed}" for seed in self.seeds]
            runs = [Run.open(path) for path in paths if any(path.glob(f"fold-*/{PREDICTIONS}"))]
            runs = [run for run in runs if run.metrics["complete"]]
            require(runs, f"{folder} holds no finished run. Leave out --no-train.")
            return runs
        given = read_toml(self.config) if self.config else {}
        for key in given:
            choose(f"table of {self.config}", key, dict.fromkeys([*TABLE, "network"]))
        folds, validation = _PROTOCOLS[self.protocol]
        return train_seeds(
            self.store,
            self.seeds,
            method=variant.method,
            network=self.network,
            preset=self.preset,
            folds=self.folds or folds,
            steps=self.steps,
            config={
                "method": {**given.get(variant.method, {}), **variant.options},
                "network": {**given.get("network", {}), **variant.network},
                "validation": validation if self.validation is None else self.validation,
            },
            out=folder,
        )

    def write(self, topic: str, **table: Any) -> None:
        """Save and print a :class:`Table`."""
        Table(name=self._title(topic), **table).save(self.results)

    def draw(self, topic: str, figure: "Figure") -> None:
        self.images.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.images / f"{self._title(topic)}.png", dpi=80)

    def _title(self, topic: str) -> str:
        return f"msms-{self.name or self.out.resolve().name}-{topic}"
