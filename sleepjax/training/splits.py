"""Who plays which role in each fold of a run, with or without a target."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

from sleepjax.core.errors import require, warn
from sleepjax.data.cohorts import own_name, people_by_cohort
from sleepjax.data.folds import Fold, deal_people, make_fold
from sleepjax.data.store import Store
from sleepjax.methods.base import Role
from sleepjax.methods.plan import Plan
from sleepjax.training.people import People, Side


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


def is_finetuning(plan: Plan) -> bool:
    """Whether a plan learns from scored target nights alone, and so needs no second store."""
    return "labelled_target" in plan.roles and not plan.roles & {"train", "validation", "target"}


def deal(people: People, names: Iterable[str], folds: int) -> list[tuple[str, ...]]:
    """The test people of each fold. A person's several names stay together."""
    groups = people.groups("target", names)
    copies = "; ".join([" = ".join(own) for own in groups.values() if own[1:]][:4])
    require(
        not copies or folds <= len(groups),
        f"Names that share an identical night are one person, as are namesakes in two cohorts "
        f"({copies}). That leaves {len(groups)} for {folds} folds. Remove the copies, or give "
        "fewer folds.",
    )
    return [
        tuple(n for first in test for n in groups[first]) for test in deal_people(groups, folds)
    ]


def leave_cohorts_out(people: People, store: Store) -> list[tuple[str, ...]]:
    """The test people of each fold, who are one whole cohort."""
    cohorts = people_by_cohort(store)
    require(len(cohorts) > 1, "Leave-one-cohort-out needs several stores, one for each cohort.")
    for name, own in cohorts.items():
        require(
            store.select(own).is_labelled, f"Cohort {name} has no scoring, so cannot be tested."
        )
    for names in people.groups("source", store.subjects).values():
        shared = " and ".join(dict.fromkeys(store.cohorts[name] for name in names))
        require(
            len({store.cohorts[name] for name in names}) == 1,
            f"Cohorts {shared} share an identical night ({', '.join(names)}), so leaving one out "
            "would not hide it. Remove the copies.",
        )
    counts = Counter(own_name(store, person) for person in store.subjects)
    if namesakes := [name for name, count in counts.items() if count > 1]:
        warn(
            f"Several cohorts have people named {', '.join(namesakes[:4])}. They are taken for "
            "different people. If they are the same, the scores are too high: give a number of "
            "folds, which keeps namesakes together."
        )
    return list(cohorts.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class Splitter:
    """Makes splits in which nobody, under any name, is both trained on and held out.

    The validation people depend on the fold alone, so that methods and seeds are compared on
    equal terms. ``finetuning`` says that ``source`` and ``target`` are one store, of which only the
    target's roles are read.
    """

    plan: Plan
    source: Store
    target: Store | None
    people: People
    validation: int | float
    finetuning: bool = False

    def split(
        self, index: int, fold: Fold | tuple[str, ...], init: Mapping[str, Any] | None = None
    ) -> Split:
        """Fold ``index``, given whole or by its test people, and its initial model's provenance.

        Those people are the target's, if there is a target.
        """
        tested, given = self.target or self.source, fold if isinstance(fold, Fold) else None
        test = fold.test if isinstance(fold, Fold) else fold
        require(
            not test or tested.is_labelled,
            f"{tested.name} has no scoring, so its folds could not be scored. Leave out --folds.",
        )
        if given:
            self._check(given, index, init or {})
        if self.target is None:
            seen = self.people.learned_from(init or {}, "source")
            own = given or self._draw("source", test, _scored(self.source), seen, index)
            split = Split(source=own)
        else:
            split = self._with_target(index, given, test, init or {})
        require(
            split.source.train, f"Fold {index} leaves nobody in {self.source.name} to train on."
        )
        _require_data(self.plan, split.data(self.plan, self.source, self.target), index)
        return split

    def _with_target(
        self, index: int, given: Fold | None, test: tuple[str, ...], init: Mapping[str, Any]
    ) -> Split:
        assert self.target is not None
        people, roles = self.people, self.plan.roles
        named = set(self.target.select_nights(self.plan.method.target_nights()).subjects)
        scored = set(_scored(self.target)) - named if "target_validation" in roles else set()
        seen = people.learned_from(init, "target")
        theirs = given or self._draw("target", test, scored, seen, index)
        require(
            not named or named & set(theirs.train),
            f"Fold {index} trains on none of the labelled target nights, since a test person's "
            f"labels are never used. Name a night of one of: {', '.join(theirs.train)}.",
        )
        if self.finetuning:
            return Split(source=Fold(train=theirs.train), target=theirs)

        # The source's validation people count only where something is scored or fitted on them.
        is_validated = "validation" in roles or not test or self.plan.method.family != "adapt"
        barred = people.learned_from(init, "source") if is_validated else set()
        absent = people.same(test, "target", "source")
        if people.overlap:
            held = theirs.validation if "target_validation" in roles else ()
            absent |= people.same(held, "target", "source")
            needed = theirs.train if given or len(theirs.train) == 1 else named
            is_read = is_validated and bool(roles & {"target", "labelled_target"})
            barred |= people.same(needed, "target", "source") if is_read else set()
        own = self._draw("source", sorted(absent), _scored(self.source), barred, index)
        if people.overlap and is_read:
            held_out = people.same(own.validation, "source", "target")
            theirs = replace(theirs, train=tuple(p for p in theirs.train if p not in held_out))
        return Split(source=replace(own, test=()), target=theirs)

    def _draw(
        self, side: Side, test: Sequence[str], scored: Iterable[str], barred: Set[str], seed: int
    ) -> Fold:
        """Validation people from among ``scored``. Others stand in for any who are ``barred``."""
        store = self.target if side == "target" and self.target else self.source
        groups, scored = self.people.groups(side, set(store.subjects) - set(test)), set(scored)
        able = [first for first, names in groups.items() if scored.intersection(names)]
        drawn = make_fold(groups, (), self.validation, scored=able, seed=seed).validation
        free = [p for p in dict.fromkeys([*drawn, *able]) if barred.isdisjoint(groups[p])]
        held = {name for first in free[: len(drawn)] for name in groups[first]}
        train = set(store.subjects) - held - set(test)
        return Fold(train=tuple(sorted(train)), validation=tuple(sorted(held)), test=tuple(test))

    def _check(self, fold: Fold, index: int, init: Mapping[str, Any]) -> None:
        """Refuse a user's fold that names nobody, or that holds out somebody who is trained on."""
        sets = [set(fold.train), set(fold.validation), set(fold.test)]
        everybody = set().union(*sets)
        (self.target or self.source).select(everybody)
        for names in self.people.groups("target", everybody).values():
            require(
                any(own.issuperset(names) for own in sets),
                f"{' and '.join(names)} share an identical night or a name, and fold {index} of "
                "the split parts them. Put them in the same set, or remove the copy.",
            )
        is_read = self.target is None or "target_validation" in self.plan.roles
        seen = ", ".join(sorted(self.people.learned_from(init, "target") & set(fold.validation)))
        require(
            not (seen and is_read),
            f"The initial model was trained on {seen}, and fold {index} of the split validates on "
            "them. Validate on other people.",
        )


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
