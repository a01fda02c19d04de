"""Source models, and each person's scores after adapting them. Both are kept, and so resume."""

import dataclasses
import hashlib
import json
import sys
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from experiments.auto.shifts import Shift, shifted
from sleepjax.core.config import to_dict
from sleepjax.core.files import write_json
from sleepjax.data.folds import deal_people, development_people
from sleepjax.data.store import Store
from sleepjax.evaluation.agreement import agreement, scores
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.base import Method
from sleepjax.training.personalize import adapt_parts, divide, personal_method
from sleepjax.training.results import Run
from sleepjax.training.run import train
from sleepjax.training.runtime import Runtime

QUIET = Runtime(progress=False)
BASELINES = ("cpc-adapt", "simsiam", "adacontrast", "cotta", "c-sfda")
_HOUR = 120


@dataclass(frozen=True)
class Variant:
    """A method with changes to its preset. None is the source model as it is."""

    method: str | None
    options: Mapping[str, Any] = field(default_factory=dict)
    group: bool = False
    nightly: bool = False


SOURCE_ONLY = Variant(None)


@dataclass(frozen=True)
class Result:
    """Each person's confusion matrix, and the processor seconds that adapting to a night took."""

    confusions: dict[str, Any]
    seconds: float | None

    def pooled(self, people: Iterable[str] | None = None) -> float:
        """Macro-F1 over the epochs of ``people``; of everybody by default."""
        return _scores(np.sum([self.confusions[p] for p in people or self.confusions], 0))[
            "macro_f1"
        ]

    def outside_development(self) -> float:
        """The same over the people whose labels shaped no method."""
        return self.pooled(set(self.confusions) - set(development_people(self.confusions)))

    def each(self, score: str = "macro_f1") -> np.ndarray:
        """One score for each of the sorted people."""
        return np.array([_scores(self.confusions[p])[score] for p in sorted(self.confusions)])


@dataclass(frozen=True, kw_only=True)
class Study:
    """Models trained by ``erm`` on ``source``, and adapted to people of ``target`` new to them.

    With ``folds``, both stores hold the same people. Without, one model meets all the target's.
    """

    source: Path
    target: Path
    out: Path
    network: str = "features"
    preset: str = "small"
    folds: int | None = None
    seed: int = 0
    steps: int | None = None
    hours: bool = False
    """Cut the target's nights into hours, and adapt to each alone."""
    shift: Shift = "none"
    """Give each of the target's people a simulated shift of their own."""

    @cached_property
    def pairs(self) -> list[tuple[TrainedModel, Store]]:
        """Each source model, and its test people."""
        options = {"network": self.network, "preset": self.preset, "folds": self.folds}
        folder = self._folder / "source"
        finished = (folder / "metrics.json").exists() and Run.open(folder)
        if finished and finished.metrics["complete"]:
            run = finished
        else:
            options |= {"seed": self.seed, "steps": self.steps, "out": folder, "runtime": QUIET}
            run = train(self.source, method="erm", **options)
        target = shifted(Store.open(self.target), self.shift, self.seed)
        target = _hours(target) if self.hours else target
        people = Store.open(self.source).subjects
        tests = deal_people(people, self.folds) if self.folds else [target.subjects]
        return [(m, m.input_from(target.select(tests[i]))) for i, m in run.models.items()]

    def method(self, variant: Variant) -> Method:
        preset = "small" if self.preset == "small" else "paper"
        return personal_method(
            variant.method, self.pairs[0][0], preset, {"method": variant.options}
        )

    def result(self, variant: Variant) -> Result:
        method = self.method(variant) if variant.method else None
        inputs = [(model.digest(), store.fingerprint()) for model, store in self.pairs]
        key = repr((to_dict(method), variant.group, variant.nightly, inputs))
        file = (
            self._folder / f"{variant.method}-{hashlib.sha256(key.encode()).hexdigest()[:12]}.json"
        )
        if not file.exists():
            print(f"{self.target.name}, seed {self.seed}: {variant}", file=sys.stderr)
            write_json(file, vars(self._measure(variant, method)))
        return Result(**json.loads(file.read_text(encoding="utf-8")))

    @property
    def _folder(self) -> Path:
        kind = f"{self.network}-{self.preset}-{self.folds or 1}-{self.steps or 'all'}"
        store = f"{self.source.name}-{Store.open(self.source).fingerprint()[:6]}"
        return self.out / f"{store}-{kind}" / f"seed-{self.seed}"

    def _measure(self, variant: Variant, method: Method | None) -> Result:
        confusions: dict[str, Any] = {}
        seconds, nights = [], []

        def count(model: TrainedModel, part: Store) -> None:
            assert part.y is not None
            sizes = [night.stop - night.start for night in part.nights]
            whose = np.repeat([night.subject for night in part.nights], sizes)
            found = agreement(
                part.y[part.rows], predict(model, part).argmax(-1), whose, part.spec.class_names
            )
            for person, own in found["per_subject"].items():
                confusions[person] = np.add(confusions.get(person, 0), own["confusion"]).tolist()

        for model, store in self.pairs:
            if method is None:
                count(model, store)
                continue
            parts = divide(store, variant.group, variant.nightly or self.hours)
            began = time.process_time()
            for name, adapted in adapt_parts(model, parts, method, self.seed, QUIET):
                seconds.append(time.process_time() - began)
                nights.append(len(parts[name].nights))
                count(adapted.model, parts[name])
                began = time.process_time()
        # The first part pays for the compilation.
        return Result(confusions, sum(seconds[1:]) / sum(nights[1:]) if nights[1:] else None)


def _hours(store: Store) -> Store:
    """Each whole hour of each night, as a night of its own."""
    hours = (
        dataclasses.replace(night, name=f"{night.name}+{i}h", start=start, stop=start + _HOUR)
        for night in store.nights
        for i, start in enumerate(range(night.start, night.stop - _HOUR + 1, _HOUR))
    )
    return dataclasses.replace(store, nights=tuple(hours))


def _scores(confusion: Any) -> dict[str, Any]:
    return scores(confusion, [str(i) for i in range(len(confusion))])
