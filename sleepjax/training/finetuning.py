"""Fine-tuning from one store: which nights it takes, and on whom it is judged."""

from collections.abc import Set

from sleepjax.core.errors import require, warn
from sleepjax.data.store import Store
from sleepjax.training.people import People
from sleepjax.training.splits import deal

_FOLDS = 5


def scored_nights(store: Store, people: People) -> Store:
    """The nights of ``store`` that have scoring, without copies."""
    names = [night.name for night in store.nights if store.select_nights([night.name]).is_labelled]
    kept = people.once_each("target", store.select_nights(names))
    if copies := sorted(set(names) - {night.name for night in kept.nights}):
        warn(f"Left out copies of other nights of {store.name}: {', '.join(copies)}.")
    count = len(people.groups("target", kept.subjects))
    require(
        count > 1,
        "Fine-tuning needs scored nights of at least two people, so that one can be left out to "
        f"judge it, and {store.name} has {count}. Prepare it with more scoring files, or use "
        "sleepjax adapt, which needs none.",
    )
    return kept


def people_to_leave_out(
    store: Store, people: People, known: Set[str], folds: int | None
) -> list[tuple[str, ...]]:
    """Each fold's test people. Those ``known`` to the initial model are only trained on."""
    new = people.groups("target", set(store.subjects) - known)
    require(
        new,
        f"The initial model was trained on every scored person of {store.name}, so nobody is left "
        "to judge it on. Start from a model that was not, or add other people's nights.",
    )
    names = [name for own in new.values() for name in own]
    if len(new) == 1 and folds is None:
        return [tuple(names)]
    return deal(people, names, min(len(new), _FOLDS) if folds is None else folds)
