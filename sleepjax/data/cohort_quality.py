"""The signal quality of a whole store, and of its worst nights, in words."""

from sleepjax.data.store import Store
from sleepjax.evaluation.signal_quality import SignalQuality, summarize_quality

_MOST_NAMED = 5


def describe_quality(store: Store) -> list[str]:
    """A verdict on the cohort, and then a line for each of the worst nights that is not good."""
    lines = [summarize_quality(store.flags[store.rows]).verdict]
    worst = worst_nights(store) if len(store.nights) > 1 else {}
    if worst:
        lines.append(f"In {len(worst)} of {len(store.nights)} nights it is not good. The worst:")
        lines += [f"  {name}: {night.verdict}" for name, night in worst.items()][:_MOST_NAMED]
    return lines


def worst_nights(store: Store) -> dict[str, SignalQuality]:
    """The nights whose signal is not good, by name, the worst first."""
    nights = {night.name: summarize_quality(store.flags[night.rows]) for night in store.nights}
    ranked = sorted(nights.items(), key=lambda item: -item[1].ruined)
    return {name: quality for name, quality in ranked if quality.grade != "good"}
