"""Whether fine-tuning helped: the scores before and after, with the person as the unit."""

from collections.abc import Mapping, Sequence
from typing import Any

from sleepjax.evaluation.significance import paired_test, subject_scores

ENOUGH_PEOPLE = 5
"""With fewer, one unusual sleeper decides the mean and its interval."""
_SCORES = "n_epochs", "accuracy", "macro_f1", "kappa"


def compare(
    before: Mapping[str, Any], after: Mapping[str, Any], namesakes: Sequence[str] = ()
) -> dict[str, Any]:
    """What ``metrics.json`` holds under ``finetuning``.

    Parameters
    ----------
    before, after : mapping
        :func:`~sleepjax.evaluation.agreement` of each model on the same people, at least one.
    namesakes : sequence of str
        Those of them who share a name with somebody whom the initial model was trained on.
    """
    old, new = subject_scores(before), subject_scores(after)
    gains = {person: new[person] - old[person] for person in new}
    mean, count = sum(gains.values()) / len(gains), len(gains)
    test = paired_test(new, old) if count > 1 else None
    interval = test and [test["ci_low"], test["ci_high"]]
    verdict, warnings = "unclear", []
    if count < ENOUGH_PEOPLE:
        warnings.append(too_few(count))
    elif interval and (interval[0] > 0 or interval[1] < 0):
        verdict = "better" if mean > 0 else "worse"
    if namesakes:
        warnings.append(
            f"The initial model was trained on people named {', '.join(namesakes)}. If they are "
            "the same people, the scores are too high, and most of all those before."
        )
    rose = sum(gain > 0 for gain in gains.values())
    sentence = (
        f"{_opening(verdict, mean)}: on {_people(count)} left out, mean macro-F1 went from "
        f"{sum(old.values()) / count:.3f} to {sum(new.values()) / count:.3f}, a change "
        f"of {mean:+.3f}"
        + (f" (95% interval {interval[0]:+.3f} to {interval[1]:+.3f})" if interval else "")
        + f". It rose for {rose} of {count}."
    )
    return {
        "verdict": verdict,
        "sentence": sentence,
        "warnings": warnings,
        "gain": mean,
        "interval": interval,
        "before": _brief(before),
        "after": _brief(after),
        "per_subject": {
            person: {
                "before": _brief(before["per_subject"][person]),
                "after": _brief(after["per_subject"][person]),
                "gain": gain,
            }
            for person, gain in gains.items()
        },
    }


def too_few(count: int) -> str:
    """The warning for a comparison on ``count`` people."""
    return (
        f"{_people(count)} {'is' if count == 1 else 'are'} too few to tell whether fine-tuning "
        f"helps. Score nights of at least {ENOUGH_PEOPLE} people."
    )


def _opening(verdict: str, gain: float) -> str:
    if verdict != "unclear":
        return "Fine-tuning helped" if verdict == "better" else "The initial model was better"
    if gain == 0:
        return "Fine-tuning made no difference"
    ahead = "fine-tuned" if gain > 0 else "initial"
    return f"The {ahead} model was better, but that may be chance"


def _people(count: int) -> str:
    return f"{count} {'person' if count == 1 else 'people'}"


def _brief(scores: Mapping[str, Any]) -> dict[str, Any]:
    return {key: scores[key] for key in _SCORES}
