"""One source and one target: models for each seed and fold, trained once and then read back."""

import hashlib
import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from experiments.common.tables import RESULTS, Cell, Table
from sleepjax.data.folds import Fold, deal_people, development_people, make_fold
from sleepjax.data.store import Store
from sleepjax.inference.model import TrainedModel
from sleepjax.inference.prediction import predict
from sleepjax.methods.adapt.transfer import Transfer
from sleepjax.methods.catalog import make_method
from sleepjax.training.config import make_run_config
from sleepjax.training.personalize import personalize
from sleepjax.training.results import PREDICTIONS, Outcome
from sleepjax.training.run import train
from sleepjax.training.runtime import Runtime
from sleepjax.training.scoring import Predictions

Cells = list[list[Outcome]]
"""A model and its predictions for the test people, for each seed and each fold."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    """How to train, and where to put things.

    Attributes
    ----------
    network : str or None
        By default ``features`` for feature vectors, and the paper's own for waveforms.
    folds, seeds : int
        How many folds of the target's people, and how many seeds.
    fold : int or None
        Run only this fold.
    holdout : bool
        Split both domains as the ADAST paper does: a fold tests, the next validates, and only the
        rest train. Five folds make that 20%, 20% and 60%.
    steps : int or None
        Caps each phase.
    out : Path
        Holds the models. A command that is run again, or another that needs them, finds them.
    tables : Path
        Receives the tables.
    suffix : str
        Ends the name of each of the papers' tables, so that runs on other stores can stand beside.
    """

    network: str | None = None
    preset: str = "small"
    folds: int = 2
    fold: int | None = None
    holdout: bool = False
    seeds: int = 3
    steps: int | None = None
    out: Path = Path("runs/adapt")
    tables: Path = RESULTS
    suffix: str = ""

    def save(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
        name = f"{name}-{self.suffix}" if self.suffix else name
        Table(name=name, columns=columns, rows=rows).save(self.tables)


class Study:
    """Scores are on the target's test people, whom neither domain's training has seen."""

    def __init__(self, source: Path, target: Path, setup: Setup, network: str) -> None:
        self.source, self.target, self.setup = Store.open(source), Store.open(target), setup
        self.name = f"{source.name} → {target.name}"
        self.network = setup.network or (network if self.source.spec.is_waveform else "features")
        chosen = [i for i in range(setup.folds) if setup.fold in (None, i)]
        self.folds = {i: self._fold(self.target, i) for i in chosen}

    def source_only(self) -> Cells:
        def transfer(fold: Fold, seed: int) -> Outcome:
            model, test = self._source_model(fold, seed), self.target.select(fold.test)
            predictions = Predictions.of(test, predict(model, test))
            return Outcome(model=model, predictions=predictions, log=[])

        return self._each(transfer)

    def target_labels(self) -> Cells:
        """``erm`` from scratch on the target's training people."""

        def scratch(fold: Fold, seed: int) -> Outcome:
            validation = 0 if self.setup.preset == "small" else 0.1
            split = [make_fold(self.target.subjects, fold.test, validation)]
            return self.train(self.target, seed, method="erm", split=split)

        return self._each(scratch)

    def adapted(
        self, method: str, labelled: int | None = None, source: Store | None = None, **options: Any
    ) -> Cells:
        """``method`` with ``options``, from the source-only model if it starts from one.

        It is scored without the personalisation that it would carry; see :meth:`personalized`.
        ``labelled`` limits the scored nights to each fold's first few. ``source`` replaces the
        study's own during adaptation, though not before it.
        """

        def adapt(fold: Fold, seed: int) -> Outcome:
            model, (own, config) = self._source_model(fold, seed), self._source(fold)
            chosen = cast(Transfer, make_method(method, model.architecture, self.setup.preset))
            nights = [night.name for night in self.target.select(fold.train).nights[:labelled]]
            named = {"nights": nights} if labelled else {}
            return self.train(
                source or (own if self.setup.holdout else self.source),
                seed,
                method=method,
                target=self.target,
                split=[fold],
                init=model if chosen.source else None,
                config={**config, "method": {"personalize": None, **options, **named}},
            )

        return self._each(adapt)

    def personalized(self, cells: Cells, name: str = "bn") -> Cells:
        """The method ``name`` from each model to each test person, on the nights scored."""

        def renormalize(model: TrainedModel, test: Store) -> Outcome:
            people = personalize(
                model, test.unlabelled(), name, preset=self.setup.preset, runtime=self._runtime
            )
            own = ((test.select([name]), person.model) for name, person in people.items())
            parts = [Predictions.of(store, predict(adapted, store)) for store, adapted in own]
            return Outcome(model=model, predictions=Predictions.join(parts), log=[])

        def cached(model: TrainedModel, fold: Fold) -> Outcome:
            test = self.target.select(fold.test)
            method = make_method(name, model.architecture, self.setup.preset)
            folder = self._folder(name, [model.digest(), test.fingerprint(), repr(method)])
            return _kept(folder, lambda: renormalize(model, test))

        return [
            [cached(o.model, fold) for o, fold in zip(row, self.folds.values(), strict=True)]
            for row in cells
        ]

    def train(self, store: Store, seed: int, **options: Any) -> Outcome:
        """One model. Long runs resume from checkpoints, and ``small`` ones are just done again."""
        setup = self.setup
        options |= {"network": self.network, "preset": setup.preset, "steps": setup.steps}
        folder = self._folder(options["method"], make_run_config(store, **options).describe(seed))
        out = None if setup.preset == "small" else folder / "run"
        return _kept(
            folder,
            lambda: train(store, seed=seed, out=out, runtime=self._runtime, **options).outcomes[0],
        )

    def scores(self, cells: Cells, score: str = "macro_f1") -> list[float]:
        """For each seed, the score pooled over all folds."""
        return self._pooled(cells, self.target.subjects, score)

    def others(self, cells: Cells, score: str = "macro_f1") -> list[float] | None:
        """The same without the development people; None if no fold tested anyone else."""
        tested = {person for fold in self.folds.values() for person in fold.test}
        people = sorted(tested - set(development_people(self.target.subjects)))
        return self._pooled(cells, people, score) if people else None

    def worst(self, cells: Cells) -> float:
        """The lowest kappa of any person under any seed."""
        scores = (o.predictions.scores(self.target.spec.class_names) for row in cells for o in row)
        return min(person["kappa"] for each in scores for person in each["per_subject"].values())

    @property
    def _runtime(self) -> Runtime:
        return Runtime(progress=self.setup.preset != "small")

    def _pooled(self, cells: Cells, people: Sequence[str], score: str) -> list[float]:
        joined = (Predictions.join([o.predictions for o in row]).select(people) for row in cells)
        return [predictions.scores(self.target.spec.class_names)[score] for predictions in joined]

    def _each(self, make: Callable[[Fold, int], Outcome]) -> Cells:
        folds = self.folds.values()
        return [[make(fold, seed) for fold in folds] for seed in range(self.setup.seeds)]

    def _source_model(self, fold: Fold, seed: int) -> TrainedModel:
        """Folds and targets that leave out the same source people share one."""
        store, config = self._source(fold)
        return self.train(store, seed, method="erm", config=config).model

    def _source(self, fold: Fold) -> tuple[Store, dict[str, Any]]:
        """The source's people for a fold of the target, and how many of them validate."""
        people = set(self.source.subjects) - set(fold.test)
        if not self.setup.holdout:
            return self.source.select(people), {}
        own = self._fold(self.source, next(i for i, f in self.folds.items() if f == fold))
        return self.source.select(people - set(own.test)), {"validation": len(own.validation)}

    def _fold(self, store: Store, index: int) -> Fold:
        tests = deal_people(store.subjects, self.setup.folds)
        held = tests[(index + 1) % len(tests)] if self.setup.holdout else ()
        rest = make_fold(store.subjects, tests[index] + held, 0).train
        return Fold(train=rest, validation=held, test=tests[index])

    def _folder(self, method: str, description: Any) -> Path:
        digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()
        return self.setup.out / f"{method}-{digest[:12]}"


def _kept(folder: Path, make: Callable[[], Outcome]) -> Outcome:
    if not (folder / PREDICTIONS).exists():
        print(f"Training {folder}", file=sys.stderr)
        make().save(folder)
    return Outcome.load(folder)
