"""Who plays which role in each fold of a run, with or without a target."""

from collections.abc import Sequence
from dataclasses import dataclass

from sleepjax.core.errors import require
from sleepjax.data.folds import Fold, deal_people, make_fold
from sleepjax.data.store import Store
from sleepjax.methods.base import Role
from sleepjax.methods.plan import Plan


@dataclass(frozen=True, kw_only=True)
class Split:
    """One fold's people in the source and in the target. With a target, its people are tested."""

    source: Fold
    target: Fold | None = None

    @property
    def test(self) -> tuple[str, ...]:
        return (self.target or self.source).test

    def data(self, plan: Plan, source: Store, target: Store | None) -> dict[Role, Store]:
        """The stores that training may read. Target labels are there only if the method asks."""
        data: dict[Role, Store] = {
            "train": source.select(self.source.train),
            "validation": source.select(self.source.validation),
        }
        if target and self.target:
            people, named = target.select(self.target.train), plan.method.target_nights()
            data["target"] = people.unlabelled()
            if "labelled_target" in plan.roles:
                own = [night.name for night in people.nights if not named or night.name in named]
                data["labelled_target"] = people.select_nights(own)
            if "target_validation" in plan.roles:
                data["target_validation"] = target.select(self.target.validation)
        return {role: store for role, store in data.items() if store.nights}


def make_splits(
    plan: Plan,
    source: Store,
    target: Store | None,
    folds: int | Sequence[Fold] | None,
    validation: int | float,
) -> list[Split]:
    """The splits of a run: one for each fold, or a single one with no test people.

    Folds that are given are over the target's people, if there is a target. The validation
    people depend on the fold alone, so that methods and seeds are compared on equal terms.
    """
    tested = target or source
    given = [] if folds is None or isinstance(folds, int) else list(folds)
    for fold in given:
        tested.select([*fold.train, *fold.validation, *fold.test])
    named = tested.select_nights(plan.method.target_nights()).subjects
    if isinstance(folds, int):
        tests = deal_people(tested.subjects, folds)
    else:
        tests = [fold.test for fold in given] or [()]
    require(
        not any(tests) or tested.is_labelled,
        f"{tested.name} has no scoring, so its folds could not be scored. Leave out --folds.",
    )
    splits = []
    for i, test in enumerate(tests):
        require(test or len(tests) == 1, f"Fold {i} of the split has no test people.")
        own = make_fold(source.subjects, test, validation, scored=_scored(source), seed=i)
        if target is None:
            splits.append(Split(source=given[i] if given else own))
            continue
        held, scored = 0.0, None
        if "target_validation" in plan.roles:
            held, scored = validation, set(_scored(target)) - set(named)
        theirs = (
            given[i] if given else make_fold(target.subjects, test, held, scored=scored, seed=i)
        )
        require(
            not named or set(named) & set(theirs.train),
            f"Fold {i} trains on none of the labelled target nights, since a test person's "
            f"labels are never used. Name a night of one of: {', '.join(theirs.train)}.",
        )
        splits.append(Split(source=Fold(train=own.train, validation=own.validation), target=theirs))
    for i, split in enumerate(splits):
        require(split.source.train, f"Fold {i} leaves nobody in {source.name} to train on.")
        _require_data(plan, split.data(plan, source, target), i)
    return splits


def _require_data(plan: Plan, data: dict[Role, Store], fold: int) -> None:
    """Refuse now what a late phase would refuse after hours."""
    for phase in plan.phases:
        for stream in phase.streams.values():
            store = data.get(stream.data)
            require(store, f"Fold {fold} has no {stream.data} people for phase {phase.name}.")
            assert store is not None
            require(
                store.is_labelled or not stream.labelled,
                f"Phase {phase.name} needs scored epochs, and the people to train on in "
                f"{store.name} have none. Prepare it with its scoring files.",
            )


def _scored(store: Store) -> list[str]:
    return [person for person in store.subjects if store.select([person]).is_labelled]
